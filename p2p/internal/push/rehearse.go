package push

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/fetch"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// A Rehearsal implements swarm.Rehearsal.
type Rehearsal struct {
	p       *Pusher
	fetcher *fetch.Fetcher
	// without are the hosts that are left out, this device among them. The others
	// that may hold anything have either answered or been silent.
	without, answered, silent []crypto.DeviceID

	mu sync.Mutex
	// found are the records that hosts gave, and ownFound the numbers of this device's.
	found    map[catalog.RecordID]bool
	ownFound map[uint64]bool
	faults   map[crypto.DeviceID]swarm.Doubt
	// unread are the chunks that no host gave.
	unread []crypto.ID
}

// Rehearse asks the hosts for every record of the owner's devices, as a recovery does.
func (p *Pusher) Rehearse(ctx context.Context, devices, without []crypto.DeviceID) (*Rehearsal, error) {
	r := &Rehearsal{p: p, without: append(slices.Clone(without), p.mesh.Self()),
		found: map[catalog.RecordID]bool{}, ownFound: map[uint64]bool{}, faults: map[crypto.DeviceID]swarm.Doubt{}}
	members := p.mesh.Roster().Devices(func(m roster.Member) bool { return roster.MayHold(m) && !slices.Contains(r.without, m.Device) })
	hosts := slices.DeleteFunc(p.locate(ctx, placement.Hosts(p.mesh.Roster(), p.owner(), p.mesh.Self())), r.leftOut)
	if len(hosts) < placement.MaxHosts { // A small swarm is asked whole.
		hosts = members
	}
	r.answered = fanout.Each(hosts, func(host crypto.DeviceID) error {
		var errs []error
		for _, device := range devices {
			errs = append(errs, p.client.ReadCatalog(ctx, host, device, r.noteRecord))
		}
		return errors.Join(errs...)
	})
	r.silent = slices.DeleteFunc(hosts, func(d crypto.DeviceID) bool { return slices.Contains(r.answered, d) })
	r.fetcher = &fetch.Fetcher{Mesh: p.mesh, Client: p.client, Without: r.without, Faulty: r.noteFault,
		Likely: func(context.Context) []crypto.DeviceID { return r.answered }}
	return r, ctx.Err()
}

func (r *Rehearsal) leftOut(host crypto.DeviceID) bool { return slices.Contains(r.without, host) }

func (r *Rehearsal) noteRecord(record *catalog.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.found[record.ID] = true
	if record.Device == r.p.mesh.Self() {
		r.ownFound[record.Number] = true
	}
}

func (r *Rehearsal) noteFault(host crypto.DeviceID, _ crypto.ID, why swarm.Doubt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults[host] = why
}

func (r *Rehearsal) noteUnread(ids ...crypto.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unread = append(r.unread, ids...)
}

// Found looks for the snapshot's own record, or the one by which this device took it over.
func (r *Rehearsal) Found(s catalog.Snapshot) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.found[s.ID] || r.ownFound[s.Number]
}

// Get fetches a chunk from whichever host has it.
func (r *Rehearsal) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, err := r.fetcher.Get(ctx, id, nil)
	if err != nil && ctx.Err() == nil {
		r.noteUnread(id)
	}
	return chunk, err
}

// Absent asks only the hosts' indexes, so it costs no reading.
func (r *Rehearsal) Absent(ctx context.Context, ids []crypto.ID) (absent []crypto.ID, err error) {
	var mu sync.Mutex
	holders := map[crypto.ID][]crypto.DeviceID{}
	fanout.Each(r.answered, func(host crypto.DeviceID) error {
		notes, err := r.p.client.Ask(ctx, host, ids)
		if errors.Is(err, transfer.ErrUnmounted) {
			r.noteFault(host, crypto.ID{}, swarm.Unmounted)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, n := range notes {
			if n.HeldBy(host) {
				holders[n.ID] = append(holders[n.ID], host)
			}
		}
		return nil
	})
	for _, id := range ids {
		if !redundancy.Readable(redundancy.Devices(holders[id])) {
			absent = append(absent, id)
		}
	}
	r.noteUnread(absent...)
	return absent, ctx.Err()
}

// Asleep takes a host that fell silent in mid-rehearsal for asleep as well.
func (r *Rehearsal) Asleep(id crypto.ID) []crypto.DeviceID {
	counted, _ := r.p.trusted() // Without the ledger, no host is known to be within its grace period.
	candidates := slices.Collect(maps.Keys(counted))
	if entries, _, _ := r.p.private.Entries([]crypto.ID{id}); len(entries) == 1 && len(entries[0].Holders) > 0 {
		candidates = counted.among(entries[0])
	} else if len(entries) == 1 && entries[0].Local { // It was sealed here, and no host has taken it.
		return nil
	} else if id != (crypto.ID{}) || len(counted) == 0 { // A device gives its records only to hosts that it has met.
		candidates = append(candidates, r.neverMet()...)
	}
	return slices.DeleteFunc(candidates, func(host crypto.DeviceID) bool {
		return r.leftOut(host) || !slices.Contains(r.silent, host) && r.p.mesh.Online(host)
	})
}

// neverMet returns the silent hosts that have never told this device what they hold.
func (r *Rehearsal) neverMet() []crypto.DeviceID {
	confirmations, _ := r.p.private.Confirmations()
	return slices.DeleteFunc(slices.Clone(r.silent), func(host crypto.DeviceID) bool {
		_, met := confirmations[host]
		return met
	})
}

// Conclude blames a host that lacked a chunk only if it had confirmed it, and did not hand it over.
func (r *Rehearsal) Conclude(ctx context.Context, record bool) ([]crypto.DeviceID, error) {
	r.mu.Lock()
	faults := maps.Clone(r.faults)
	unread := slices.Clone(r.unread)
	r.mu.Unlock()
	for _, host := range r.answered {
		if lost, _ := r.p.lostAmong(ctx, host, unread); len(lost) > 0 { // One that cannot be asked is not blamed.
			faults[host] = swarm.LostCopy
		}
	}
	census, err := r.p.Census()
	for host, why := range faults {
		if why == swarm.Unmounted && census.ByHost[host].Usage == (space.Usage{}) {
			delete(faults, host) // It had nothing of this device's.
		} else if record {
			r.p.doubts.raise(host, why, crypto.ID{})
		}
	}
	return slices.SortedFunc(maps.Keys(faults), crypto.DeviceID.Compare), errors.Join(err, ctx.Err())
}

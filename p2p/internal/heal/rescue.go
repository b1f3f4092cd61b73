package heal

import (
	"context"
	"errors"
	"slices"
	"sync"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// Rescued is what came of copying off hosts that are about to be cut off.
type Rescued struct {
	// Copied chunks were fetched from them, as no other host had them.
	Copied space.Usage
	// Stranded chunks are still only there.
	Stranded space.Usage
}

// A rescue is the copying off of some hosts.
type rescue struct {
	*check
	leaving []crypto.DeviceID
	dryRun  bool
	result  swarm.Rescue
}

// Rescue copies to other hosts what only the leaving ones hold. The chunks that have
// some other copy are left to ordinary repair. With dryRun it copies nothing, and takes
// a chunk for stranded if no host has room for it.
func (h *Healer) Rescue(ctx context.Context, leaving []crypto.DeviceID, dryRun bool) (swarm.Rescue, error) {
	c, err := h.begin(ctx, true)
	if err != nil {
		return swarm.Rescue{}, err
	}
	defer c.end()
	c.contactRemainingHosts(ctx, leaving)
	c.placer.OnSelf = true
	r := &rescue{check: c, leaving: leaving, dryRun: dryRun,
		result: swarm.Rescue{Held: map[crypto.DeviceID]int64{}, LastCopy: map[crypto.DeviceID]int64{}}}
	for _, from := range leaving {
		if err := r.rescueFrom(ctx, from); err != nil {
			return r.result, err
		}
	}
	return r.result, nil
}

func (c *check) contactRemainingHosts(ctx context.Context, leaving []crypto.DeviceID) {
	hosts := append(placement.Hosts(c.roster, crypto.OwnerID(c.self), c.self), c.self)
	c.contact(ctx, slices.DeleteFunc(hosts, func(d crypto.DeviceID) bool { return slices.Contains(leaving, d) }))
}

// rescueFrom goes through all that one leaving host holds. It deletes nothing there.
func (r *rescue) rescueFrom(ctx context.Context, from crypto.DeviceID) error {
	r.placer.Loader.Load = func(ctx context.Context, id crypto.ID) (crypto.Chunk, error) { return r.Client.Get(ctx, from, id) }
	for buckets := range slices.Chunk(transfer.AllBuckets(), 16) {
		var notes []space.Note
		listErr := r.Client.List(ctx, from, transfer.All, buckets, func(page []space.Note) error {
			notes = append(notes, page...)
			return nil
		})
		if listErr != nil {
			r.result.Silent = append(r.result.Silent, from)
			break
		}
		if err := r.copyOff(ctx, from, notes); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (r *rescue) copyOff(ctx context.Context, from crypto.DeviceID, notes []space.Note) error {
	var movable []space.Note
	for _, n := range notes {
		switch known := r.withKnownClaims(n); {
		case len(known.Claims) > 0 || n.Unsure:
			movable = append(movable, known)
		case n.Claims.Needed() && from == r.self:
			// Only an earlier swarm claims the chunk, so no host here takes it. It is at risk only
			// if this host is the one to leave: a host that is removed keeps its chunks.
			r.tally(n, &r.result.Stranded)
		}
	}
	// Claims travel with their catalogs, so this machine must have them to pass them on.
	unsynced, err := r.Client.SyncClaimants(ctx, from, movable)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(movable, 64) {
		r.copyBatch(ctx, batch, unsynced)
	}
	return ctx.Err()
}

func (r *rescue) copyBatch(ctx context.Context, batch []space.Note, unsynced map[crypto.DeviceID]error) {
	jobs := make([]*placement.Job, len(batch))
	for i, n := range batch {
		n.Holders = nil // Only those that answer now count.
		jobs[i] = &placement.Job{Note: n, Avoid: slices.Clone(r.leaving), Missing: func(holders []crypto.DeviceID) int {
			return redundancy.ToBeReadable(redundancy.Devices(holders))
		}}
		for _, claimant := range n.Claims.Claimants() {
			r.result.Held[claimant] += n.Size
		}
	}
	r.placer.Ask(ctx, jobs)
	var toCopy []*placement.Job
	for _, job := range jobs {
		switch {
		case job.Missing(job.Holders) == 0:
		case transfer.FailureOf(job.Note, unsynced) != nil, r.dryRun && !r.placeable(job):
			r.strand(job.Note)
		case !r.dryRun:
			toCopy = append(toCopy, job)
		}
	}
	if len(toCopy) > 0 {
		r.placer.Place(ctx, toCopy)
	}
	for _, job := range toCopy {
		if job.Missing(job.Holders) == 0 {
			r.tally(job.Note, &r.result.Copied)
		} else {
			r.strand(job.Note)
		}
	}
}

func (r *rescue) tally(n space.Note, into *space.Usage) {
	into.Chunks++
	into.Bytes += n.Size
}

func (r *rescue) strand(n space.Note) {
	r.tally(n, &r.result.Stranded)
	for _, claimant := range n.Claims.Claimants() {
		r.result.LastCopy[claimant] += n.Size
	}
}

// MayDependOn returns the other devices whose last copy of something could be on the
// silent hosts. Nobody can list what those hold, so it goes by what the others say: a
// device is taken to be unharmed only if it has made no backup, or if hosts that stay have
// all its catalog, had room for its chunks, and too few are silent to have every copy.
func (h *Healer) MayDependOn(ctx context.Context, silent []crypto.DeviceID) []crypto.DeviceID {
	r := h.Mesh.Roster()
	others := r.Devices(func(m roster.Member) bool {
		hasClaims := m.Standing == roster.Active || m.Standing == roster.Retired
		return hasClaims && m.Device != h.Mesh.Self() && !slices.Contains(silent, m.Device)
	})
	c, err := h.begin(ctx, true)
	if err != nil {
		return others
	}
	defer c.end()
	c.contactRemainingHosts(ctx, silent)
	hosts := r.Devices(roster.Member.Hosts)
	answered := slices.DeleteFunc(c.placer.Hosts(), func(d crypto.DeviceID) bool { return !slices.Contains(hosts, d) })
	k, _ := r.Copies()
	mayHide := redundancy.MayHide(k, len(hosts), len(hosts)-len(answered))
	errUnharmed := errors.New("it does not depend on them")
	return fanout.Each(others, func(device crypto.DeviceID) error {
		if !c.mayDependOnSilent(ctx, device, answered, mayHide) {
			return errUnharmed
		}
		return nil
	})
}

func (c *check) mayDependOnSilent(ctx context.Context, device crypto.DeviceID, answered []crypto.DeviceID, mayHide bool) bool {
	own, ownErr := c.Client.Summary(ctx, device, device)
	if ownErr == nil && own.Number == 0 {
		return false // It says itself that it has made no backup.
	}
	var mu sync.Mutex
	var newest uint64 // Of its records that are on hosts that stay.
	var hadRoom bool
	fanout.Each(answered, func(host crypto.DeviceID) error {
		theirs, err := c.Client.Summary(ctx, host, device)
		if err == nil && host != device {
			mu.Lock()
			defer mu.Unlock()
			newest = max(newest, theirs.Number)
			hadRoom = hadRoom || c.info[host].Room >= crypto.MaxSealed
		}
		return err
	})
	if member, _ := c.roster.Member(device); newest == 0 && ownErr != nil && member.Serves && !mayHide {
		return false // A daemon that made backups would have met the hosts that stay.
	}
	return mayHide || !hadRoom || newest == 0 || newest < own.Number
}

package push

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/statefile"
	"kith/p2p/internal/transfer"
)

// A host that is silent keeps its grace period. One that has lost a copy gets none: a disk
// that loses one file has often lost more. So none of its copies counts until it has read
// each of them again, which the owner has it do by asking for a proof of each.

// A doubt is what is held against one host.
type doubt struct {
	Host crypto.DeviceID `cbor:"1,keyasint"`
	Why  swarm.Doubt     `cbor:"2,keyasint"`
	// ProveFrom is the first ID that the host has not proved since the doubt arose.
	ProveFrom crypto.ID `cbor:"3,keyasint"`
}

type doubtsFile struct {
	Doubts []doubt `cbor:"1,keyasint,omitempty"`
}

// doubts keeps the hosts that are in doubt from one run to the next. If its file is
// lost or cannot be written, the proofs of the next passes find such a host again.
type doubts struct {
	path string

	mu     sync.Mutex
	byHost map[crypto.DeviceID]doubt
}

func loadDoubts(path string) *doubts {
	file, _ := statefile.Read[doubtsFile](path)
	d := &doubts{path: path, byHost: map[crypto.DeviceID]doubt{}}
	for _, one := range file.Doubts {
		d.byHost[one.Host] = one
	}
	return d
}

// all returns a copy of the doubts.
func (d *doubts) all() map[crypto.DeviceID]doubt {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.byHost)
}

func (d *doubts) has(host crypto.DeviceID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, doubted := d.byHost[host]
	return doubted
}

func (d *doubts) change(apply func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before := maps.Clone(d.byHost)
	apply()
	switch {
	case maps.Equal(before, d.byHost):
	case len(d.byHost) == 0:
		_ = os.Remove(d.path) // If it comes back after a crash, the host only proves its last chunks again.
	default:
		_ = statefile.Write(d.path, doubtsFile{slices.Collect(maps.Values(d.byHost))})
	}
}

// raise doubts a host because of one chunk, or with the zero ID because of all. Proofs
// that are under way start again only if they had passed that chunk.
func (d *doubts) raise(host crypto.DeviceID, why swarm.Doubt, id crypto.ID) {
	d.change(func() {
		next := doubt{Host: host, Why: why}
		if from := d.byHost[host].ProveFrom; from.Compare(id) <= 0 {
			next.ProveFrom = from
		}
		d.byHost[host] = next
	})
}

// advance notes that a host has proved the chunks from one ID up to another, unless
// its proofs had to start again meanwhile.
func (d *doubts) advance(host crypto.DeviceID, from, to crypto.ID) {
	d.change(func() {
		if d.byHost[host].ProveFrom == from {
			d.byHost[host] = doubt{Host: host, Why: swarm.LostCopy, ProveFrom: to}
		}
	})
}

// end trusts a host again, unless its proofs had to start again since they reached from.
func (d *doubts) end(host crypto.DeviceID, from crypto.ID) {
	d.change(func() {
		if d.byHost[host].ProveFrom == from {
			delete(d.byHost, host)
		}
	})
}

// hasLost tells from a host's note whether it has lost a copy that it once confirmed.
// One that it handed over leaves a note of where it went, and no claim.
func (p *Pusher) hasLost(host crypto.DeviceID, n space.Note) bool {
	handedOver := len(n.Holders) > 0 && !n.Claims.NeededBy(p.mesh.Self())
	return !n.HeldBy(host) && !handedOver
}

// confirmedBy returns those of the chunks for which the ledger lists a host as a holder.
func (p *Pusher) confirmedBy(host crypto.DeviceID, ids []crypto.ID) (confirmed []crypto.ID, err error) {
	entries, _, err := p.private.Entries(ids)
	for _, e := range entries {
		if slices.Contains(e.Holders, host) {
			confirmed = append(confirmed, e.ID)
		}
	}
	return confirmed, err
}

// lostAmong asks a host about chunks that it did not show, and returns those that it
// had confirmed and has lost, as opposed to handed over.
func (p *Pusher) lostAmong(ctx context.Context, host crypto.DeviceID, ids []crypto.ID) (lost []crypto.ID, err error) {
	ids, err = p.confirmedBy(host, ids)
	if err != nil {
		return nil, err
	}
	notes, err := p.client.Ask(ctx, host, ids)
	for _, n := range notes {
		if p.hasLost(host, n) {
			lost = append(lost, n.ID)
		}
	}
	return lost, err
}

// noteLost puts a host in doubt for the copies that it has lost, and takes them out of the ledger.
func (s *Pass) noteLost(host crypto.DeviceID, ids []crypto.ID) error {
	if len(ids) == 0 {
		return nil
	}
	s.p.doubts.raise(host, swarm.LostCopy, slices.MinFunc(ids, crypto.ID.Compare))
	s.countBad(host, len(ids))
	return s.p.private.Record(notHeld(host, ids))
}

func notHeld(host crypto.DeviceID, ids []crypto.ID) []space.Answer {
	answers := make([]space.Answer, len(ids))
	for i, id := range ids {
		answers[i] = space.Answer{Host: host, ID: id}
	}
	return answers
}

// noteAbsent deals with confirmed copies that a host turns out not to have, for whatever reason.
func (s *Pass) noteAbsent(ctx context.Context, host crypto.DeviceID, ids []crypto.ID) error {
	lost, err := s.p.lostAmong(ctx, host, ids)
	if err != nil { // The ledger stays as it is, so the next pass asks again.
		return err
	}
	return errors.Join(s.noteLost(host, lost), s.p.private.Record(notHeld(host, ids)))
}

// demandProofs has a host read some chunks, each of which it checks against its ID.
func (s *Pass) demandProofs(ctx context.Context, host crypto.DeviceID, ids []crypto.ID) error {
	if len(ids) == 0 {
		return nil
	}
	proofs, err := s.p.client.Prove(ctx, host, ids, [32]byte(crypto.NewSecret()))
	if err != nil {
		return err
	}
	var unproved []crypto.ID
	for i, id := range ids {
		if proofs[i] == [32]byte{} {
			unproved = append(unproved, id)
		}
	}
	return s.noteAbsent(ctx, host, unproved)
}

// resolveDoubts has each doubted host in the pass prove all its copies, and reports
// whether there was any such host. It can be stopped, and goes on from there next time.
func (s *Pass) resolveDoubts(ctx context.Context) bool {
	doubted := s.p.doubts.all()
	hosts := slices.DeleteFunc(s.placer.Hosts(), func(host crypto.DeviceID) bool { return doubted[host].Why == swarm.NoDoubt })
	fanout.Each(hosts, func(host crypto.DeviceID) error {
		if err := s.proveAll(ctx, host, doubted[host].ProveFrom); err != nil {
			s.fail(host, err)
		}
		return nil
	})
	return len(hosts) > 0
}

func (s *Pass) proveAll(ctx context.Context, host crypto.DeviceID, from crypto.ID) error {
	var batch []crypto.ID
	var bytes int64
	var proofErr error
	rest := space.Range{First: from, Last: space.Everything().Last}
	scanErr := s.p.private.Scan(rest, func(e space.Entry) bool {
		if !slices.Contains(e.Holders, host) {
			return true
		}
		if len(batch) == transfer.MaxProofs || bytes >= batchBytes {
			if proofErr = s.demandProofs(ctx, host, batch); proofErr != nil {
				return false
			}
			s.p.doubts.advance(host, from, e.ID)
			from = e.ID
			batch, bytes = nil, 0
		}
		batch = append(batch, e.ID)
		bytes += e.Size
		return true
	})
	if err := errors.Join(scanErr, proofErr); err != nil {
		return err
	}
	if err := s.demandProofs(ctx, host, batch); err != nil {
		return err
	}
	s.p.doubts.end(host, from)
	return nil
}

package push

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/transfer"
)

// sampled is about how many chunks an audit reads when it is not to read them all.
const sampled = 32

// An Audit is what came of checking a device's chunks.
type Audit struct {
	// Checked chunks were asked for at every host online. Read ones were also
	// read here and proven by each holder.
	Checked, Read space.Usage
	// Bad counts, by machine, the copies that should have been there and were not whole.
	Bad map[crypto.DeviceID]int64
	// Lost chunks are nowhere. Unreachable ones are only on hosts that are away.
	Lost, Unreachable []crypto.ID
}

type auditor struct {
	*Pass
	share    float64 // The fraction of the chunks that it reads.
	progress func(done int64)

	mu            sync.Mutex
	checked, read space.Usage
}

// Audit checks every chunk that the snapshots need, and corrects the ledger. It
// reads all of them if readAll is set, and a random few otherwise. progress is
// told the bytes checked so far.
func (s *Pass) Audit(ctx context.Context, readAll bool, progress func(done int64)) (Audit, error) {
	for _, first := range transfer.AllBuckets() { // Chunk files may have come back with a disk that was not mounted.
		if err := s.p.private.AdoptStrays(first); err != nil {
			return Audit{}, err
		}
	}
	census, err := s.p.Census()
	if err != nil {
		return Audit{}, err
	}
	head, err := s.p.catalogs.Head()
	if err != nil {
		return Audit{}, err
	}
	a := &auditor{Pass: s, share: sampled / float64(census.All.Chunks+1), progress: progress}
	if err := a.checkCatalog(ctx); err != nil {
		return Audit{}, err
	}
	present := s.placer.Hosts()
	maxBytes := int64(1 << 30)
	if readAll {
		a.share = 1
		maxBytes = batchBytes
	}
	if err := s.p.inBatches(newBatches(ctx, fewAtOnce), maxBytes, a.check, func(e space.Entry) bool { return e.Number <= head }); err != nil {
		return Audit{}, err
	}
	if readAll {
		for host, d := range s.p.doubts.all() {
			if slices.Contains(s.placer.Hosts(), host) && slices.Contains(present, host) { // It has just proved every copy.
				s.p.doubts.end(host, d.ProveFrom)
			}
		}
	}
	s.resolveDoubts(ctx)
	if err := ctx.Err(); err != nil {
		return Audit{}, err
	}
	return a.conclude(head)
}

// conclude reads from the corrected ledger what is lost.
func (a *auditor) conclude(head uint64) (Audit, error) {
	result := Audit{Checked: a.checked, Read: a.read, Bad: maps.Clone(a.bad)}
	availability, err := a.p.Availability()
	if err != nil {
		return result, err
	}
	hosts, err := a.p.Hosts()
	if err != nil {
		return result, err
	}
	// A host that has never told the ledger what it holds may have anything.
	unheard := slices.ContainsFunc(hosts, func(h swarm.Host) bool { return !h.Met })
	online := trust{}.including(a.placer.Hosts())
	err = a.p.private.Scan(space.Everything(), func(e space.Entry) bool {
		switch {
		case e.Number > head || e.Local || redundancy.Readable(redundancy.Devices(online.among(e))):
		case unheard || availability(e)&swarm.FromSomewhere != 0:
			result.Unreachable = append(result.Unreachable, e.ID)
		default:
			result.Lost = append(result.Lost, e.ID)
		}
		return true
	})
	return result, err
}

// checkCatalog reads every copy of the device's catalog. Records are small, so a
// damaged one is replaced on the spot.
func (a *auditor) checkCatalog(ctx context.Context) error {
	self := a.p.mesh.Self()
	here, err := a.p.catalogs.Verify(self)
	if err != nil {
		return err
	}
	fanout.Each(a.placer.Hosts(), func(host crypto.DeviceID) error {
		there := map[catalog.RecordID]bool{}
		err := a.p.client.ReadCatalog(ctx, host, self, func(r *catalog.Record) { there[r.ID] = true })
		if err == nil && len(there) < here {
			a.countBad(host, here-len(there))
			_, err = a.p.client.SyncCatalog(ctx, host, self)
		}
		if err != nil {
			a.placer.Fail(host, err)
		}
		return nil
	})
	return ctx.Err()
}

func (a *auditor) check(ctx context.Context, batch []space.Entry) error {
	jobs, err := a.jobs(batch, a.trusted())
	if err != nil {
		return err
	}
	if err := a.record(a.placer.Ask(ctx, jobs)); err != nil {
		return err
	}
	var read []space.Entry
	var bytes int64
	for _, e := range batch {
		bytes += e.Size
		if rand.Float64() < a.share || e.Local && !a.p.private.Present(e) {
			read = append(read, e)
		}
	}
	for part := range slices.Chunk(read, transfer.MaxProofs) {
		if err := a.challenge(ctx, part); err != nil {
			return err
		}
	}
	a.count(func() {
		a.checked.Chunks += int64(len(batch))
		a.checked.Bytes += bytes
		a.progress(a.checked.Bytes)
	})
	return ctx.Err()
}

// challenge reads chunks, from here or from one holder, and has every holder
// prove that it has the same bytes.
func (a *auditor) challenge(ctx context.Context, picked []space.Entry) error {
	ids := make([]crypto.ID, len(picked))
	for i, e := range picked {
		ids[i] = e.ID
	}
	entries, _, err := a.p.private.Entries(ids) // Their holders may have changed since.
	if err != nil {
		return err
	}
	nonce := [32]byte(crypto.NewSecret())
	expected := map[crypto.ID][32]byte{}
	asked := map[crypto.DeviceID][]crypto.ID{}
	for _, e := range entries {
		if e.Local {
			if _, err := a.p.private.Get(ctx, e.ID); errors.Is(err, space.ErrDamaged) {
				a.countBad(a.p.mesh.Self(), 1)
				a.restock(ctx, e.ID)
			}
		}
		if chunk, err := a.source.Get(ctx, e.ID); err == nil {
			expected[e.ID] = chunk.Prove(nonce)
			a.count(func() { a.read = space.Usage{Chunks: a.read.Chunks + 1, Bytes: a.read.Bytes + chunk.Size()} })
		}
		for _, host := range e.Holders {
			asked[host] = append(asked[host], e.ID)
		}
	}
	fanout.Each(a.placer.Hosts(), func(host crypto.DeviceID) error {
		if err := a.compareProofs(ctx, host, asked[host], nonce, expected); err != nil {
			a.fail(host, err)
		}
		return nil
	})
	return ctx.Err()
}

func (a *auditor) compareProofs(ctx context.Context, host crypto.DeviceID, ids []crypto.ID, nonce [32]byte, expected map[crypto.ID][32]byte) error {
	if len(ids) == 0 {
		return nil
	}
	proofs, err := a.p.client.Prove(ctx, host, ids, nonce)
	if err != nil {
		return err
	}
	var unproved, wrong []crypto.ID
	for i, id := range ids {
		if want, known := expected[id]; proofs[i] == [32]byte{} {
			unproved = append(unproved, id)
		} else if known && proofs[i] != want {
			wrong = append(wrong, id)
		}
	}
	return errors.Join(a.noteLost(host, wrong), a.noteAbsent(ctx, host, unproved))
}

func (a *auditor) restock(ctx context.Context, id crypto.ID) {
	if chunk, err := a.source.Get(ctx, id); err == nil {
		_ = a.p.private.Restock(chunk) // The hosts still have it if this fails.
	}
}

func (a *auditor) count(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
}

// Scrub reads a part of the private space, and challenges the holders of a few of
// those chunks. It starts at a given ID and returns the ID to go on from.
func (s *Pass) Scrub(ctx context.Context, from crypto.ID) (next crypto.ID, err error) {
	usage, err := s.p.private.Usage()
	if err != nil {
		return from, err
	}
	budget := usage.ScrubBudget()
	a := &auditor{Pass: s}
	var few sample[space.Entry]
	r := space.Everything()
	r.First = from
	err = s.p.private.Scan(r, func(e space.Entry) bool {
		if budget <= 0 {
			next = e.ID
			return false
		}
		few.consider(e)
		if e.Local {
			if _, err := s.p.private.Get(ctx, e.ID); errors.Is(err, space.ErrDamaged) {
				a.restock(ctx, e.ID)
			}
			budget -= e.Size
		}
		return ctx.Err() == nil
	})
	if err = errors.Join(err, ctx.Err(), s.p.private.AdoptStrays(byte(rand.IntN(256)))); err != nil {
		return from, err
	}
	return next, a.challenge(ctx, few.picks)
}

// Claim asks the hosts now for chunks that the device has just come to need, and
// returns those that neither they nor the private space have.
func (s *Pass) Claim(ctx context.Context, ids []crypto.ID) (missing []crypto.ID, err error) {
	for part := range slices.Chunk(ids, transfer.MaxNotes) {
		entries, _, err := s.p.private.Entries(part)
		if err != nil {
			return nil, err
		}
		jobs, err := s.jobs(entries, nil)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(s.record(s.placer.Ask(ctx, jobs)), ctx.Err()); err != nil {
			return nil, err
		}
		if entries, _, err = s.p.private.Entries(part); err != nil {
			return nil, err
		}
		for _, e := range entries {
			if !s.p.private.Present(e) && !s.Reliable(e) {
				missing = append(missing, e.ID)
			}
		}
	}
	return missing, nil
}

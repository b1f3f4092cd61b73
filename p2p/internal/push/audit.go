package push

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/mesh"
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
	share    float64
	progress func(done int64)
	// unheard says that a host which is away has never told the ledger what it holds.
	unheard bool

	mu sync.Mutex
	Audit
}

// Audit checks every chunk that the snapshots need, and corrects the ledger. It
// reads all of them if readAll is set, and a random few otherwise. progress is
// told the bytes checked so far.
func (s *Pass) Audit(ctx context.Context, readAll bool, progress func(done int64)) (Audit, error) {
	for _, first := range transfer.AllBuckets() { // They may be back with a disk that was not mounted.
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
	a.Bad = map[crypto.DeviceID]int64{}
	for host := range s.Failures() {
		a.unheard = a.unheard || census.ByHost[host].Confirmed.IsZero()
	}
	if err := a.checkCatalog(ctx); err != nil {
		return Audit{}, err
	}
	maxBytes := int64(1 << 30)
	if readAll {
		a.share, maxBytes = 1, batchBytes
	}
	err = s.inBatches(newBatches(ctx, fewAtOnce), maxBytes, a.check, func(e space.Entry) bool { return e.Number <= head })
	return a.Audit, err
}

// checkCatalog reads every copy of the device's catalog. Records are small, so a
// damaged one is replaced on the spot.
func (a *auditor) checkCatalog(ctx context.Context) error {
	self := a.p.mesh.Self()
	here, err := a.p.catalogs.Verify(self)
	if err != nil {
		return err
	}
	mesh.Each(a.placer.Hosts(), func(host crypto.DeviceID) error {
		there, err := a.p.client.ProveCatalog(ctx, host, self)
		if err == nil && there < here {
			a.count(func() { a.Bad[host] += int64(here - there) })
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
	ids := make([]crypto.ID, len(batch))
	for i, e := range batch {
		if ids[i] = e.ID; rand.Float64() < a.share || e.Local && !a.p.private.Present(e) {
			read = append(read, e)
		}
	}
	for part := range slices.Chunk(read, transfer.MaxProofs) {
		if err := a.challenge(ctx, part); err != nil {
			return err
		}
	}
	after, _, err := a.p.private.Entries(ids)
	a.compare(batch, after)
	return errors.Join(err, ctx.Err())
}

// challenge reads chunks, from here or from one holder, and has every holder
// prove that it has the same bytes.
func (a *auditor) challenge(ctx context.Context, entries []space.Entry) error {
	nonce := [32]byte(crypto.NewSecret())
	expected, asked := map[crypto.ID][32]byte{}, map[crypto.DeviceID][]crypto.ID{}
	for _, e := range entries {
		if e.Local {
			if _, err := a.p.private.Get(ctx, e.ID); errors.Is(err, space.ErrDamaged) {
				a.count(func() { a.Bad[a.p.mesh.Self()]++ })
				a.restock(ctx, e.ID)
			}
		}
		if chunk, err := a.source.Get(ctx, e.ID); err == nil {
			expected[e.ID] = chunk.Prove(nonce)
			a.count(func() { a.Read.Chunks, a.Read.Bytes = a.Read.Chunks+1, a.Read.Bytes+chunk.Size() })
		}
		for _, host := range e.Holders {
			asked[host] = append(asked[host], e.ID)
		}
	}
	var failed []space.Answer
	mesh.Each(a.placer.Hosts(), func(host crypto.DeviceID) error {
		if len(asked[host]) == 0 {
			return nil
		}
		proofs, err := a.p.client.Prove(ctx, host, asked[host], nonce)
		if err != nil {
			a.placer.Fail(host, err)
			return nil
		}
		for i, id := range asked[host] {
			if want, known := expected[id]; proofs[i] == [32]byte{} || known && proofs[i] != want {
				a.count(func() { failed = append(failed, space.Answer{Host: host, ID: id}) })
			}
		}
		return nil
	})
	return a.p.private.Record(failed)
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

func (a *auditor) compare(before, after []space.Entry) {
	online, r := a.placer.Hosts(), a.p.mesh.Roster()
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range after {
		a.Checked.Chunks, a.Checked.Bytes = a.Checked.Chunks+1, a.Checked.Bytes+e.Size
		i, _ := slices.BinarySearchFunc(before, e.ID, func(b space.Entry, id crypto.ID) int { return b.ID.Compare(id) })
		for _, host := range before[i].Holders {
			if !slices.Contains(e.Holders, host) {
				a.Bad[host]++
			}
		}
		switch {
		case e.Local || slices.ContainsFunc(e.Holders, func(d crypto.DeviceID) bool { return slices.Contains(online, d) }):
		case a.unheard || slices.ContainsFunc(e.Holders, func(d crypto.DeviceID) bool { return isActive(r, d) }):
			a.Unreachable = append(a.Unreachable, e.ID)
		default:
			a.Lost = append(a.Lost, e.ID)
		}
	}
	a.progress(a.Checked.Bytes)
}

// Scrub reads a part of the private space, and challenges the holders of a few of
// those chunks. It starts at a given ID and returns the ID to go on from.
func (s *Pass) Scrub(ctx context.Context, from crypto.ID) (next crypto.ID, err error) {
	usage, err := s.p.private.Usage()
	if err != nil {
		return from, err
	}
	budget := usage.ScrubBudget()
	a := &auditor{Pass: s, Audit: Audit{Bad: map[crypto.DeviceID]int64{}}}
	var few []space.Entry
	var seen int
	r := space.Everything()
	r.First = from
	err = s.p.private.Scan(r, func(e space.Entry) bool {
		if budget <= 0 {
			next = e.ID
			return false
		}
		if seen++; len(few) < 2 {
			few = append(few, e)
		} else if i := rand.IntN(seen); i < len(few) { // Each is as likely to be picked.
			few[i] = e
		}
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
	return next, a.challenge(ctx, few)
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

package push

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

// rejoinEvery is how often a long pass looks for hosts that have come online.
const rejoinEvery = time.Minute

// A Pass is one round of work with the hosts that are online. It must be closed.
type Pass struct {
	p      *Pusher
	placer *placement.Placer
	source *Source
	// away are the trusted hosts as the pass began, some of which may not be in it.
	away trust

	joining  sync.Mutex
	joined   atomic.Int64 // When it last looked for hosts, in Unix nanoseconds.
	evicting sync.Mutex
	sent     atomic.Int64
	owed     atomic.Int64
	// rounds counts the calls of placeOwed that have begun.
	rounds atomic.Int64
	// lostIndex has the hosts that lost their index, and wait for this device to claim its
	// chunks again. The value for each is what rounds was when the host was last surveyed.
	lostIndex sync.Map
	// ration limits what the hosts at other sites get, if their room is scarce.
	ration atomic.Pointer[ration]
	// forwarding is how far the pass relies on hosts to pass chunks on.
	forwarding forwarding
	// collecting says that Finish has asked for receipts.
	collecting bool

	mu sync.Mutex
	// bad counts, by machine, the copies that should have been there and were not whole.
	bad map[crypto.DeviceID]int64
}

// Begin waits for its turn, and surveys the hosts.
func (p *Pusher) Begin(ctx context.Context) (*Pass, error) {
	select {
	case p.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s := &Pass{p: p, source: p.Source(nil), bad: map[crypto.DeviceID]int64{}}
	s.placer = &placement.Placer{Mesh: p.mesh, Client: p.client,
		Loader: transfer.Loader{Load: s.source.Get, Sent: func(n int64) { s.sent.Add(n) }}}
	err := s.join(ctx, func(crypto.DeviceID) bool { return true })
	if err == nil {
		err = s.takeReceipts(ctx, s.askAccounts(ctx))
	}
	if err == nil {
		s.away, err = p.trusted()
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	s.joined.Store(time.Now().UnixNano())
	return s, nil
}

// Close lets the next pass begin.
func (s *Pass) Close() { <-s.p.turn }

// fail leaves a host out of the rest of the pass. If it said that its disk is gone, its
// copies stop counting at once: that is not silence, and gets no grace period.
func (s *Pass) fail(host crypto.DeviceID, err error) {
	if errors.Is(err, transfer.ErrUnmounted) {
		s.p.doubts.raise(host, swarm.Unmounted, crypto.ID{})
	}
	s.placer.Fail(host, err)
}

func (s *Pass) countBad(machine crypto.DeviceID, copies int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bad[machine] += int64(copies)
}

// Progress returns the bytes uploaded so far, and an estimate of all that the
// pass will upload, which is zero while a backup is still feeding it.
func (s *Pass) Progress() (sent, total int64) { return s.sent.Load(), s.owed.Load() }

// Failures returns why each host was away, or did not take all it was offered.
func (s *Pass) Failures() map[crypto.DeviceID]error {
	failures := s.placer.Failures()
	delete(failures, s.p.mesh.Self())
	return failures
}

// trusted returns the hosts whose copies need no replacing. A host that is in doubt is among
// them if it is in the pass, since proving its copies is far cheaper than sending them again.
func (s *Pass) trusted() trust {
	return maps.Clone(s.away).without(s.p.doubts).including(s.placer.Hosts())
}

// Reliable reports whether some host that has lately confirmed holds a chunk.
func (s *Pass) Reliable(e space.Entry) bool {
	holders := slices.DeleteFunc(slices.Clone(e.Holders), func(host crypto.DeviceID) bool {
		_, trusted := s.away[host]
		return s.p.doubts.has(host) || !trusted && !slices.Contains(s.placer.Hosts(), host)
	})
	return redundancy.Readable(redundancy.Devices(holders))
}

// jobMaker returns what makes the placer's job for a ledger entry, by the device's goal.
func (s *Pass) jobMaker(counted trust) (func(space.Entry) *placement.Job, error) {
	goal, err := s.p.goal()
	r := s.p.mesh.Roster()
	spread, ration := goal.Spread(), s.ration.Load()
	missing := func(holders []crypto.DeviceID) int { return goal.Missing(placement.Holders(r, holders)) }
	return func(e space.Entry) *placement.Job {
		job := &placement.Job{Note: space.Note{ID: e.ID, Size: e.Size, Holders: counted.among(e)}, Missing: missing, Spread: spread}
		ration.apply(job)
		return job
	}, err
}

// jobs makes the placer's jobs for some entries. It reads them from the ledger again,
// because a chunk may have been released since it was picked.
func (s *Pass) jobs(picked []space.Entry, counted trust) ([]*placement.Job, error) {
	ids := make([]crypto.ID, len(picked))
	for i, e := range picked {
		ids[i] = e.ID
	}
	jobFor, err := s.jobMaker(counted)
	if err != nil {
		return nil, err
	}
	entries, head, err := s.p.private.Entries(ids)
	jobs := make([]*placement.Job, len(entries))
	for i, e := range entries {
		jobs[i] = jobFor(e)
		jobs[i].Claims = claim.Set{{Device: s.p.mesh.Self(), Number: max(e.Number, head)}}
	}
	return jobs, err
}

// takeRejoinTurn reports, to just one caller, that it is time to look for hosts again.
func (s *Pass) takeRejoinTurn() bool {
	last := s.joined.Load()
	if time.Since(time.Unix(0, last)).Abs() <= rejoinEvery {
		return false
	}
	return s.joined.CompareAndSwap(last, time.Now().UnixNano())
}

// confirms reports whether a host's note says that it holds the chunk for this device.
func (p *Pusher) confirms(host crypto.DeviceID, n space.Note) bool {
	return n.HeldBy(host) && n.Claims.NeededBy(p.mesh.Self())
}

// record enters hosts' answers in the ledger, and doubts a host that has lost a copy.
func (s *Pass) record(answers []placement.Answer) error {
	for _, a := range answers {
		var notHere []crypto.ID
		for _, n := range a.Notes {
			if s.p.hasLost(a.Host, n) {
				notHere = append(notHere, n.ID)
			}
		}
		lost, err := s.p.confirmedBy(a.Host, notHere)
		if err = errors.Join(err, s.noteLost(a.Host, lost)); err != nil {
			return err
		}
	}
	for host, err := range s.placer.Failures() { // A disk can go in mid-pass.
		if _, counted := s.away[host]; counted && errors.Is(err, transfer.ErrUnmounted) {
			s.fail(host, err)
		}
	}
	// If a host answered twice about a chunk, only its last answer is recorded.
	type pair struct {
		host crypto.DeviceID
		id   crypto.ID
	}
	last := map[pair]space.Answer{}
	for _, a := range answers {
		for _, n := range a.Notes {
			last[pair{a.Host, n.ID}] = space.Answer{Host: a.Host, ID: n.ID, Size: min(max(n.Size, 0), crypto.MaxSealed), Held: s.p.confirms(a.Host, n)}
		}
	}
	return s.p.private.Record(slices.Collect(maps.Values(last)))
}

// Finish sends all that the device's snapshots still owe, then its catalog, which
// commits the claims, and brings the private space within its limit.
func (s *Pass) Finish(ctx context.Context) error {
	s.collecting = false
	// A host that fell away in mid-pass gets one more chance.
	err := s.join(ctx, func(host crypto.DeviceID) bool {
		return s.p.reachable(host) || !errors.Is(s.placer.Failures()[host], wire.ErrOffline)
	})
	if err != nil {
		return err
	}
	if err := s.placeAndCommit(ctx); err != nil {
		return err
	}
	// Proving can take hours, so it comes after the new work. What it finds lost is sent again.
	if s.resolveDoubts(ctx) {
		if err := s.placeAndCommit(ctx); err != nil {
			return err
		}
	}
	s.reportClaimsRenewed(ctx)
	if err := s.collectReceipts(ctx); err != nil {
		return err
	}
	return s.evict(ctx, 0, true)
}

// reportClaimsRenewed tells the hosts that lost their index that this device has claimed
// again all that it needs there. In time they delete what nobody has claimed, so a host is
// told only if it was in the pass for a whole round of placeOwed, which asks it about every
// chunk that could use a copy there. No host is told while the ledger may lack chunks.
func (s *Pass) reportClaimsRenewed(ctx context.Context) {
	if partial, err := s.p.private.Partial(); err != nil || partial {
		return
	}
	for _, host := range s.placer.Hosts() {
		member, _ := s.p.mesh.Roster().Member(host)
		surveyedIn, waiting := s.lostIndex.Load(host)
		if waiting && surveyedIn.(int64) < s.rounds.Load() && member.Hosts() && ctx.Err() == nil {
			_ = s.p.client.Settle(ctx, host) // It asks again at the next survey.
		}
	}
}

// ClaimsOf returns the chunks that the hosts in the pass hold for another device.
func (s *Pass) ClaimsOf(ctx context.Context, device crypto.DeviceID) (ids []crypto.ID) {
	for _, host := range s.placer.Hosts() {
		if s.p.client.FetchCatalog(ctx, host, device) != nil { // Its claims mean nothing without its records.
			continue
		}
		_ = s.p.client.ListClaimed(ctx, host, device, func(notes []space.Note) error { // What is missed stays claimed.
			for _, n := range notes {
				ids = append(ids, n.ID)
			}
			return nil
		})
		slices.SortFunc(ids, crypto.ID.Compare)
		ids = slices.Compact(ids)
	}
	return ids
}

// Commit sends the catalog to the hosts in the pass.
func (s *Pass) Commit(ctx context.Context) {
	known, _ := s.p.private.Confirmations() // Without them, all are confirmed again.
	head, _ := s.p.catalogs.Head()
	var confirmed atomic.Bool
	fanout.Each(s.placer.Hosts(), func(host crypto.DeviceID) error {
		if c, ok := known[host]; ok && c.Number == head && time.Since(c.Time).Abs() < rejoinEvery {
			return nil
		}
		confirmed.Store(true)
		number, err := s.p.client.SyncCatalog(ctx, host, s.p.mesh.Self())
		if err == nil {
			err = s.p.private.Confirm(host, space.Confirmation{Time: time.Now(), Number: number})
		}
		if err != nil {
			s.placer.Fail(host, err)
		}
		return nil
	})
	// A receipt over a nonce from before a confirmation would be too old to count.
	if s.collecting && confirmed.Load() {
		_ = s.collectReceipts(ctx) // The next pass asks again.
	}
}

package push

import (
	"context"
	"errors"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/wire"
)

// maxRejoins is how often a pass takes back hosts that only seemed to hang.
const maxRejoins = 3

// placeAndCommit repeats itself when a host drops out before it has the record, since
// the copies on that host then need other hosts.
func (s *Pass) placeAndCommit(ctx context.Context) error {
	for rejoins := 0; ctx.Err() == nil; {
		hosts := len(s.placer.Hosts())
		if err := s.sendOwed(ctx); err != nil {
			return err
		}
		s.Commit(ctx)
		left := len(s.placer.Hosts())
		if rejoins < maxRejoins {
			failures := s.placer.Failures()
			if err := s.join(ctx, func(host crypto.DeviceID) bool { return errors.Is(failures[host], wire.ErrHung) }); err != nil {
				return err
			}
		}
		if len(s.placer.Hosts()) > left {
			rejoins++
		} else if left == hosts {
			break
		}
	}
	return nil
}

// sendOwed gets every chunk off the machine before it makes a second copy of any. It leaves the
// other copies to the hosts, waits for them, and at last uploads whatever they have not made.
func (s *Pass) sendOwed(ctx context.Context) error {
	if owed, err := s.placeFirstCopies(ctx); err != nil || !owed {
		return err
	}
	for _, way := range []placement.Way{{Once: true}, {}} {
		if s.forwarding.promised.Load() {
			s.Commit(ctx) // A host passes on the catalog with the chunks.
		}
		s.awaitOrHandOver(ctx)
		if err := s.placeOwed(ctx, way); err != nil || !s.forwarding.promised.Load() {
			return err
		}
	}
	return nil
}

// A debt is what the ledger's chunks lack of the copies that the hosts in the pass could take.
type debt struct {
	// copies returns how many a chunk has, and whether it should be placed.
	copies func(space.Entry) (copies int, due bool)
	// bytes are the sizes of the chunks that are due, by how many copies they have.
	bytes map[int]int64
}

// reckon scans the ledger, and sets the pass's estimate of all that it will upload.
func (s *Pass) reckon(ctx context.Context, way placement.Way) (debt, error) {
	head, err := s.p.catalogs.Head()
	if err != nil {
		return debt{}, err
	}
	if err := s.rationOwed(ctx); err != nil {
		return debt{}, err
	}
	jobFor, err := s.jobMaker(s.trusted())
	if err != nil {
		return debt{}, err
	}
	handedTo, hosts := s.forwarding.handedOver(), s.p.latestAccounts()
	picksOf := func(e space.Entry) (holders, picks []crypto.DeviceID) {
		job := jobFor(e)
		if e.Number > head || slices.ContainsFunc(handedTo, job.HeldBy) {
			return job.Holders, nil
		}
		return job.Holders, s.placer.Picks(job)
	}
	d := debt{bytes: map[int]int64{}, copies: func(e space.Entry) (int, bool) {
		holders, picks := picksOf(e)
		return len(holders), len(picks) > 0
	}}
	once := s.complete(way).Once
	total := s.sent.Load()
	err = s.p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if holders, picks := picksOf(e); len(picks) > 0 {
			d.bytes[len(holders)] += e.Size
			uploads := len(picks)
			if once {
				uploads = hosts.uploads(holders, picks)
			}
			total += int64(uploads) * e.Size
		}
		return true
	})
	s.owed.Store(total)
	return d, err
}

// placeOwed places every chunk that lacks copies, those with the fewest copies first.
// It scans the ledger once for each number of copies.
func (s *Pass) placeOwed(ctx context.Context, way placement.Way) error {
	s.countRound()
	d, err := s.reckon(ctx, way)
	for _, level := range slices.Sorted(maps.Keys(d.bytes)) {
		if err != nil {
			break
		}
		err = s.p.inBatches(newBatches(ctx, manyAtOnce), batchBytes, s.placing(way), func(e space.Entry) bool {
			copies, due := d.copies(e)
			return copies == level && due
		})
	}
	return err
}

// countRound notes that the hosts are about to be asked about every chunk that could use a copy.
// That is not so while some chunks are left to a host at home.
func (s *Pass) countRound() {
	if len(s.forwarding.handedOver()) == 0 {
		s.rounds.Add(1)
	}
}

// complete fills in what all of a pass's ways have in common.
func (s *Pass) complete(way placement.Way) placement.Way {
	way.Once = way.Once && !s.forwarding.tooSlow.Load()
	way.FromHolders = true
	way.Claimant = s.p.mesh.Self()
	return way
}

func (s *Pass) placing(way placement.Way) func(context.Context, []space.Entry) error {
	return func(ctx context.Context, batch []space.Entry) error { return s.place(ctx, batch, way) }
}

// place asks the hosts about some chunks, and gets the copies that are short on their way.
func (s *Pass) place(ctx context.Context, batch []space.Entry, way placement.Way) error {
	return s.askAndSend(ctx, batch, way, func() {})
}

// askAndSend is place, and calls asked between the two steps.
func (s *Pass) askAndSend(ctx context.Context, batch []space.Entry, way placement.Way, asked func()) error {
	if way.Stopped() {
		return nil
	}
	if s.takeRejoinTurn() {
		if err := s.join(ctx, s.p.reachable); err != nil {
			return err
		}
	}
	jobs, err := s.jobs(batch, s.trusted())
	if err != nil || len(jobs) == 0 {
		return err
	}
	answers := s.placer.Ask(ctx, jobs)
	asked()
	way = s.complete(way)
	away := s.awayHosts()

	// Forwarding hosts take a later backup before an earlier one, and the listings of each
	// first, since its files cannot be found without them.
	listings := map[crypto.ID]bool{}
	for _, e := range batch {
		listings[e.ID] = e.Listing
	}
	byRank := map[uint64][]*placement.Job{}
	for _, job := range jobs {
		rank := 2 * job.Claims[0].Number
		if listings[job.ID] {
			rank++
		}
		byRank[rank] = append(byRank[rank], job)
	}
	var sending errgroup.Group
	sent := make([][]placement.Answer, len(byRank))
	for i, rank := range slices.Sorted(maps.Keys(byRank)) {
		sending.Go(func() error {
			way := way
			way.Rank = rank
			sent[i] = s.placer.Send(ctx, byRank[rank], way)
			if slices.ContainsFunc(byRank[rank], func(job *placement.Job) bool { return len(job.Promised) > 0 }) {
				s.forwarding.promised.Store(true)
			}
			if len(away) > 0 && way.Once {
				s.placer.SendLater(ctx, byRank[rank], way, away)
			}
			return ctx.Err()
		})
	}
	err = sending.Wait()
	return errors.Join(s.record(slices.Concat(answers, slices.Concat(sent...))), err)
}

// awayHosts returns the hosts that should have copies, and did not answer.
func (s *Pass) awayHosts() (away []crypto.DeviceID) {
	r := s.p.mesh.Roster()
	for host, why := range s.placer.Failures() {
		_, met := s.away[host]
		if member, _ := r.Member(host); errors.Is(why, wire.ErrOffline) && expected(member, met) && !s.p.doubts.has(host) {
			away = append(away, host)
		}
	}
	return away
}

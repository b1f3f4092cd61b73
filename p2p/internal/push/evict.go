package push

import (
	"context"
	"errors"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// evict deletes this device's local copies of chunks that have enough copies on hosts,
// until the private space is headroom bytes below its limit or no such chunk is left.
// Directory listings are deleted only if listings is set, and after all file contents.
//
// The ledger may be out of date, so it is used only to pick candidates. evictConfirmed
// asks the hosts again, and only their answers to that question allow a deletion.
func (s *Pass) evict(ctx context.Context, headroom int64, listings bool) error {
	s.evicting.Lock()
	defer s.evicting.Unlock()
	goal, err := s.p.goal()
	if err != nil {
		return err
	}
	r := s.p.mesh.Roster()
	for goal.Others > 0 && ctx.Err() == nil {
		excess, err := s.p.private.Excess()
		excess += headroom
		if err != nil || excess <= 0 {
			return err
		}
		online := trust{}.including(s.placer.Hosts()).without(s.p.doubts)
		takers := s.takers()
		var candidates []space.Entry
		err = s.p.private.ScanLocal(func(e space.Entry) bool {
			if e.Listing && !listings {
				return false
			}
			if goal.MayEvict(placement.Holders(r, online.among(e)), takers) {
				candidates = append(candidates, e)
				excess -= e.Size
			}
			return excess > 0 && len(candidates) < transfer.MaxNotes
		})
		if err != nil || len(candidates) == 0 {
			return err
		}
		if freed, err := s.evictConfirmed(ctx, candidates, goal); err != nil || freed.Chunks == 0 {
			return err
		}
	}
	return ctx.Err()
}

// evictConfirmed has the hosts renew this device's claim on the candidates, and deletes
// the local copy of each that enough of them confirm. A host in doubt does not count.
func (s *Pass) evictConfirmed(ctx context.Context, candidates []space.Entry, goal placement.Goal) (space.Usage, error) {
	jobs, err := s.jobs(candidates, nil)
	if err != nil {
		return space.Usage{}, err
	}
	answers := s.placer.Ask(ctx, jobs)
	// The answers are recorded first, because they may put a host in doubt. If that fails,
	// eviction still goes ahead: the likely cause is a full disk, which eviction cures.
	recordErr := s.record(answers)
	doubted := s.p.doubts.all()
	confirmed := map[crypto.ID][]crypto.DeviceID{}
	for _, a := range answers {
		if _, inDoubt := doubted[a.Host]; inDoubt {
			continue
		}
		for _, n := range a.Notes {
			if s.p.confirms(a.Host, n) && !slices.Contains(confirmed[n.ID], a.Host) {
				confirmed[n.ID] = append(confirmed[n.ID], a.Host)
			}
		}
	}
	takers := s.takers()
	var ids []crypto.ID
	for id, holders := range confirmed {
		if goal.MayEvict(placement.Holders(s.p.mesh.Roster(), holders), takers) {
			ids = append(ids, id)
		}
	}
	freed, err := s.p.private.Evict(ids)
	return freed, errors.Join(recordErr, err)
}

// takers returns the other hosts that could take a copy: those that have not said that they
// are full, and are on or within their grace period.
func (s *Pass) takers() []placement.Holder {
	r, failures, counted := s.p.mesh.Roster(), s.Failures(), s.trusted()
	return placement.Holders(r, r.Devices(func(m roster.Member) bool {
		_, counts := counted[m.Device]
		return m.Hosts() && counts && m.Device != s.p.mesh.Self() && !errors.Is(failures[m.Device], transfer.ErrFull)
	}))
}

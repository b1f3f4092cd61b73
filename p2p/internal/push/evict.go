package push

import (
	"context"
	"errors"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
)

// evict deletes well-copied chunks until the private space is headroom below its
// limit, or none is left. Listings go only if allowed, and last.
//
// The ledger only nominates. A chunk is deleted when enough hosts have confirmed
// it in answer to a question asked for this very purpose.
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
		if excess += headroom; err != nil || excess <= 0 {
			return err
		}
		online := trust{}.including(s.placer.Hosts()).without(s.p.doubts)
		var nominees []space.Entry
		err = s.p.private.ScanLocal(func(e space.Entry) bool {
			if e.Listing && !listings {
				return false
			}
			if goal.MayEvict(placement.Holders(r, online.among(e))) {
				nominees, excess = append(nominees, e), excess-e.Size
			}
			return excess > 0 && len(nominees) < transfer.MaxNotes
		})
		if err != nil || len(nominees) == 0 {
			return err
		}
		if freed, err := s.evictConfirmed(ctx, nominees, goal); err != nil || freed.Chunks == 0 {
			return err
		}
	}
	return ctx.Err()
}

func (s *Pass) evictConfirmed(ctx context.Context, nominees []space.Entry, goal placement.Goal) (space.Usage, error) {
	jobs, err := s.jobs(nominees, nil)
	if err != nil {
		return space.Usage{}, err
	}
	answers := s.placer.Ask(ctx, jobs)
	// Recording comes first, as these very answers may put a host in doubt. On a full
	// disk it may fail, and evicting is then the cure.
	recordErr := s.record(answers)
	doubted := s.p.doubts.all()
	confirmed := map[crypto.ID][]crypto.DeviceID{}
	for _, a := range answers {
		if _, inDoubt := doubted[a.Host]; inDoubt {
			continue
		}
		for _, n := range a.Notes {
			if s.confirms(a.Host, n) && !slices.Contains(confirmed[n.ID], a.Host) {
				confirmed[n.ID] = append(confirmed[n.ID], a.Host)
			}
		}
	}
	var ids []crypto.ID
	for id, holders := range confirmed {
		if goal.MayEvict(placement.Holders(s.p.mesh.Roster(), holders)) {
			ids = append(ids, id)
		}
	}
	freed, err := s.p.private.Evict(ids)
	return freed, errors.Join(recordErr, err)
}

package push

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/transfer"
)

// join surveys the hosts that are not in the pass yet, and takes in those that
// answer. It follows claims that elections have moved to other hosts.
func (s *Pass) join(ctx context.Context, include func(crypto.DeviceID) bool) error {
	s.joining.Lock()
	defer s.joining.Unlock()
	next, err := s.p.tracked()
	next = append(next, s.p.mesh.Self())
	seen := s.placer.Hosts()
	for err == nil {
		var hosts []crypto.DeviceID
		for _, host := range next {
			if !slices.Contains(seen, host) && include(host) && isActive(s.p.mesh.Roster(), host) {
				hosts = append(hosts, host)
				seen = append(seen, host)
			}
		}
		if len(hosts) == 0 {
			break
		}
		next, err = s.surveyAll(ctx, hosts)
	}
	s.p.mesh.Locate(ctx, s.placer.Hosts())
	return err
}

// spotChecks is how many of its copies a host proves in each pass. A survey only reads
// the host's index, so this is what finds a disk that has lost its files.
const spotChecks = 2

// An expectation is what the ledger says that one host holds.
type expectation struct {
	digest digest.Set
	sample sample[crypto.ID]
}

// A sample keeps a few of the items that it is shown, each as likely as any other.
type sample[T any] struct {
	picks []T
	seen  int
}

func (s *sample[T]) consider(item T) {
	s.seen++
	if len(s.picks) < spotChecks {
		s.picks = append(s.picks, item)
	} else if i := rand.IntN(s.seen); i < spotChecks {
		s.picks[i] = item
	}
}

func (s *Pass) surveyAll(ctx context.Context, hosts []crypto.DeviceID) (wentTo []crypto.DeviceID, err error) {
	expected := make(map[crypto.DeviceID]*expectation, len(hosts))
	for _, host := range hosts {
		expected[host] = new(expectation)
	}
	err = s.p.private.Scan(space.Everything(), func(e space.Entry) bool {
		for _, host := range e.Holders {
			if x := expected[host]; x != nil {
				x.digest.Toggle(e.ID[0], e.ID)
				x.sample.consider(e.ID)
			}
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	fanout.Each(hosts, func(host crypto.DeviceID) error {
		moved, err := s.survey(ctx, host, expected[host])
		if err != nil && expected[host].sample.seen == 0 {
			s.placer.Fail(host, err) // It has no copies to be in doubt.
			return nil
		} else if err != nil {
			s.fail(host, err)
			return nil
		}
		s.placer.Add(host)
		mu.Lock()
		defer mu.Unlock()
		wentTo = append(wentTo, moved...)
		return nil
	})
	return wentTo, ctx.Err()
}

// survey makes the ledger agree with one host about what it holds for this
// device. When they agree already, it costs the same for any number of chunks.
func (s *Pass) survey(ctx context.Context, host crypto.DeviceID, expected *expectation) ([]crypto.DeviceID, error) {
	// The catalog goes first, so that the host's claims reflect every release.
	number, err := s.syncCatalog(ctx, host)
	if err != nil {
		return nil, err
	}
	found, err := s.p.client.Compare(ctx, host, transfer.Claimed, &expected.digest)
	if err != nil {
		return nil, err
	}
	if found.InDoubt {
		s.lostIndex.Store(host, s.rounds.Load())
	}
	for group := range slices.Chunk(found.Buckets, 64) { // A quarter of the list is in memory at most.
		if err := s.reconcile(ctx, host, group, number); err != nil {
			return nil, err
		}
	}
	if err := s.demandProofs(ctx, host, expected.sample.picks); err != nil {
		return nil, err
	}
	if host == s.p.mesh.Self() && len(found.Buckets) == 0 && expected.sample.seen == 0 {
		return found.WentTo, nil // It holds nothing for itself, which is not worth a write.
	}
	return found.WentTo, s.p.private.Confirm(host, space.Confirmation{Time: time.Now(), Number: number})
}

// syncCatalog gives a host the device's catalog, and returns the highest record number that
// it then has. If it lacked a record that it had confirmed, that counts as a bad copy.
func (s *Pass) syncCatalog(ctx context.Context, host crypto.DeviceID) (uint64, error) {
	synced, err := s.p.client.SyncOwnCatalog(ctx, host)
	if err != nil {
		return 0, err
	}
	confirmations, err := s.p.private.Confirmations()
	for firstLacking, readErr := range s.p.catalogs.Since(s.p.mesh.Self(), synced.Before) {
		if readErr == nil && firstLacking.Number <= confirmations[host].Number {
			s.countBad(host, 1)
		}
		break
	}
	return synced.Number, err
}

// reconcile corrects the ledger by a host's list of this device's chunks in some buckets.
func (s *Pass) reconcile(ctx context.Context, host crypto.DeviceID, buckets []byte, surveyed uint64) error {
	listed := map[crypto.ID]int64{}
	err := s.p.client.List(ctx, host, transfer.Claimed, buckets, func(notes []space.Note) error {
		for _, n := range notes {
			if slices.Contains(buckets, n.ID[0]) {
				listed[n.ID] = min(max(n.Size, 0), crypto.MaxSealed)
			}
		}
		return nil
	})
	var absent []crypto.ID
	for _, bucket := range buckets {
		if err != nil {
			return err
		}
		err = s.p.private.Scan(space.Bucket(bucket), func(e space.Entry) bool {
			if !slices.Contains(e.Holders, host) {
				return true
			}
			if _, held := listed[e.ID]; !held {
				absent = append(absent, e.ID)
			}
			delete(listed, e.ID)
			return true
		})
	}
	for part := range slices.Chunk(absent, 1<<14) {
		if err == nil {
			err = s.noteAbsent(ctx, host, part)
		}
	}
	var answers []space.Answer
	for id, size := range listed {
		answers = append(answers, space.Answer{Host: host, ID: id, Size: size, Held: true})
	}
	slices.SortFunc(answers, func(a, b space.Answer) int { return a.ID.Compare(b.ID) })
	for part := range slices.Chunk(answers, 1<<14) {
		if err == nil {
			err = s.p.private.RecordSurvey(part, surveyed)
		}
	}
	return err
}

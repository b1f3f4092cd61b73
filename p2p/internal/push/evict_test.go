package push

import (
	"os"
	"testing"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/internal/swarm"
)

func TestEvictionRestsOnWhatEveryHostSaysNow(t *testing.T) {
	for name, c := range map[string]struct {
		// happen comes after the survey, so the ledger still lists every copy.
		happen  func(*backedUp)
		evicted bool
	}{
		"all confirm":                 {func(*backedUp) {}, true},
		"one falls silent":            {func(b *backedUp) { must.Do(b.hosts[0].Close()) }, false},
		"one has lost a single chunk": {func(b *backedUp) { must.Do(os.Remove(b.hosts[0].Path(b.ids[0]))) }, false},
		"one is in doubt":             {func(b *backedUp) { b.doubts.raise(b.hosts[0].Self(), swarm.LostCopy, crypto.ID{}) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBackedUp(t, 2, 10)
			b.inPass(func(s *Pass) {
				c.happen(b)
				b.private.SetLimits(space.Limits{})
				must.Do(s.evict(t.Context(), 0, true))
			})
			if left := must.Get(b.private.Usage()).Chunks; c.evicted && left != 0 || !c.evicted && left != 10 {
				t.Errorf("%d of 10 chunks are left", left)
			}
		})
	}
}

func TestABackupDoesNotRelyOnAHostInDoubt(t *testing.T) {
	b := newBackedUp(t, 1, 1)
	entries, _, err := b.private.Entries(b.ids)
	must.Do(err)
	b.inPass(func(s *Pass) {
		before := s.Reliable(entries[0])
		b.doubts.raise(b.hosts[0].Self(), swarm.LostCopy, crypto.ID{})
		if !before || s.Reliable(entries[0]) {
			t.Errorf("before the doubt: %t; after: %t", before, s.Reliable(entries[0]))
		}
	})
}

package forward

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/transfer"
)

var ann, bob, north, south = crypto.DeviceID{1}, crypto.DeviceID{2}, crypto.DeviceID{3}, crypto.DeviceID{4}

// orderOf is for one chunk, whose size tells the orders apart.
func orderOf(claimant crypto.DeviceID, rank uint64, size int64, to ...crypto.DeviceID) transfer.Order {
	return transfer.Order{Terms: transfer.Terms{Claimant: claimant, Rank: rank}, Items: []transfer.Item{{Size: size, To: to}}}
}

func reopened(q *queue) *queue {
	again := newQueue(q.dir)
	again.load()
	return again
}

func TestClaimantsTakeTurnsAndTheLatestBackupGoesFirst(t *testing.T) {
	q := newQueue(t.TempDir())
	for _, order := range []transfer.Order{orderOf(ann, 1, 10, north), orderOf(ann, 1, 11, north), orderOf(ann, 2, 20, north),
		orderOf(bob, 1, 30, north), orderOf(bob, 9, 40, south)} {
		must.Do(q.add(order.Claimant, order))
	}
	q = reopened(q)
	var sizes []int64
	for next := q.next([]crypto.DeviceID{north}); next != nil; next = q.next([]crypto.DeviceID{north}) {
		sizes = append(sizes, next.bytes)
	}
	if !slices.Equal(sizes, []int64{20, 30, 10, 11}) {
		t.Errorf("the orders came as %v", sizes)
	}
}

func TestWhatIsLeftOfAnOrderIsKeptUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQueue(t.TempDir())
		must.Do(q.add(ann, orderOf(ann, 1, 10, north, south)))
		taken := q.next([]crypto.DeviceID{north})
		file := must.Get(q.read(taken))
		file.Order.Items[0].To = []crypto.DeviceID{south}
		must.Do(q.finish(taken, file))
		must.Do(os.WriteFile(filepath.Join(q.dir, "7"), []byte("damaged"), 0o600))

		q = reopened(q)
		if got := q.backlogs([]crypto.DeviceID{north}, nil)[ann]; got != (transfer.Backlog{Waiting: 10}) || q.next([]crypto.DeviceID{north}) != nil {
			t.Fatalf("its backlog is %+v", got)
		}
		time.Sleep(orderLasts + time.Hour)
		must.Do(q.finish(q.next(nil), orderFile{}))
		if left := must.Get(os.ReadDir(q.dir)); len(left) > 0 {
			t.Errorf("%v are left", left)
		}
	})
}

func TestOneMemberCannotFillTheQueue(t *testing.T) {
	q := newQueue(t.TempDir())
	q.limit = 4
	var full []bool
	for _, from := range []crypto.DeviceID{ann, ann, ann, bob, bob, south} {
		full = append(full, errors.Is(q.add(from, orderOf(ann, 1, 10, north)), transfer.ErrFull))
	}
	if !slices.Equal(full, []bool{false, false, true, false, false, true}) {
		t.Errorf("refused: %v", full)
	}
}

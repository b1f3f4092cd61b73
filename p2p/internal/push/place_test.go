package push

import (
	"errors"
	"testing"
	"time"

	"kith/backup/space"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
	"kith/p2p/internal/wire"
)

func TestEachChunkIsSentKTimesAndNeverAgain(t *testing.T) {
	withLaptop(t, []int{1, 2, 3, 4}, func(t *testing.T, l *laptop) {
		chunks := swarmtest.Chunks(12)
		l.backUp(chunks)
		sent, total := l.push().Progress()
		l.wantEachOn(2, chunks, l.hosts)
		if want := 2 * 12 * chunks[0].Size(); sent != want || total != want {
			t.Errorf("it sent %d bytes of %d, want %d", sent, total, want)
		}
		if sent, _ := l.push().Progress(); sent != 0 {
			t.Errorf("the next pass sent %d bytes", sent)
		}
	})
}

func TestCopiesGoToDifferentOwners(t *testing.T) {
	withLaptop(t, []int{1, 1, 1, 2}, func(_ *testing.T, l *laptop) {
		chunks := swarmtest.Chunks(12)
		l.backUp(chunks)
		l.push()
		l.wantEachOn(1, chunks, l.hosts[:3])
		l.wantEachOn(1, chunks, l.hosts[3:])
	})
}

func TestHostsThatAreFullOrOffArePassedOver(t *testing.T) {
	withLaptop(t, []int{1, 2, 3, 4}, func(t *testing.T, l *laptop) {
		full, off := l.hosts[0], l.hosts[1]
		full.Public.SetLimits(space.Limits{})
		off.SwitchOff()
		chunks := swarmtest.Chunks(30) // So many that the full host is sure to be picked for one.
		l.backUp(chunks)
		failures := l.push().Failures()
		l.wantEachOn(2, chunks, l.hosts[2:])
		if len(failures) != 2 || !errors.Is(failures[full.Self()], transfer.ErrFull) || !errors.Is(failures[off.Self()], wire.ErrOffline) {
			t.Errorf("the failures are %v", failures)
		}
	})
}

func TestScarceRoomGoesToTheChunksWithFewestCopies(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(t *testing.T, l *laptop) {
		first, second := l.hosts[0], l.hosts[1]
		older, newer := swarmtest.Chunks(8), swarmtest.Chunks(8)
		second.SwitchOff()
		l.backUp(older)
		l.push()

		first.SwitchOff()
		second.SwitchOn()
		second.Public.SetLimits(space.Limits{Bytes: must.Get(first.Public.Usage()).Bytes})
		l.backUp(newer)
		l.push()
		if got := second.Count(newer); got != len(newer) {
			t.Errorf("only %d of the chunks with no copy got one, and %d got a second", got, second.Count(older))
		}
	})
}

func TestAnAbsentHostIsReplacedOnlyAfterItsGracePeriod(t *testing.T) {
	withLaptop(t, []int{1, 2, 3}, func(_ *testing.T, l *laptop) {
		away, spare := l.hosts[0], l.hosts[2:]
		spare[0].SwitchOff()
		chunks := swarmtest.Chunks(4)
		l.backUp(chunks)
		l.push()
		spare[0].SwitchOn()
		away.SwitchOff()

		time.Sleep(awayGrace - time.Minute)
		l.push()
		l.wantEachOn(0, chunks, spare)
		time.Sleep(2 * time.Minute)
		l.push()
		l.wantEachOn(1, chunks, spare)
	})
}

func TestEvictionStopsAtTheLimitAndTakesListingsLast(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(t *testing.T, l *laptop) {
		chunks := swarmtest.Chunks(12)
		contents, listings := chunks[:8], chunks[8:]
		l.backUp(contents, listings...)
		l.private.SetLimits(space.Limits{Bytes: must.Get(l.private.Usage()).Bytes / 2})
		l.push()
		if left := must.Get(l.private.Usage()).Chunks; left != 6 {
			t.Errorf("%d chunks are left where 6 fit", left)
		}
		for _, listing := range listings {
			if _, err := l.private.Get(t.Context(), listing.ID()); err != nil {
				t.Errorf("a listing went before the contents: %v", err)
			}
		}

		l.hosts[0].SwitchOff()
		source := l.Source(nil)
		for _, c := range contents {
			if _, err := source.Get(t.Context(), c.ID()); err != nil {
				t.Errorf("an evicted chunk does not come back: %v", err)
			}
		}
	})
}

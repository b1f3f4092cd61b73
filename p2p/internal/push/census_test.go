package push

import (
	"slices"
	"testing"
	"time"

	"kith/backup/space"
	"kith/p2p/internal/swarmtest"
)

// figures are the parts of a census that a verdict rests on.
type figures struct {
	safe                    bool
	least, online, survives int
	short, missing          int64
}

func (l *laptop) wantCensus(when string, want figures) {
	l.t.Helper()
	c := l.census()
	if got := (figures{c.Safe(), c.Least, c.Online, c.Survives, c.Short.Chunks, c.Missing.Chunks}); got != want {
		l.t.Errorf("%s: got %+v, want %+v", when, got, want)
	}
}

func TestTheCensusFollowsHostsAsTheyGo(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(_ *testing.T, l *laptop) {
		l.backUp(swarmtest.Chunks(5))
		l.push()
		l.wantCensus("after a pass", figures{safe: true, least: 2, online: 2, survives: 2})

		l.private.SetLimits(space.Limits{})
		l.push()
		l.wantCensus("with no local copy", figures{safe: true, least: 2, online: 2, survives: 1})

		l.hosts[0].SwitchOff()
		time.Sleep(awayGrace - time.Minute)
		l.push()
		l.wantCensus("within the grace period", figures{safe: true, least: 2, online: 1, survives: 1})

		time.Sleep(2 * time.Minute)
		l.wantCensus("after the grace period", figures{least: 1, online: 1, short: 5})

		l.hosts[1].Leave()
		l.wantCensus("when the other host has left", figures{short: 5, missing: 5})

		l.hosts[0].SwitchOn()
		l.push()
		l.wantCensus("when the only host is back", figures{safe: true, least: 1, online: 1})
	})
}

func TestASnapshotIsNotSafeUntilTheHostsHaveItsRecord(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(t *testing.T, l *laptop) {
		l.backUp(swarmtest.Chunks(3))
		l.push()
		l.backUp(nil)
		if c := l.census(); c.Safe() || !c.CatalogShort || c.Short.Chunks != 0 {
			t.Errorf("before the record is sent: %+v", c)
		}
		l.push()
		l.wantCensus("after it is sent", figures{safe: true, least: 2, online: 2, survives: 2})
	})
}

func TestTheCensusCountsByCopiesAndByHost(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(t *testing.T, l *laptop) {
		l.backUp(swarmtest.Chunks(3))
		l.push()
		l.hosts[1].SwitchOff()
		l.backUp(swarmtest.Chunks(2))
		l.push()
		l.backUp(swarmtest.Chunks(1))

		c := l.census()
		if !slices.Equal(c.ByCopies, []int64{1, 2, 3}) || c.All.Chunks != 6 || c.Short.Chunks != 3 {
			t.Errorf("got %+v", c)
		}
		if on, off := c.ByHost[l.hosts[0].Self()], c.ByHost[l.hosts[1].Self()]; on.Chunks != 5 || off.Chunks != 3 {
			t.Errorf("the hosts have %d and %d chunks", on.Chunks, off.Chunks)
		}
	})
}

func TestTheCensusSeesACopyComeHomeBetweenPasses(t *testing.T) {
	withLaptop(t, []int{1, 2}, func(t *testing.T, l *laptop) {
		chunks := swarmtest.Chunks(3)
		l.backUp(chunks)
		l.push()
		if c := l.census(); c.Elsewhere != 2 {
			t.Fatalf("after a pass: %+v", c)
		}
		l.self.Public.SetLimits(space.Limits{Bytes: 1 << 30})
		l.self.Store(l.self.Self(), chunks[:1]) // Either host may now delete its copy.
		if c := l.census(); c.Elsewhere != 1 || !c.Safe() {
			t.Errorf("with a copy on the laptop: %+v", c)
		}
	})
}

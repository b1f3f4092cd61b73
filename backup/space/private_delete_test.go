package space

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/must"
)

func (l *laptop) confirm(c crypto.Chunk) {
	must.Pass(l.t, l.Record([]Answer{{Host: fellow, ID: c.ID(), Size: c.Size(), Held: true}}))
}

func TestEvictKeepsAReleasedChunkForItsUndoWindow(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	must.Get(l.Release(nil, nothingNeeded))
	if holders := must.Get(l.entry(c.ID())).Holders; len(holders) > 0 {
		t.Errorf("a released chunk still has the holders %v", holders)
	}
	must.Pass(t, l.change(idsOf(c), func(e *Entry) { e.Holders = []crypto.DeviceID{fellow} }))
	must.Get(l.Evict(idsOf(c)))
	if !l.has(c) {
		t.Error("it was evicted")
	}
}

func TestEvictCountsAChunkOnce(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	if freed := must.Get(l.Evict(idsOf(c, c))); freed != (Usage{1, c.Size()}) {
		t.Errorf("freed %+v", freed)
	}
}

func TestEvictKeepsAFileThatItCannotMark(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	must.Pass(t, os.Mkdir(filepath.Join(l.home, "private", "staging", c.ID().String()+".out"), 0o700))
	if _, err := l.Evict(idsOf(c)); err == nil || !l.has(c) || !must.Get(l.entry(c.ID())).Local {
		t.Errorf("the file or its entry has gone: %v", err)
	}
}

func TestEvictWaitsForThoseWhoAreStoring(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	whileItWaitsFor(t, &l.deletion, func() { must.Get(l.Evict(idsOf(c))) }, func() {
		must.Pass(t, l.change(idsOf(c), func(e *Entry) { e.Holders = nil }))
	})
	if !l.has(c) {
		t.Error("the only copy was evicted")
	}
}

func TestPrivateExpireKeepsWhatABackupAskedFor(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	must.Get(l.Release(nil, nothingNeeded))
	run := l.Begin(held)
	must.Get(run.Keep(c.ID()))
	must.Get(l.Expire(0))
	if !l.has(c) {
		t.Error("it was deleted during the backup")
	}
	run.Close()
	if freed := must.Get(l.Expire(0)); l.has(c) || freed != (Usage{1, c.Size()}) {
		t.Errorf("after the backup, freed %+v", freed)
	}
}

func TestPrivateExpireKeepsAChunkClaimedAfterItsScan(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	must.Get(l.Release(nil, nothingNeeded))
	whileItWaitsFor(t, &l.deletion, func() { must.Get(l.Expire(0)) }, func() {
		must.Pass(t, l.change(idsOf(c), func(e *Entry) { e.want(3) }))
	})
	if !l.has(c) {
		t.Error("it was deleted")
	}
}

func TestUndoWindowRunsFromTheFirstRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, c := newLaptop(t), chunkOf("x")
		l.backUp(c)
		time.Sleep(10 * time.Hour)
		must.Get(l.Release(nil, nothingNeeded))
		time.Sleep(time.Hour - time.Second)
		must.Get(l.Release(nil, nothingNeeded))
		must.Get(l.Expire(time.Hour))
		if !l.has(c) {
			t.Fatal("the window ended early")
		}
		time.Sleep(time.Second)
		must.Get(l.Expire(time.Hour))
		if l.has(c) {
			t.Error("the second release opened the window again")
		}
	})
}

func TestReleaseKeepsWhatSnapshotsNeed(t *testing.T) {
	l, needed, unneeded := newLaptop(t), chunkOf("needed"), chunkOf("unneeded")
	l.backUp(needed, unneeded)
	must.Pass(t, l.MarkUntidy())
	must.Get(l.Release(nil, func(need func(crypto.ID)) error {
		need(needed.ID())
		return nil
	}))

	if got := l.released(); !slices.Equal(got, idsOf(unneeded)) || must.Get(l.Untidy()) {
		t.Errorf("released %v, and untidy is %v", got, must.Get(l.Untidy()))
	}
}

func TestReleaseSparesTheOnlyBackupThatEndsDuringIt(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	must.Pass(t, l.MarkUntidy())
	must.Get(l.Release(nil, func(func(crypto.ID)) error {
		l.backUp(c)
		return nil
	}))

	if got := l.released(); got != nil {
		t.Errorf("released %v", got)
	}
	if !must.Get(l.Untidy()) {
		t.Error("nothing will look at the spared chunk again")
	}
	if head := must.Get(l.owner.Head()); head != 1 {
		t.Errorf("the catalog has %d records for one snapshot and no release", head)
	}
}

func TestReleaseSparesAChunkThatIsUsedAfterItsScan(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	whileItWaitsFor(t, &l.deletion, func() { must.Get(l.Release(nil, nothingNeeded)) }, func() { l.inUse.add(c.ID()) })
	if got := l.released(); got != nil {
		t.Errorf("released %v", got)
	}
}

func TestForgetDuringAReleaseLeavesTheSpaceUntidy(t *testing.T) {
	l := newLaptop(t)
	must.Pass(t, l.MarkUntidy())
	must.Get(l.Release(nil, func(func(crypto.ID)) error { return l.MarkUntidy() }))
	if !must.Get(l.Untidy()) {
		t.Error("the later mark was lost")
	}
}

func TestMarkThatIsSubtractedTwiceHidesNoLaterOne(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	run := l.Begin(held)
	defer run.Close()
	must.Pass(t, run.Put(t.Context(), c, false))
	must.Get(run.Flush())
	must.Get(l.Release(nil, func(need func(crypto.ID)) error {
		need(c.ID())
		return run.Recorded()
	}))

	must.Pass(t, l.MarkUntidy())
	if !must.Get(l.Untidy()) {
		t.Error("the later mark was lost")
	}
}

func TestCloneReleasesNothing(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	clone := l.owner.clone(t)
	clone.snapshot()
	must.Pass(t, l.owner.Add(clone.records()[0]))
	if _, err := l.Release(nil, nothingNeeded); !errors.Is(err, catalog.ErrCloned) || !must.Get(l.entry(c.ID())).wanted() {
		t.Errorf("%v, and the ledger has %+v", err, must.Get(l.entry(c.ID())))
	}
}

func TestNoReleaseIsSignedUnlessTheLedgerHasIt(t *testing.T) {
	l := newLaptop(t)
	l.backUp(chunkOf("x"))
	var err error
	whileItWaitsFor(t, &l.deletion, func() { _, err = l.Release(nil, nothingNeeded) }, func() { l.index.commitUnknown.Store(true) })
	if !errors.Is(err, errCommitUnknown) || l.released() != nil {
		t.Errorf("%v, and released %v", err, l.released())
	}
}

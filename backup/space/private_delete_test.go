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
)

func (l *laptop) confirm(c crypto.Chunk) {
	check(l.t, l.Record([]Answer{{Host: fellow, ID: c.ID(), Size: c.Size(), Held: true}}))
}

func TestEvictKeepsAReleasedChunkForItsUndoWindow(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	must(l.Release(nil, nothingNeeded))
	if holders := must(l.entry(c.ID())).Holders; len(holders) > 0 {
		t.Errorf("a released chunk still has the holders %v", holders)
	}
	check(t, l.change(idsOf(c), func(e *Entry) { e.Holders = []crypto.DeviceID{fellow} }))
	must(l.Evict(idsOf(c)))
	if !l.has(c) {
		t.Error("it was evicted")
	}
}

func TestEvictCountsAChunkOnce(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	if freed := must(l.Evict(idsOf(c, c))); freed != (Usage{1, c.Size()}) {
		t.Errorf("freed %+v", freed)
	}
}

func TestEvictKeepsAFileThatItCannotMark(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	check(t, os.Mkdir(filepath.Join(l.home, "private", "staging", c.ID().String()+".out"), 0o700))
	if _, err := l.Evict(idsOf(c)); err == nil || !l.has(c) || !must(l.entry(c.ID())).Local {
		t.Errorf("the file or its entry has gone: %v", err)
	}
}

func TestEvictWaitsForThoseWhoAreStoring(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	l.confirm(c)
	whileItWaitsFor(t, &l.deletion, func() { must(l.Evict(idsOf(c))) }, func() {
		check(t, l.change(idsOf(c), func(e *Entry) { e.Holders = nil }))
	})
	if !l.has(c) {
		t.Error("the only copy was evicted")
	}
}

func TestPrivateExpireKeepsWhatABackupAskedFor(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	must(l.Release(nil, nothingNeeded))
	run := l.Begin(held)
	must(run.Keep(c.ID()))
	must(l.Expire(0))
	if !l.has(c) {
		t.Error("it was deleted during the backup")
	}
	run.Close()
	if freed := must(l.Expire(0)); l.has(c) || freed != (Usage{1, c.Size()}) {
		t.Errorf("after the backup, freed %+v", freed)
	}
}

func TestPrivateExpireKeepsAChunkClaimedAfterItsScan(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	must(l.Release(nil, nothingNeeded))
	whileItWaitsFor(t, &l.deletion, func() { must(l.Expire(0)) }, func() {
		check(t, l.change(idsOf(c), func(e *Entry) { e.want(3) }))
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
		must(l.Release(nil, nothingNeeded))
		time.Sleep(time.Hour - time.Second)
		must(l.Release(nil, nothingNeeded))
		must(l.Expire(time.Hour))
		if !l.has(c) {
			t.Fatal("the window ended early")
		}
		time.Sleep(time.Second)
		must(l.Expire(time.Hour))
		if l.has(c) {
			t.Error("the second release opened the window again")
		}
	})
}

func TestReleaseKeepsWhatSnapshotsNeed(t *testing.T) {
	l, needed, unneeded := newLaptop(t), chunkOf("needed"), chunkOf("unneeded")
	l.backUp(needed, unneeded)
	check(t, l.MarkUntidy())
	must(l.Release(nil, func(need func(crypto.ID)) error {
		need(needed.ID())
		return nil
	}))
	if got := l.released(); !slices.Equal(got, idsOf(unneeded)) || must(l.Untidy()) {
		t.Errorf("released %v, and untidy is %v", got, must(l.Untidy()))
	}
}

func TestReleaseSparesTheOnlyBackupThatEndsDuringIt(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	check(t, l.MarkUntidy())
	must(l.Release(nil, func(func(crypto.ID)) error {
		l.backUp(c)
		return nil
	}))
	if got := l.released(); got != nil {
		t.Errorf("released %v", got)
	}
	if !must(l.Untidy()) {
		t.Error("nothing will look at the spared chunk again")
	}
	if head := must(l.owner.Head()); head != 1 {
		t.Errorf("the catalog has %d records for one snapshot and no release", head)
	}
}

func TestReleaseSparesAChunkThatIsUsedAfterItsScan(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	whileItWaitsFor(t, &l.deletion, func() { must(l.Release(nil, nothingNeeded)) }, func() { l.inUse.add(c.ID()) })
	if got := l.released(); got != nil {
		t.Errorf("released %v", got)
	}
}

func TestForgetDuringAReleaseLeavesTheSpaceUntidy(t *testing.T) {
	l := newLaptop(t)
	check(t, l.MarkUntidy())
	must(l.Release(nil, func(func(crypto.ID)) error { return l.MarkUntidy() }))
	if !must(l.Untidy()) {
		t.Error("the later mark was lost")
	}
}

func TestMarkThatIsSubtractedTwiceHidesNoLaterOne(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	run := l.Begin(held)
	defer run.Close()
	check(t, run.Put(t.Context(), c, false))
	must(run.Flush())
	must(l.Release(nil, func(need func(crypto.ID)) error {
		need(c.ID())
		return run.Recorded()
	}))
	check(t, l.MarkUntidy())
	if !must(l.Untidy()) {
		t.Error("the later mark was lost")
	}
}

func TestCloneReleasesNothing(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	clone := l.owner.clone(t)
	clone.snapshot()
	check(t, l.owner.Add(clone.records()[0]))
	if _, err := l.Release(nil, nothingNeeded); !errors.Is(err, catalog.ErrCloned) || !must(l.entry(c.ID())).wanted() {
		t.Errorf("%v, and the ledger has %+v", err, must(l.entry(c.ID())))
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

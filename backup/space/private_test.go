package space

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
)

type laptop struct {
	*Private
	owner owner
	t     *testing.T
	home  string
}

func newLaptop(t *testing.T) *laptop {
	l := &laptop{owner: newOwner(t), t: t, home: t.TempDir()}
	l.open()
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func (l *laptop) open() { l.Private = must.Get(OpenPrivate(l.home, l.owner.Store)) }

func held(e Entry) bool { return len(e.Holders) > 0 }

func (l *laptop) backUp(chunks ...crypto.Chunk) {
	run := l.Begin(held)
	defer run.Close()
	for _, c := range chunks {
		must.Pass(l.t, run.Put(l.t.Context(), c, false))
	}
	must.Get(run.Flush())
	l.owner.snapshot()
	must.Pass(l.t, run.Recorded())
}

func (l *laptop) has(c crypto.Chunk) bool { return exists(fileOf(l.home, "private", c)) }

func (l *laptop) released() (ids []crypto.ID) {
	for _, record := range l.owner.records() {
		ids = append(ids, record.Releases...)
	}
	return ids
}

func nothingNeeded(func(crypto.ID)) error { return nil }

func TestReleaseSparesWhatBackupsUse(t *testing.T) {
	l := newLaptop(t)
	running, ended, unused := chunkOf("running"), chunkOf("ended"), chunkOf("unused")
	l.backUp(running, ended, unused)
	run := l.Begin(held)
	must.Get(run.Keep(running.ID()))
	must.Get(l.Release(nil, func(func(crypto.ID)) error {
		l.backUp(ended)
		return nil
	}))

	if got := l.released(); !slices.Equal(got, []crypto.ID{unused.ID()}) {
		t.Fatalf("released %v", got)
	}

	// A backup that wants a chunk after its release must claim it under a later number.
	if must.Get(run.Keep(unused.ID())) {
		t.Fatal("a released chunk can be relied on")
	}
	must.Pass(t, run.Put(t.Context(), unused, false))
	run.Close()
	if entries, head, _ := l.Entries([]crypto.ID{unused.ID()}); entries[0].Number <= head {
		t.Errorf("claimed under %d, released under %d", entries[0].Number, head)
	}
	if must.Get(l.Expire(0)); !l.has(unused) || !l.has(running) {
		t.Error("a chunk in use was deleted")
	}
}

func TestUnreadableListingStopsARelease(t *testing.T) {
	l, unreadable := newLaptop(t), errors.New("unreadable")
	l.backUp(chunkOf("x"))
	must.Pass(t, l.MarkUntidy())
	if _, err := l.Release(nil, func(func(crypto.ID)) error { return unreadable }); !errors.Is(err, unreadable) || l.released() != nil || !must.Get(l.Untidy()) {
		t.Errorf("%v, and released %v", err, l.released())
	}
}

func TestUndoWindowBetweenRunsFromCron(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		l, c := newLaptop(t), chunkOf("x")
		l.backUp(c)
		must.Get(l.Release(nil, nothingNeeded))
		runAfter := func(gap time.Duration) {
			must.Pass(t, l.Close())
			time.Sleep(gap)
			l.open()
			l.backUp(chunkOf(time.Now().String()))
			must.Get(l.Expire(7 * day))
		}
		runAfter(20 * 365 * day)
		for range 6 {
			if runAfter(day); !l.has(c) {
				t.Fatal("a jump of the clock ended the window early")
			}
		}
		if runAfter(day); l.has(c) {
			t.Error("the window never ends")
		}
	})
}

func TestChunkThatNobodyConfirmsIsSealedAgain(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	ids := []crypto.ID{c.ID()}
	if must.Get(l.Evict(ids)); !l.has(c) {
		t.Fatal("the only copy was evicted")
	}
	must.Pass(t, l.Record([]Answer{{fellow, c.ID(), c.Size(), true}}))
	must.Get(l.Evict(ids))
	run := l.Begin(held)
	defer run.Close()
	if l.has(c) || !must.Get(run.Keep(c.ID())) {
		t.Fatal("a confirmed chunk should be evicted and still relied on")
	}
	must.Pass(t, l.Record([]Answer{{Host: fellow, ID: c.ID()}}))
	if must.Get(run.Keep(c.ID())) {
		t.Error("a chunk that is nowhere is relied on")
	}
}

func TestLedgerIsRebuilt(t *testing.T) {
	l, c := newLaptop(t), chunkOf("x")
	l.backUp(c)
	must.Pass(t, errors.Join(l.Close(), os.Remove(filepath.Join(l.home, "private.db"))))
	l.open()
	if !must.Get(l.Partial()) || must.Get(l.Usage()) != (Usage{1, c.Size()}) {
		t.Errorf("usage %+v", must.Get(l.Usage()))
	}
	must.Pass(t, errors.Join(l.Close(), os.RemoveAll(filepath.Join(l.home, "private"))))
	l.open()
	run := l.Begin(held)
	defer run.Close()
	if must.Get(run.Keep(c.ID())) || must.Get(l.Usage()) != (Usage{}) {
		t.Error("chunks that were deleted by hand are relied on")
	}
}

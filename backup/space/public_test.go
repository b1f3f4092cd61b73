package space

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/digest"
	"kith/crypto"
	"kith/internal/must"
)

type host struct {
	*Public
	t    *testing.T
	home string
}

func openHost(t *testing.T, home string) *host {
	p := must.Get(OpenPublic(home, self))
	p.SetLimits(Limits{Bytes: 1 << 30})
	t.Cleanup(func() { _ = p.Close() })
	return &host{p, t, home}
}

func (h *host) restart() *host {
	must.Pass(h.t, h.Close())
	return openHost(h.t, h.home)
}

func anyone(Note) bool { return true }

// store reports whether the host holds the chunk afterwards.
func (h *host) store(c crypto.Chunk, n Note) bool {
	intake := must.Get(h.Offer(context.Background(), fellow, []Note{n}, anyone))
	defer intake.Close()
	if len(intake.Wanted()) > 0 {
		must.Pass(h.t, intake.Add(c))
	}
	return must.Get(intake.Commit())[0].HeldBy(self)
}

func (h *host) has(c crypto.Chunk) bool { return exists(fileOf(h.home, "public", c)) }

func (h *host) hears(o owner) {
	must.Pass(h.t, h.ApplyReleases(o.Store, o.id, func([]crypto.DeviceID) ([]crypto.DeviceID, bool) { return nil, false }))
}

func (h *host) releases(o owner, c crypto.Chunk) {
	must.Pass(h.t, o.Release([]crypto.ID{c.ID()}, nil))
	h.hears(o)
}

func TestChunkLivesUntilItsLastClaimAndTheUndoWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const window = 7 * 24 * time.Hour
		h, a, b, c := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("shared")
		a.snapshot()
		b.snapshot()
		h.store(c, a.claims(c, 1))
		must.Get(h.Merge(b.id, []Note{b.claims(c, 1)}))
		survives := func(why string, wait time.Duration) {
			t.Helper()
			time.Sleep(wait)
			if must.Get(h.Expire(window)); !h.has(c) {
				t.Fatal("deleted although " + why)
			}
		}
		h.releases(a, c)
		survives("another device claims it, however silently", 100*window)
		h.releases(b, c)
		survives("the window is open", window-time.Hour)

		must.Pass(t, h.Close())
		time.Sleep(100 * window) // Or the clock jumps while it is off.
		h = openHost(t, h.home)
		survives("the host has not run for a whole window", 0)
		time.Sleep(time.Hour / 2)
		h = h.restart() // Short runs add up.
		time.Sleep(time.Hour / 2)
		if freed := must.Get(h.Expire(window)); h.has(c) || freed != (Usage{1, c.Size()}) || must.Get(h.Usage()) != (Usage{}) {
			t.Fatalf("freed %+v", freed)
		}

		if h.store(c, a.claims(c, 1)) {
			t.Error("a host that slept through the releases brought it back")
		}
		h.store(c, a.claims(c, 3))
		survives("it was claimed anew", 2*window)
	})
}

func TestOnlyASignedRecordReleases(t *testing.T) {
	h, a, b, c := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("x")
	h.store(c, a.claims(c, 1))
	hearsay := a.claims(c, 99)
	hearsay.Claims[0].Released = true
	must.Get(h.Merge(fellow, []Note{hearsay}))
	must.Pass(t, h.Correct(fellow, []Note{hearsay}))

	// Nor may one device speak for another, until the roster has retired that one.
	must.Pass(t, b.Release([]crypto.ID{c.ID()}, []crypto.DeviceID{a.id}))
	h.hears(b)
	if must.Get(h.Expire(0)); !h.has(c) {
		t.Fatal("the chunk was deleted")
	}
	must.Pass(t, h.ApplyReleases(b.Store, b.id, func(named []crypto.DeviceID) ([]crypto.DeviceID, bool) { return named, true }))
	if must.Get(h.Expire(0)); h.has(c) {
		t.Fatal("a retired device's claim was not released")
	}
}

func TestDropKeepsWhatWasNotHandedOver(t *testing.T) {
	h, a, b, c := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("x")
	h.store(c, a.claims(c, 1))
	handover := func() []Handover {
		return []Handover{{c.ID(), must.Get(h.Notes([]crypto.ID{c.ID()}))[0].Claims, []crypto.DeviceID{fellow}}}
	}
	stale := handover()
	must.Get(h.Merge(b.id, []Note{b.claims(c, 1)}))
	if len(must.Get(h.Drop(stale))) != 0 || !h.has(c) {
		t.Fatal("a claim that came in mid-handover was lost")
	}
	if len(must.Get(h.Drop(handover()))) != 1 || h.has(c) || !slices.Equal(must.Get(h.Tally(b.id)).WentTo, []crypto.DeviceID{fellow}) {
		t.Fatal("a whole handover did not drop the chunk and note where it went")
	}

	a.snapshot()
	h.store(c, a.claims(c, 1))
	h.releases(a, c)
	if len(must.Get(h.Drop(handover()))) != 0 {
		t.Error("a chunk was handed over in its undo window")
	}
}

func TestLimitCountsOffersUnderWay(t *testing.T) {
	h, a := openHost(t, t.TempDir()), newOwner(t)
	first, second := chunkOf("one"), chunkOf("two")
	h.SetLimits(Limits{Bytes: first.Size() + 1})
	intake := must.Get(h.Offer(t.Context(), a.id, []Note{a.claims(first, 1)}, anyone))
	if h.store(second, a.claims(second, 1)) {
		t.Error("reserved room was given away")
	}
	if intake.Add(second) == nil {
		t.Error("a chunk that was not offered was taken")
	}
	must.Pass(t, intake.Add(first))
	intake.Close()
	if h.has(first) || !h.store(second, a.claims(second, 1)) {
		t.Error("an abandoned offer left something behind")
	}
	h.SetLimits(Limits{Bytes: 1 << 30, MinFree: 1 << 60})
	if h.store(first, a.claims(first, 1)) {
		t.Error("the floor of free disk was ignored")
	}
}

func TestSecondSenderWaitsForTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
		first, second := must.Get(h.Offer(t.Context(), a.id, []Note{a.claims(c, 1)}, anyone)), make(chan *Intake)
		go func() { second <- must.Get(h.Offer(t.Context(), fellow, []Note{a.claims(c, 1)}, anyone)) }()
		synctest.Wait()
		must.Pass(t, first.Add(c))
		must.Get(first.Commit())
		first.Close()
		if intake := <-second; len(intake.Wanted()) != 0 {
			t.Error("the chunk would be sent twice")
		}
	})
}

func TestCrashBetweenFileAndIndex(t *testing.T) {
	h, a := openHost(t, t.TempDir()), newOwner(t)
	listed, unlisted := chunkOf("acknowledged"), chunkOf("not yet")
	h.store(listed, a.claims(listed, 1))
	staged := func(c crypto.Chunk, suffix string) string {
		return filepath.Join(h.home, "public", "staging", c.ID().String()+suffix)
	}
	must.Pass(t, os.Rename(fileOf(h.home, "public", listed), staged(listed, ".1")))
	must.Pass(t, os.WriteFile(staged(listed, ".2"), listed.Bytes()[:9], 0o600))
	must.Pass(t, os.WriteFile(staged(unlisted, ".1"), unlisted.Bytes(), 0o600))
	h = h.restart()
	if _, err := h.Get(listed.ID()); err != nil || h.has(unlisted) || len(must.Get(os.ReadDir(filepath.Dir(staged(listed, ""))))) != 0 {
		t.Errorf("after the restart: %v", err)
	}
}

func TestDamagedChunkIsNotConfirmedButKeepsItsClaims(t *testing.T) {
	h, a, b, c := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("x")
	h.store(c, a.claims(c, 1))
	must.Pass(t, os.Truncate(fileOf(h.home, "public", c), 5))
	if must.Get(h.Merge(b.id, []Note{b.claims(c, 1)}))[0].HeldBy(self) || must.Get(h.Tally(a.id)).Chunks != 0 {
		t.Fatal("a cut-off file was confirmed")
	}
	if h.store(c, Note{ID: c.ID(), Size: c.Size()}); must.Get(h.Tally(a.id)).Chunks != 1 {
		t.Error("mending it lost the claim")
	}
}

// On a disk too full for the index, Expire deletes a file and leaves its entry.
func TestChunkThatExpiresWhileItIsClaimedIsNotConfirmed(t *testing.T) {
	for name, claim := range map[string]func(h *host, n Note, expire func()){
		"by an offer": func(h *host, n Note, expire func()) {
			intake := must.Get(h.Offer(context.Background(), fellow, []Note{n}, anyone))
			defer intake.Close()
			expire()
			must.Get(intake.Commit())
		},
		"by a fellow's answer": func(h *host, n Note, expire func()) {
			expire()
			n.Holders = []crypto.DeviceID{fellow}
			must.Pass(h.t, h.Correct(fellow, []Note{n}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			h, a, b, c := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("x")
			a.snapshot()
			h.store(c, a.claims(c, 1))
			h.releases(a, c)
			claim(h, b.claims(c, 1), func() { must.Pass(t, os.Remove(fileOf(h.home, "public", c))) })
			if must.Get(h.Notes([]crypto.ID{c.ID()}))[0].HeldBy(self) || must.Get(h.Tally(b.id)).Chunks != 0 {
				t.Fatal("a chunk that has no file was confirmed")
			}
			if h.store(c, Note{ID: c.ID(), Size: c.Size()}); must.Get(h.Tally(b.id)).Chunks != 1 {
				t.Error("mending it lost the claim")
			}
		})
	}
}

func TestDamagedIndexDeletesNothing(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	a, pristine := newOwner(t), openHost(t, t.TempDir())
	var chunks []crypto.Chunk
	for i := range 5 {
		chunks = append(chunks, chunkOf(fmt.Sprint(i)))
		pristine.store(chunks[i], a.claims(chunks[i], 1))
	}
	must.Pass(t, pristine.Close())
	for round := range 30 {
		home := filepath.Join(t.TempDir(), "home")
		must.Pass(t, os.CopyFS(home, os.DirFS(pristine.home)))
		path := filepath.Join(home, "public.db")
		db := must.Get(os.ReadFile(path))
		if round%3 == 0 {
			db = db[:random.IntN(len(db)/4)]
		}
		for i := random.IntN(300); round%3 != 0 && i < len(db); i += 1 + random.IntN(30*round) {
			if i%4096 > 200 || round%3 == 1 && i > 8192 { // Some rounds spare the pages' headers.
				db[i] ^= 1
			}
		}
		must.Pass(t, os.WriteFile(path, db, 0o600))
		for range 2 { // Damage that is met in use has the index rebuilt at the next start.
			if p, err := OpenPublic(home, self); err == nil {
				_, _ = p.Expire(0)
				_, _ = p.Tally(a.id)
				must.Pass(t, p.Close())
			}
		}
		h := openHost(t, home)
		for _, c := range chunks {
			if _, err := h.Get(c.ID()); err != nil {
				t.Fatalf("round %d: %v", round, err)
			}
		}
	}
}

func TestRebuiltIndexTrustsOnlyAFellow(t *testing.T) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	a.snapshot()
	h.store(c, a.claims(c, 1))
	must.Pass(t, h.Close())
	must.Pass(t, os.Remove(filepath.Join(h.home, "public.db")))
	h = openHost(t, h.home)
	must.Get(h.Merge(a.id, []Note{a.claims(c, 1)}))
	h.releases(a, c)
	if must.Get(h.Expire(0)); !h.has(c) {
		t.Fatal("one device's release deleted a chunk whose other claims are unknown")
	}
	told := a.claims(c, 1)
	told.Holders = []crypto.DeviceID{fellow}
	must.Get(h.Merge(fellow, []Note{told}))
	if must.Get(h.Expire(0)); h.has(c) {
		t.Error("it is still unsure after a fellow told it the claims")
	}
}

func TestRebuiltIndexWithNoFellowWaitsForEveryClaimant(t *testing.T) {
	h, a, b, kept, dropped := openHost(t, t.TempDir()), newOwner(t), newOwner(t), chunkOf("kept"), chunkOf("dropped")
	h.store(kept, b.claims(kept, 1))
	h.store(dropped, a.claims(dropped, 1))
	must.Pass(t, errors.Join(h.Close(), os.Remove(filepath.Join(h.home, "public.db"))))
	h = openHost(t, h.home)
	claimants := []crypto.DeviceID{a.id, b.id}
	must.Pass(t, h.Settle(a.id, claimants))
	if must.Get(h.Expire(0)); !h.has(kept) || !h.has(dropped) {
		t.Fatal("a chunk was deleted while a claimant was silent")
	}
	must.Get(h.Merge(self, []Note{b.claims(kept, 1)}))
	must.Pass(t, h.Settle(b.id, claimants))
	if must.Get(h.Expire(0)); !h.has(kept) || h.has(dropped) || must.Get(h.InDoubt()) {
		t.Error("it did not come to know better")
	}
}

func TestNewerIndexIsRefused(t *testing.T) {
	h := openHost(t, t.TempDir())
	must.Pass(t, errors.Join(h.index.setNumber(metaVersion, indexVersion+1), h.Close()))
	if _, err := OpenPublic(h.home, self); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Error(err)
	}
}

func TestTalliesFollowEveryChange(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	h, owners := openHost(t, t.TempDir()), []owner{newOwner(t), newOwner(t)}
	for range 150 {
		o, c := owners[random.IntN(2)], chunkOf(fmt.Sprint(random.IntN(6)))
		switch n := o.claims(c, must.Get(o.Head())+1); random.IntN(7) {
		case 0, 1, 2:
			h.store(c, n)
			o.snapshot()
		case 3:
			h.releases(o, c)
		case 4:
			must.Get(h.Expire(0))
		case 5:
			must.Get(h.Drop([]Handover{{c.ID(), n.Claims, []crypto.DeviceID{fellow}}}))
		default:
			must.Pass(t, h.Disown(o.id))
		}
		var all, claimed Usage
		var set digest.Set
		must.Pass(t, h.Scan(Everything(), func(n Note) bool {
			if all.add(1, n.Size); n.Claims.NeededBy(o.id) {
				claimed.add(1, n.Size)
				set.Toggle(n.ID[0], n.ID)
			}
			return true
		}))

		files := must.Get(filepath.Glob(filepath.Join(h.home, "public", "??", "*")))
		if tally := must.Get(h.Tally(o.id)); tally.Usage != claimed || tally.Claimed != set || must.Get(h.Usage()) != all || len(files) != int(all.Chunks) {
			t.Fatalf("the tally has %+v, the entries %+v, and the disk %d of %d", tally.Usage, claimed, len(files), all.Chunks)
		}
	}
}

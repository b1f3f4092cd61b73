package space

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/must"
)

// claimedChunk returns a host with one chunk, which one device claims under its first record.
func claimedChunk(t *testing.T) (*host, owner, crypto.Chunk) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	a.snapshot()
	h.store(c, a.claims(c, 1))
	return h, a, c
}

func (h *host) entry(c crypto.Chunk) holding { return must.Get(h.holding(c.ID())) }

func (h *host) damage(c crypto.Chunk) {
	must.Pass(h.t, os.Truncate(fileOf(h.home, "public", c), 5))
	if _, err := h.Get(c.ID()); !errors.Is(err, ErrDamaged) {
		h.t.Fatal(err)
	}
}

func (h *host) loseIndex() *host {
	must.Pass(h.t, errors.Join(h.Close(), os.Remove(h.index.path)))
	return openHost(h.t, h.home)
}

// addStray puts a chunk's file into the space behind the index's back, and has it adopted.
func (h *host) addStray(c crypto.Chunk) {
	path := fileOf(h.home, "public", c)
	must.Pass(h.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must.Pass(h.t, os.WriteFile(path, c.Bytes(), 0o600))
	must.Pass(h.t, h.AdoptStrays(c.ID()[0]))
}

func (h *host) handOver(n Note, vouchers ...crypto.DeviceID) (dropped bool) {
	return len(must.Get(h.Drop([]Handover{{n.ID, n.Claims, vouchers}}))) > 0
}

// claimUnderLock adds claims as Merge does, for a caller that holds h.deletion.
func (h *host) claimUnderLock(n Note) {
	must.Pass(h.t, h.edit(func(e *edit) {
		e.change(n.ID, func(entry *holding) { h.learn(entry, fellow, n) })
	}))

}

func TestDropNeedsAVoucherOtherThanTheHost(t *testing.T) {
	h, a, c := claimedChunk(t)
	if h.handOver(a.claims(c, 1)) || h.handOver(a.claims(c, 1), self) || !h.has(c) {
		t.Error("the only copy was dropped")
	}
}

func TestDropKeepsAChunkWithUnknownClaims(t *testing.T) {
	h, a, c := claimedChunk(t)
	h = h.loseIndex()
	must.Get(h.Merge(a.id, []Note{a.claims(c, 1)}))
	if h.handOver(a.claims(c, 1), fellow) || !h.has(c) {
		t.Error("it was dropped")
	}
}

func TestDropKeepsTheClaimsOfADamagedChunk(t *testing.T) {
	h, a, c := claimedChunk(t)
	h.damage(c)
	if h.handOver(a.claims(c, 1), fellow) || !h.entry(c).claims.NeededBy(a.id) {
		t.Errorf("its entry is %+v", h.entry(c))
	}
}

func TestDropWaitsForAClaimThatIsBeingAdded(t *testing.T) {
	h, a, c := claimedChunk(t)
	whileItWaitsFor(t, &h.deletion, func() { h.handOver(a.claims(c, 1), fellow) }, func() { h.claimUnderLock(a.claims(c, 2)) })
	if !h.has(c) {
		t.Error("it was dropped")
	}
}

func TestTombstoneNamesTheVouchersForAMonth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, a, c := claimedChunk(t)
		h.handOver(a.claims(c, 1), fellow)
		time.Sleep(rememberMoves - time.Second)
		must.Get(h.Expire(0))
		if !slices.Equal(h.entry(c).fellows, []crypto.DeviceID{fellow}) {
			t.Fatalf("too early, its entry is %+v", h.entry(c))
		}
		time.Sleep(time.Second)
		if freed := must.Get(h.Expire(0)); freed != (Usage{}) || len(h.entry(c).fellows) > 0 {
			t.Errorf("freed %+v, and its entry is %+v", freed, h.entry(c))
		}
	})
}

func TestReleaseLosesToALaterClaim(t *testing.T) {
	h, a, c := claimedChunk(t)
	must.Get(h.Merge(a.id, []Note{a.claims(c, 3)}))
	h.releases(a, c)
	if !h.entry(c).needed() {
		t.Error("record 2 released a claim under record 3")
	}
}

func TestReleaseOfAnAbsentChunkIsRemembered(t *testing.T) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	a.snapshot()
	h.releases(a, c)
	h.store(c, a.claims(c, 1))
	if h.entry(c).needed() {
		t.Error("an outdated claim counts")
	}
}

func TestReleasesStopAtABreakInTheCatalog(t *testing.T) {
	// Each case gives the host's copy of the catalog its second record, or fails to.
	for name, addSecond := range map[string]func(t *testing.T, a owner, copied *catalog.Store, dir string){
		"a gap": func(*testing.T, owner, *catalog.Store, string) {},
		"a damaged record": func(t *testing.T, a owner, copied *catalog.Store, dir string) {
			must.Pass(t, copied.Add(a.records()[1]))
			must.Pass(t, os.Truncate(must.Get(filepath.Glob(filepath.Join(dir, "*", "00000002-*")))[0], 5))
		},
		"a fork": func(t *testing.T, a owner, copied *catalog.Store, _ string) {
			clone := a.clone(t)
			clone.snapshot()
			clone.snapshot()
			must.Pass(t, clone.Release(idsOf(chunkOf("x")), nil))
			must.Pass(t, errors.Join(copied.Add(a.records()[1]), copied.Add(clone.records()[2])))
		},
	} {
		t.Run(name, func(t *testing.T) {
			h, a, c := claimedChunk(t)
			a.snapshot()
			must.Pass(t, a.Release(idsOf(c), nil))
			dir := t.TempDir()
			copied := must.Get(catalog.Open(dir, crypto.NewPhrase().Owner().NewDevice()))
			must.Pass(t, errors.Join(copied.Add(a.records()[0]), copied.Add(a.records()[2])))
			addSecond(t, a, copied, dir)
			h.hears(owner{Store: copied, id: a.id})
			if !h.entry(c).needed() {
				t.Fatal("the third record was applied")
			}
			h.hears(a)
			if h.entry(c).needed() {
				t.Error("the whole catalog was not applied")
			}
		})
	}
}

func TestRecordReleasesOnlyForTheDevicesThatItMaySpeakFor(t *testing.T) {
	h, a, c := claimedChunk(t)
	retired, signer := newOwner(t), newOwner(t)
	must.Get(h.Merge(retired.id, []Note{retired.claims(c, 99)}))
	must.Pass(t, signer.Release(idsOf(c), []crypto.DeviceID{a.id, retired.id}))
	asked := 0
	for range 2 {
		must.Pass(t, h.ApplyReleases(signer.Store, signer.id, func([]crypto.DeviceID) ([]crypto.DeviceID, bool) {
			asked++
			return []crypto.DeviceID{retired.id}, true
		}))

	}
	if got := h.entry(c).claims.Claimants(); !slices.Equal(got, []crypto.DeviceID{a.id}) || asked != 1 {
		t.Errorf("the record was applied %d times, and leaves the claimants %v", asked, got)
	}
}

func TestDisownErasesOneDevicesClaimsAndDeletesNothing(t *testing.T) {
	h, a, shared := claimedChunk(t)
	b, own := newOwner(t), chunkOf("own")
	must.Get(h.Merge(b.id, []Note{b.claims(shared, 1)}))
	h.store(own, a.claims(own, 1))
	must.Pass(t, h.Disown(a.id))
	must.Get(h.Expire(time.Hour))
	if got := h.entry(shared).claims.Claimants(); !slices.Equal(got, []crypto.DeviceID{b.id}) {
		t.Errorf("the shared chunk has the claimants %v", got)
	}
	if h.entry(own).needed() || !h.has(own) {
		t.Errorf("the other is not in its undo window: %+v", h.entry(own))
	}
	must.Get(h.Merge(a.id, []Note{a.claims(own, 1)}))
	if !h.entry(own).needed() {
		t.Error("an owner who is invited again cannot claim it")
	}
}

func TestPublicExpireKeepsAChunkClaimedAfterItsScan(t *testing.T) {
	h, a, c := claimedChunk(t)
	h.releases(a, c)
	whileItWaitsFor(t, &h.deletion, func() { must.Get(h.Expire(0)) }, func() { h.claimUnderLock(a.claims(c, 3)) })
	if !h.has(c) {
		t.Error("it was deleted")
	}
}

func TestDamagedChunkExpiresOnlyWithoutClaims(t *testing.T) {
	h, a, c := claimedChunk(t)
	h.damage(c)
	must.Get(h.Expire(0))
	if !h.entry(c).damaged {
		t.Fatal("a claimed chunk will not be repaired")
	}
	h.releases(a, c)
	if freed := must.Get(h.Expire(0)); freed != (Usage{}) || !h.entry(c).isTombstone() {
		t.Errorf("freed %+v, and its entry is %+v", freed, h.entry(c))
	}
}

func TestSettleMustBeRepeatedAfterMoreStraysAreFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, a, b := openHost(t, t.TempDir()), newOwner(t), newOwner(t)
		claimants := []crypto.DeviceID{a.id, b.id}
		h.addStray(chunkOf("early"))
		must.Pass(t, h.Settle(a.id, claimants))
		time.Sleep(time.Second)
		late := chunkOf("late")
		h.addStray(late)
		must.Pass(t, h.Settle(b.id, claimants))
		if !h.entry(late).claimsUnknown {
			t.Fatal("an answer counted for a chunk that was found after it")
		}
		must.Pass(t, h.Settle(a.id, claimants))
		if h.entry(late).claimsUnknown {
			t.Error("its claims are still unknown")
		}
	})
}

func TestSettleKeepsStraysOutWhileItRuns(t *testing.T) {
	h := openHost(t, t.TempDir())
	done := make(chan error)
	defer func() { must.Pass(t, <-done) }()
	h.index.writing.Lock() // Settle stops at its first write.
	defer h.index.writing.Unlock()
	go func() { done <- h.Settle(fellow, nil) }()
	deadline := time.Now().Add(time.Minute)
	for h.deletion.TryLock() {
		h.deletion.Unlock()
		if time.Now().After(deadline) {
			t.Fatal("it does not hold the lock that AdoptStrays needs")
		}
		runtime.Gosched()
	}
}

func TestSettleThatWasNotAskedForChangesNothing(t *testing.T) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	h.store(c, Note{ID: c.ID(), Size: c.Size(), Unsure: true})
	must.Pass(t, h.Settle(a.id, []crypto.DeviceID{a.id}))
	if !h.entry(c).claimsUnknown {
		t.Error("a chunk that came from a host with a lost index counts as unclaimed")
	}
}

func TestAbandonDeletesEveryChunkAndKeepsTheReleases(t *testing.T) {
	h, a, claimed := claimedChunk(t)
	released, damaged, stray := chunkOf("released"), chunkOf("damaged"), chunkOf("stray")
	h.store(released, a.claims(released, 1))
	h.releases(a, released)
	h.store(damaged, a.claims(damaged, 1))
	h.damage(damaged)
	h.addStray(stray)
	whileItWaitsFor(t, &h.deletion, func() { must.Pass(t, h.Abandon()) }, func() {})
	for _, c := range []crypto.Chunk{claimed, released, damaged, stray} {
		if h.has(c) || !h.entry(c).isTombstone() {
			t.Errorf("%+v is left", h.entry(c))
		}
	}
	if len(h.entry(released).claims.Releases()) != 1 {
		t.Error("the release is forgotten")
	}
}

func TestNothingIsDeletedFromAnUnmountedSpace(t *testing.T) {
	h, a, c := claimedChunk(t)
	must.Pass(t, os.Rename(h.dir, h.dir+".away"))
	_, dropErr := h.Drop([]Handover{{c.ID(), a.claims(c, 1).Claims, []crypto.DeviceID{fellow}}})
	_, expireErr := h.Expire(0)
	for _, err := range []error{dropErr, expireErr, h.Disown(a.id), h.Abandon()} {
		if !errors.Is(err, ErrUnmounted) {
			t.Errorf("got %v", err)
		}
	}
	if entry := h.entry(c); !entry.held || !entry.needed() {
		t.Errorf("its entry is %+v", entry)
	}
}

func TestFailedIndexUpdateDeletesOnlyUnclaimedChunksOfAFullDisk(t *testing.T) {
	h, a, claimed := claimedChunk(t)
	unclaimed := chunkOf("unclaimed")
	h.store(unclaimed, a.claims(unclaimed, 1))
	h.releases(a, unclaimed)
	for _, failure := range []error{errors.New("write failed"), ErrFull} {
		err := h.deleteChunks(idsOf(claimed, unclaimed), func(e *edit, _ *holding) bool {
			e.fail(failure)
			return true
		})
		if !errors.Is(err, failure) || !h.has(claimed) || h.has(unclaimed) == errors.Is(failure, ErrFull) {
			t.Errorf("after %q: has the claimed chunk: %v, the other: %v", err, h.has(claimed), h.has(unclaimed))
		}
	}
}

func TestDropKeepsAFileThatItCannotMark(t *testing.T) {
	h, a, c := claimedChunk(t)
	must.Pass(t, os.Mkdir(filepath.Join(h.dir, "staging", c.ID().String()+".out"), 0o700))
	dropped, err := h.Drop([]Handover{{c.ID(), a.claims(c, 1).Claims, []crypto.DeviceID{fellow}}})
	if err == nil || len(dropped) > 0 || !h.has(c) || !h.entry(c).held {
		t.Errorf("the file or its entry has gone: %v", err)
	}
}

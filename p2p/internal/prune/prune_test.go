package prune

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"go.uber.org/goleak"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/election"
	"kith/internal/must"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func storeOnAll(hosts []*member, claimant *member, chunks []crypto.Chunk) {
	var group sync.WaitGroup
	for _, m := range hosts {
		group.Go(func() { m.Store(claimant.Self(), chunks) })
	}
	group.Wait()
}

func TestSixCopiesBecomeThreeThatCarryEveryClaimAndCatalog(t *testing.T) {
	members, chunks := newSwarm(t, 8), someChunks(150)
	owners, hosts := members[:2], members[2:]
	for i, owner := range owners {
		must.Get(owner.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
		storeOnAll(hosts[3*i:3*i+3], owner, chunks)
		for _, host := range hosts[3*i : 3*i+3] {
			must.Get(owner.cfg.Transfer.SyncClaimants(t.Context(), host.Self(), must.Get(host.Public.Notes([]crypto.ID{chunks[0].ID()}))))
		}
	}
	r := owners[0].elect(t)

	wantCopies(t, members, chunks, 3, 3)
	var bytes int64
	for _, c := range chunks {
		bytes += c.Size()
	}
	if r.PrunedCopies != 450 || r.FreedBytes != 3*bytes || r.KeptCopies != 0 || r.Peers != 8 || r.Caller != owners[0].Self() {
		t.Errorf("result: %+v", r)
	}
	for id, winners := range holders(members) {
		for i, owner := range owners {
			claiming := slices.DeleteFunc(slices.Clone(winners), func(w *member) bool {
				return !must.Get(w.Public.Notes([]crypto.ID{id}))[0].Claims.NeededBy(owner.Self()) || must.Get(w.Catalogs.Summary(owner.Self())).Number != 1
			})
			if len(claiming) != 3 {
				t.Fatalf("chunk %.8s: %d winners have the claim and catalog of owner %d", id, len(claiming), i)
			}
		}
		if n := must.Get(winners[0].Public.Notes([]crypto.ID{id}))[0]; !n.HeldBy(winners[1].Self()) || !n.HeldBy(winners[2].Self()) {
			t.Fatalf("chunk %.8s: a winner does not know its fellows", id)
		}
	}
	for _, m := range members {
		if got := m.Recent(); len(got) != 1 || got[0].PrunedCopies != 450 || got[0].Caller != owners[0].Self() {
			t.Errorf("a member remembers %+v", got)
		}
	}
	if again := must.Get(hosts[0].Elect(t.Context(), election.PQ)); again.PrunedCopies+again.KeptCopies != 0 || again.Protocol != election.PQ {
		t.Errorf("a second election: %+v", again)
	}
	wantCopies(t, members, chunks, 3, 3)
}

func TestMembersThatAreOffOrNotServingAreLeftOut(t *testing.T) {
	members, chunks := newSwarm(t, 7), someChunks(40)
	storeOnAll(members[1:5], members[0], chunks)
	members[0].elect(t) // So that there are streams to go stale.
	must.Do(members[6].Close())
	members[5].resign()
	members[0].resign() // It calls as a command does with no daemon.

	more := someChunks(80)[40:]
	storeOnAll(members[1:5], members[0], more)
	if r := members[0].elect(t); r.Peers != 5 || r.PrunedCopies != 40 {
		t.Errorf("result: %+v", r)
	}
	wantCopies(t, members, slices.Concat(chunks, more), 3, 3)
	if saved := loadHistory(members[0].cfg.Path, members[0].cfg.Log).recent(); len(saved) != 2 || saved[0].Peers != 5 {
		t.Errorf("saved: %+v", saved)
	}
}

func TestRivalElectionsLeaveEnoughAndTheNextLeavesExactlyThree(t *testing.T) {
	members, chunks := newSwarm(t, 6), someChunks(100)
	storeOnAll(members, members[0], chunks)
	var rivals sync.WaitGroup
	for _, m := range members {
		rivals.Go(func() { must.Get(m.ElectInTurn(t.Context())) })
	}
	rivals.Wait()
	wantCopies(t, members, chunks, 3, 6)
	members[0].elect(t)
	wantCopies(t, members, chunks, 3, 3)
}

func TestABackupAndARestoreCarryOnDuringAnElection(t *testing.T) {
	members, chunks := newSwarm(t, 6), someChunks(130)
	old, latecomer, hosts := chunks[:100], members[0], members[1:]
	storeOnAll(hosts, hosts[0], old)
	var electing sync.WaitGroup
	ctx, ended := context.WithCancel(t.Context())
	electing.Go(func() { must.Get(hosts[0].Elect(ctx, election.RE)); ended() })

	// Each claim goes to one host only, so a loser that missed it would lose it.
	var acknowledged []crypto.ID
	for i := 0; i < len(old) && (i == 0 || ctx.Err() == nil); i++ {
		id, host := old[i].ID(), hosts[i%len(hosts)]
		note := space.Note{ID: id, Claims: claim.Set{{Device: latecomer.Self(), Number: 1}}}
		if must.Get(host.Public.Merge(latecomer.Self(), []space.Note{note}))[0].HeldBy(host.Self()) {
			acknowledged = append(acknowledged, id)
		}
		if !slices.ContainsFunc(hosts, func(m *member) bool { _, err := m.Public.Get(id); return err == nil }) {
			t.Errorf("chunk %.8s cannot be read", id)
		}
		if i == 0 {
			storeOnAll(hosts[:3], latecomer, chunks[100:])
		}
	}
	electing.Wait()
	hosts[0].elect(t)

	wantCopies(t, members, chunks, 3, 3)
	found := holders(members)
	for _, id := range acknowledged {
		if !slices.ContainsFunc(found[id], func(m *member) bool {
			return must.Get(m.Public.Notes([]crypto.ID{id}))[0].Claims.NeededBy(latecomer.Self())
		}) {
			t.Errorf("the claim on chunk %.8s was lost", id)
		}
	}
}

// claimingTransfer makes a new claim at the moment when a loser has read its claims.
type claimingTransfer struct {
	Transfer
	loser, claimant *member
}

func (c claimingTransfer) SyncClaimants(ctx context.Context, host crypto.DeviceID, notes []space.Note) (map[crypto.DeviceID]error, error) {
	for _, n := range notes {
		must.Get(c.loser.Public.Merge(c.claimant.Self(), []space.Note{{ID: n.ID, Claims: claim.Set{{Device: c.claimant.Self(), Number: 1}}}}))
	}
	return c.Transfer.SyncClaimants(ctx, host, notes)
}

func TestAClaimThatArrivesInMidHandoverKeepsTheCopyUntilItIsHandedOverToo(t *testing.T) {
	members, chunks := newSwarm(t, 5), someChunks(10)
	latecomer, loser, winners := members[0], members[1], members[2:]
	storeOnAll(members[1:], loser, chunks)
	loser.resign()
	loser.cfg.Transfer = claimingTransfer{loser.cfg.Transfer, loser, latecomer}
	var notes []space.Note
	for _, c := range chunks {
		notes = append(notes, space.Note{ID: c.ID(), Holders: []crypto.DeviceID{winners[0].Self(), winners[1].Self(), winners[2].Self()}})
	}
	must.Get(loser.HandOver(t.Context(), notes))
	wantCopies(t, members, chunks, 4, 4)
	must.Get(loser.HandOver(t.Context(), notes))
	wantCopies(t, members, chunks, 3, 3)
	for _, w := range winners {
		if tally := must.Get(w.Public.Tally(latecomer.Self())); tally.Chunks != 10 {
			t.Errorf("a winner has %d of the new claims", tally.Chunks)
		}
	}
}

func TestARottenOrMissingFileIsNoVoucher(t *testing.T) {
	members, chunks := newSwarm(t, 5), someChunks(60)
	good, bad := members[1:4], members[4]
	storeOnAll(members[1:], members[0], chunks)
	for i, c := range chunks {
		must.Do(os.Remove(bad.Path(c.ID())))
		if i%2 == 0 {
			must.Do(os.WriteFile(bad.Path(c.ID()), slices.Repeat([]byte{1}, int(c.Size())), 0o600))
		}
	}
	if r := members[0].elect(t); r.PrunedCopies != 0 {
		t.Errorf("result: %+v", r)
	}
	wantCopies(t, good, chunks, 3, 3)
}

func TestAHostThatIsDrainingIsNotCountedOn(t *testing.T) {
	members, chunks := newSwarm(t, 5), someChunks(30)
	storeOnAll(members[1:], members[0], chunks)
	draining := members[4]
	must.Do(draining.SetProfile(mesh.Profile{Name: "draining"}))
	members[0].elect(t)
	wantCopies(t, members[1:4], chunks, 3, 3)

	n := must.Get(draining.Public.Notes([]crypto.ID{chunks[0].ID()}))[0]
	asked := []election.Deposit{{Chunk: election.ChunkID(n.ID), Claims: must.Get(cbor.Marshal(deposit{Claims: n.Claims}))}}
	if proofs := members[1].runner.Load().disk.Vouch(election.Nonce{1}, asked); proofs[0] != chunks[0].Prove([32]byte{1}) {
		t.Error("a host gave no proof")
	}
	if proofs := draining.runner.Load().disk.Vouch(election.Nonce{1}, asked); proofs != nil {
		t.Error("a draining host vouched")
	}
}

// noCatalogOf cannot send one device's catalog.
type noCatalogOf struct{ device crypto.DeviceID }

func (n noCatalogOf) SyncClaimants(context.Context, crypto.DeviceID, []space.Note) (map[crypto.DeviceID]error, error) {
	return map[crypto.DeviceID]error{n.device: errors.New("the disk is full")}, nil
}

func TestOneBadCatalogHoldsUpOnlyTheHandoversOfItsOwnClaims(t *testing.T) {
	members, chunks := newSwarm(t, 4), someChunks(20)
	storeOnAll(members, members[0], chunks[:5])
	storeOnAll(members, members[1], chunks[5:])
	for _, m := range members {
		m.resign()
		m.cfg.Transfer = noCatalogOf{members[0].Self()}
		m.serve(t)
	}
	members[0].elect(t)
	wantCopies(t, members, chunks[:5], 4, 4)
	wantCopies(t, members, chunks[5:], 3, 3)
}

func TestAWinnerWithoutTheCatalogsIsNoVoucher(t *testing.T) {
	members, chunks := newSwarm(t, 4), someChunks(20)
	storeOnAll(members, members[0], chunks)
	for _, m := range members {
		m.resign()
		m.cfg.Transfer = noCatalogOf{members[0].Self()}
		m.serve(t)
	}
	if r := members[0].elect(t); r.PrunedCopies != 0 || r.KeptCopies != 20 {
		t.Errorf("result: %+v", r)
	}
	wantCopies(t, members, chunks, 4, 4)
}

func TestSmallChunksAndReleasedChunksSitOut(t *testing.T) {
	members, chunks := newSwarm(t, 5), someChunks(30)
	owner, hosts := members[0], members[1:]
	small, released, rest := chunks[:10], chunks[10:11], chunks[11:]
	storeOnAll(hosts, owner, chunks)
	must.Get(owner.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	must.Do(owner.Catalogs.Release([]crypto.ID{released[0].ID()}, nil))
	for _, host := range hosts {
		must.Get(owner.cfg.Transfer.SyncClaimants(t.Context(), host.Self(), must.Get(host.Public.Notes([]crypto.ID{rest[0].ID()}))))
	}
	owner.SetSmallest(released[0].Size())
	if r := owner.elect(t); r.KeptCopies != 0 {
		t.Errorf("result: %+v", r)
	}
	wantCopies(t, hosts, slices.Concat(small, released), 4, 4)
	wantCopies(t, hosts, rest, 3, 3)
}

func TestAStreamThatBreaksALimitIsReset(t *testing.T) {
	members := newSwarm(t, 2)
	alive := cbor.RawMessage(must.Get(cbor.Marshal(election.Message{Kind: 4})))
	for name, frame := range map[string][]byte{
		"no CBOR":           {0xff, 0xff},
		"an empty list":     must.Get(cbor.Marshal([]int{})),
		"too long a list":   must.Get(cbor.Marshal(slices.Repeat([]cbor.RawMessage{alive}, listMessages+1))),
		"an unknown kind":   must.Get(cbor.Marshal([]election.Message{{Kind: 99}})),
		"too large a frame": make([]byte, maxList+1),
	} {
		conn := must.Get(members[0].Open(t.Context(), members[1].Self(), protocolID))
		must.Get(wire.Receive[bool](conn))
		_ = conn.SendBytes(frame) // It may be reset before it is all written.
		conn.Patience = 30 * time.Second
		var timeout interface{ Timeout() bool }
		if _, err := conn.ReceiveBytes(1); err == nil || errors.As(err, &timeout) && timeout.Timeout() {
			t.Errorf("%s: %v", name, err)
		}
		conn.Reset()
	}
	if r := members[0].elect(t); r.Peers != 2 {
		t.Errorf("afterwards: %+v", r)
	}
}

func TestAnIdleDriverStopsTicking(t *testing.T) {
	m := newSwarm(t, 1)[0]
	if r := m.elect(t); r.Peers != 1 {
		t.Errorf("alone: %+v", r)
	}
	s := m.runner.Load()
	swarmtest.WaitUntil(t, "it is idle", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return !s.ticking
	})
}

func TestSlicesRotateAndShowAsOneElection(t *testing.T) {
	path, log := filepath.Join(t.TempDir(), "elections"), slog.New(slog.DiscardHandler)
	h := loadHistory(path, log)
	slice := func(first, last uint64) Result {
		return Result{Ended: time.Now(), PrunedCopies: 1, first: first, last: last}
	}
	for range keptResults + 2 {
		h.add(slice(0, 99))
		h.add(slice(100, math.MaxUint64))
	}
	h.add(slice(0, 49))
	h.save()
	h = loadHistory(path, log)
	if got := h.recent(); len(got) != keptResults || got[0].PrunedCopies != 1 || got[1].PrunedCopies != 2 || h.nextSlice() != 50 {
		t.Errorf("next slice at %d, after %+v", h.nextSlice(), got)
	}
	must.Do(os.WriteFile(path, []byte("damaged"), 0o600))
	if h = loadHistory(path, log); len(h.recent()) != 0 || h.nextSlice() != 0 {
		t.Error("a damaged file was believed")
	}
}

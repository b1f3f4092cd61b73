package transfer

import (
	"context"
	"errors"
	"slices"
	"testing"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/wire"
)

func hostOf(m *swarmtest.Member) *Host { return NewHost(m.Mesh, m.Public, m.Catalogs, m.Log) }

func pair(t *testing.T) (sender, host *Client, hostID crypto.DeviceID) {
	swarm := swarmtest.New(t, 2)
	return NewClient(hostOf(swarm[1])), NewClient(hostOf(swarm[0])), swarm[0].Self()
}

func chunkOf(content string) crypto.Chunk {
	return crypto.NewSealer(crypto.Secret{}).Prepare([]byte(content)).Seal()
}

func claimed(c crypto.Chunk, by crypto.DeviceID) []space.Note {
	return []space.Note{{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: by, Number: 1}}}}
}

func giving(c crypto.Chunk) Loader {
	return Loader{Load: func(context.Context, crypto.ID) (crypto.Chunk, error) { return c, nil }}
}

func TestHostChecksEachChunkAgainstItsID(t *testing.T) {
	sender, _, host := pair(t)
	right, wrong := chunkOf("right"), chunkOf("wrong")
	notes := claimed(right, sender.mesh.Self())
	if _, err := sender.Offer(t.Context(), host, notes, giving(wrong)); !errors.Is(err, ErrMismatch) {
		t.Fatalf("other bytes under its ID: %v", err)
	}
	if _, err := sender.Get(t.Context(), host, right.ID()); !errors.Is(err, ErrAbsent) {
		t.Fatalf("afterwards: %v", err)
	}
	must.Get(sender.Offer(t.Context(), host, notes, giving(right)))
	if got := must.Get(sender.Get(t.Context(), host, right.ID())); !slices.Equal(got.Bytes(), right.Bytes()) {
		t.Error("the right chunk did not come back")
	}
}

func TestAChunkThatOnlyAStrangerClaimsIsDeclinedAndFailsNoOther(t *testing.T) {
	sender, _, host := pair(t)
	chunks := map[crypto.ID]crypto.Chunk{}
	foreign, ours := chunkOf("of an earlier swarm"), chunkOf("of this one")
	chunks[foreign.ID()], chunks[ours.ID()] = foreign, ours
	notes := slices.Concat(claimed(foreign, crypto.DeviceID{7}), claimed(ours, sender.mesh.Self()))
	offered := must.Get(sender.Offer(t.Context(), host, notes,
		Loader{Load: func(_ context.Context, id crypto.ID) (crypto.Chunk, error) { return chunks[id], nil }}))
	if offered.Notes[0].HeldBy(host) || !offered.Notes[1].HeldBy(host) {
		t.Errorf("the host answered %+v", offered.Notes)
	}
}

// A host that lost its index deletes, in time, a chunk of which it believes that it knows every claim.
func TestANoteWithAStrangersClaimDoesNotEndAHostsDoubt(t *testing.T) {
	swarm, c := swarmtest.New(t, 2), chunkOf("a stranger claims it too")
	host, fellow := swarm[0], swarm[1]
	hostOf(host)
	host.Stray(c)
	notes := claimed(c, fellow.Self())
	notes[0].Claims = notes[0].Claims.Adopt(claim.Set{{Device: crypto.DeviceID{7}, Number: 1}})
	notes[0].Holders = []crypto.DeviceID{fellow.Self()}
	answers := must.Get(NewClient(hostOf(fellow)).Share(t.Context(), host.Self(), notes))
	if n := answers[0]; !n.Unsure || len(n.Claims) != 1 || !n.Claims.NeededBy(fellow.Self()) {
		t.Errorf("the host has %+v", n)
	}
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	sender, _, host := pair(t)
	for name, req := range map[string]request{
		"an operation from the future":    {Op: 200},
		"a list of a set from the future": {Op: opList, Set: All + 1, Buckets: AllBuckets()},
		"a digest of a set that has none": {Op: opDigest, Set: All},
		"too many notes":                  {Op: opClaim, Notes: make([]space.Note, MaxNotes+1)},
		"too large an offer":              {Op: opOffer, Notes: make([]space.Note, MaxOffer+1)},
		"too many proofs":                 {Op: opProve, IDs: make([]crypto.ID, MaxProofs+1)},
		"a get of nothing":                {Op: opGet},
	} {
		if _, err := sender.call(t.Context(), host, req); !errors.Is(err, ErrBadRequest) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestARecordFromALaterReleaseAsksForAnUpgrade(t *testing.T) {
	sender, _, host := pair(t)
	err := sender.exchange(t.Context(), host, func(conn *wire.Conn) error {
		must.Do(wire.Send(conn, request{Op: opPush, Device: sender.mesh.Self()}))
		must.Do(errors.Join(conn.SendBytes(slices.Repeat([]byte{2}, 200)), conn.SendBytes(nil)))
		_, err := receiveReply(conn)
		return err
	})
	if !errors.Is(err, ErrBadRequest) {
		t.Error(err)
	}
}

// Callers pair the answers with their questions by position, even beside an error.
func TestWrongAnswersAreNotPassedOn(t *testing.T) {
	sender, other, host := pair(t)
	asked := claimed(chunkOf("x"), sender.mesh.Self())
	for name, answers := range map[string][]space.Note{
		"one too many":  slices.Concat(asked, asked),
		"another chunk": claimed(chunkOf("y"), host),
	} {
		other.mesh.Handle(protocolID, func(_ context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
			_, err := wire.Receive[request](conn)
			return errors.Join(err, sendNotes(conn, answers, false))
		})
		if got, err := sender.Claim(t.Context(), host, asked); err == nil || len(got) > 0 {
			t.Errorf("%s: %d answers, and %v", name, len(got), err)
		}
	}
}

func TestAnOfferDoesNotEndAHostsDoubt(t *testing.T) {
	swarm, c := swarmtest.New(t, 2), chunkOf("others may claim it")
	host, owner := swarm[0], swarm[1]
	hostOf(host)
	host.Stray(c)
	notes := claimed(c, owner.Self())
	notes[0].Holders = []crypto.DeviceID{owner.Self(), host.Self()} // The owner has a public copy.
	offered := must.Get(NewClient(hostOf(owner)).Offer(t.Context(), host.Self(), notes, giving(c)))
	if n := offered.Notes[0]; !n.Unsure || !n.Claims.NeededBy(owner.Self()) || !n.HeldBy(owner.Self()) {
		t.Errorf("the host has %+v", n)
	}
}

func TestCatalogsMeetWhoeverIsAhead(t *testing.T) {
	owner, other, host := pair(t)
	device := owner.mesh.Self()
	for want := uint64(1); want <= 2; want++ {
		must.Get(owner.host.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
		if got := must.Get(owner.SyncCatalog(t.Context(), host, device)); got != want {
			t.Fatalf("the host has %d records of %d", got, want)
		}
	}
	must.Get(owner.host.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	got, records := must.Get(other.SyncCatalog(t.Context(), device, device)), 0
	must.Do(owner.ReadCatalog(t.Context(), host, device, func(*catalog.Record) { records++ }))
	if got != 3 || records != 3 {
		t.Errorf("the host fetched up to record %d", got)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte("\xa2\x01\x03\x02\x81\xa1\x02\x05"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if req, err := wire.Decode[request](data); err == nil && len(req.Notes) > len(data) {
			t.Fatalf("%d bytes made %d notes", len(data), len(req.Notes))
		}
	})
}

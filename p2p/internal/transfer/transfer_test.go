package transfer

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/wire"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMember(t *testing.T, invitation string) *Client {
	home, device, log := t.TempDir(), crypto.NewPhrase().Owner().NewDevice(), slog.New(slog.DiscardHandler)
	config := mesh.Config{Path: filepath.Join(home, "swarm"), Device: device, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Log: log}
	if invitation == "" {
		check(t, mesh.Found(config, 1))
	} else {
		check(t, mesh.Join(t.Context(), config, invitation))
	}
	m, public := must(mesh.Open(config)), must(space.OpenPublic(home, device.ID()))
	t.Cleanup(func() { check(t, errors.Join(m.Close(), public.Close())) })
	public.SetLimits(space.Limits{Bytes: 1 << 20})
	return NewClient(NewHost(m, public, must(catalog.Open(filepath.Join(home, "catalogs"), device)), log))
}

func pair(t *testing.T) (sender, host *Client, hostID crypto.DeviceID) {
	host = newMember(t, "")
	return newMember(t, must(host.mesh.Invite(t.Context(), 1, time.Now().Add(time.Hour)))), host, host.mesh.Self()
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
	must(sender.Offer(t.Context(), host, notes, giving(right)))
	if got := must(sender.Get(t.Context(), host, right.ID())); !slices.Equal(got.Bytes(), right.Bytes()) {
		t.Error("the right chunk did not come back")
	}
}

func TestClaimOfAnUnknownDeviceIsRefusedNotDropped(t *testing.T) {
	sender, _, host := pair(t)
	c := chunkOf("x")
	if _, err := sender.Offer(t.Context(), host, claimed(c, crypto.DeviceID{7}), giving(c)); !errors.Is(err, ErrUnknownDevice) {
		t.Error(err)
	}
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	sender, _, host := pair(t)
	for name, req := range map[string]request{
		"an operation from the future": {Op: 200},
		"too many notes":               {Op: opClaim, Notes: make([]space.Note, MaxNotes+1)},
		"too large an offer":           {Op: opOffer, Notes: make([]space.Note, MaxOffer+1)},
		"too many proofs":              {Op: opProve, IDs: make([]crypto.ID, MaxProofs+1)},
		"a get of nothing":             {Op: opGet},
	} {
		if _, err := sender.call(t.Context(), host, req); !errors.Is(err, ErrBadRequest) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestCatalogsMeetWhoeverIsAhead(t *testing.T) {
	owner, other, host := pair(t)
	device := owner.mesh.Self()
	for want := uint64(1); want <= 2; want++ {
		must(owner.host.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
		if got := must(owner.SyncCatalog(t.Context(), host, device)); got != want {
			t.Fatalf("the host has %d records of %d", got, want)
		}
	}
	must(owner.host.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	check(t, owner.mesh.Start())
	if got := must(other.SyncCatalog(t.Context(), device, device)); got != 3 || must(owner.ProveCatalog(t.Context(), host, device)) != 3 {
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

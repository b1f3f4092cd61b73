package catalog

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

func newStore(t *testing.T, device *crypto.Device) *Store { return must.Get(Open(t.TempDir(), device)) }

func (s *Store) all(retired ...crypto.DeviceID) History {
	return must.Get(s.History(must.Get(s.Devices()), retired))
}

func (s *Store) snapshotAt(clock int64) RecordID {
	return must.Get(s.AddSnapshot(Contents{UnixNano: clock, Paths: [][]byte{[]byte("/home/photos")}}, s.all()))
}

// copyTo sends what to lacks, as two peers would, and returns how many records that took.
func (s *Store) copyTo(t *testing.T, to *Store) (sent int) {
	for _, device := range must.Get(s.Devices()) {
		for r, err := range s.Since(device, must.Get(to.Summary(device))) {
			must.Pass(t, err)
			must.Pass(t, to.Add(must.Get(Parse(r.Bytes()))))
			sent++
		}
	}
	return sent
}

func liveIDs(h History) (ids []RecordID) {
	for _, s := range h.Snapshots {
		if !s.Forgotten() {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

func TestHostsPassOnWhatOnlyTheOwnerReads(t *testing.T) {
	owner := crypto.NewPhrase().Owner()
	laptop, host, recovered := newStore(t, owner.NewDevice()), newStore(t, crypto.NewPhrase().Owner().NewDevice()), newStore(t, owner.NewDevice())
	ids := []RecordID{laptop.snapshotAt(1), laptop.snapshotAt(2)}
	laptop.copyTo(t, host)
	if ids = append(ids, laptop.snapshotAt(3)); laptop.copyTo(t, host) != 1 {
		t.Error("more than the news was sent")
	}
	if len(host.all().Snapshots) != 0 {
		t.Error("the host can read the snapshots")
	}
	for r, err := range host.Since(laptop.device.ID(), Summary{}) {
		if must.Pass(t, err); bytes.Contains(r.Bytes(), []byte("photos")) {
			t.Error("a path is in the clear")
		}
	}
	host.copyTo(t, recovered)
	if got := liveIDs(must.Get(Open(recovered.dir, recovered.device)).all()); !slices.Equal(got, ids) {
		t.Errorf("got %v, want %v", got, ids)
	}
}

func TestOrderDoesNotFollowTheClock(t *testing.T) {
	owner := crypto.NewPhrase().Owner()
	a, b := newStore(t, owner.NewDevice()), newStore(t, owner.NewDevice())
	ids := []RecordID{a.snapshotAt(100), a.snapshotAt(9_000_000), a.snapshotAt(5)}
	a.copyTo(t, b)
	if ids = append(ids, b.snapshotAt(200)); !slices.Equal(liveIDs(b.all()), ids) {
		t.Errorf("got %v, want %v", liveIDs(b.all()), ids)
	}
}

func TestWhoMayForget(t *testing.T) {
	owner := crypto.NewPhrase().Owner()
	old, successor := newStore(t, owner.NewDevice()), newStore(t, owner.NewDevice())
	ids, retired := []RecordID{old.snapshotAt(1)}, []crypto.DeviceID{old.device.ID()}
	old.copyTo(t, successor)

	must.Pass(t, successor.Forget(ids, retired))
	if len(liveIDs(successor.all())) != 1 {
		t.Error("one device forgot the snapshot of another that is not retired")
	}
	if len(liveIDs(successor.all(retired...))) != 0 {
		t.Error("a retired device's snapshot was not forgotten")
	}
	must.Pass(t, successor.Undelete(successor.all().Snapshots))
	must.Pass(t, old.Forget(ids, nil))
	old.copyTo(t, successor)
	if s := successor.all(retired...).Snapshots[0]; !slices.Equal(s.Keepers, []crypto.DeviceID{successor.device.ID()}) {
		t.Errorf("after an undelete, the keepers are %v", s.Keepers)
	}

	elsewhere := newStore(t, owner.NewDevice())
	for r, err := range successor.Since(successor.device.ID(), Summary{}) {
		must.Pass(t, elsewhere.Add(must.Get(r, err)))
	}
	if !slices.Equal(liveIDs(elsewhere.all()), ids) {
		t.Error("the keeper's catalog is not enough to find the snapshot")
	}
}

func TestClonesKeepBothCatalogsAndReleaseNothing(t *testing.T) {
	device := crypto.NewPhrase().Owner().NewDevice()
	original, clone := newStore(t, device), newStore(t, device)
	original.snapshotAt(1)
	must.Pass(t, os.CopyFS(clone.dir, os.DirFS(original.dir)))
	original.snapshotAt(2)
	clone.snapshotAt(3)
	original.copyTo(t, clone)
	clone.copyTo(t, original)
	for _, s := range []*Store{original, clone} {
		if h := s.all(); len(h.Snapshots) != 3 || len(h.Incomplete) != 0 || must.Get(s.Unbroken(device.ID())) != 1 {
			t.Errorf("%+v", h)
		}
		if err := s.Release([]crypto.ID{{1}}, nil); !errors.Is(err, ErrCloned) {
			t.Errorf("release: %v", err)
		}
	}
}

func TestDamagedRecordIsFetchedAgain(t *testing.T) {
	owner := crypto.NewPhrase().Owner()
	laptop, host := newStore(t, owner.NewDevice()), newStore(t, owner.NewDevice())
	laptop.snapshotAt(1)
	laptop.snapshotAt(2)
	laptop.copyTo(t, host)
	must.Pass(t, os.WriteFile(must.Get(filepath.Glob(laptop.dir + "/*/00000002-*"))[0], []byte("rot"), 0o600))
	must.Get(laptop.Verify(laptop.device.ID()))
	laptop = must.Get(Open(laptop.dir, laptop.device))
	if h := laptop.all(); len(h.Snapshots) != 1 || len(h.Incomplete) != 1 || must.Get(laptop.Head()) != 2 {
		t.Errorf("%+v", h)
	}
	host.copyTo(t, laptop)
	if h := laptop.all(); len(h.Snapshots) != 2 || len(h.Incomplete) != 0 || laptop.Cloned() {
		t.Errorf("%+v", h)
	}
}

func someRecord() []byte {
	device := crypto.NewPhrase().Owner().NewDevice()
	return must.Get(sign(device, Header{Device: device.ID(), Number: 1, Releases: []crypto.ID{{1}}}, body{})).Bytes()
}

func TestAlteredRecordsAreRefused(t *testing.T) {
	good := someRecord()
	for i := range good {
		bad := slices.Clone(good)
		bad[i] ^= 2
		if _, err := Parse(bad); err == nil || i == 0 && !errors.Is(err, crypto.ErrNewerFormat) {
			t.Fatalf("byte %d: %v", i, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(someRecord())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if r, err := decode(encoded); err == nil && (len(r.Releases) > MaxReleases || r.Number == 0) {
			t.Fatalf("%+v", r.Header)
		}
	})
}

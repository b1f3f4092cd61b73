package catalog

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/internal/must"
)

// signedAs gives any bytes a good signature.
func signedAs(device *crypto.Device, envelope []byte) []byte {
	payload := slices.Concat([]byte{recordVersion}, envelope)
	sig := device.Sign(signPurpose, payload)
	return append(payload, sig[:]...)
}

// withBody returns a device's first record, with any bytes sealed as its body.
func withBody(device *crypto.Device, plain []byte) *Record {
	header := Header{Device: device.ID(), Number: 1}
	return must.Get(Parse(signedAs(device, must.Get(cbor.Marshal(envelope{header, device.OwnerSecret().Encrypt(plain, header.binding())})))))
}

func FuzzBody(f *testing.F) {
	device := crypto.Phrase{}.Owner().NewDevice()
	contents := Contents{UnixNano: 5, Machine: "attic", Paths: [][]byte{[]byte("/photos")}, Root: make([]byte, 65), Files: 1}
	f.Add(must.Get(cbor.Marshal(body{Order: 1, Snapshot: &contents})))
	f.Add(must.Get(cbor.Marshal(body{Forget: []RecordID{{1}}, Undelete: []adoption{{RecordID{1}, device.ID(), 2, contents}, {ID: RecordID{2}}}})))
	f.Fuzz(func(t *testing.T, plain []byte) {
		r := withBody(device, plain)
		b, err := r.open(device.OwnerSecret())
		if err != nil {
			return
		}
		again, err := must.Get(sign(device, r.Header, b)).open(device.OwnerSecret())
		if err != nil || !bytes.Equal(must.Get(cbor.Marshal(again)), must.Get(cbor.Marshal(b))) {
			t.Fatalf("%+v came back as %+v, %v", b, again, err)
		}
		read := reading{self: device.ID(), snapshots: map[RecordID]*Snapshot{}}
		read.take(r, b)
		for id, s := range read.snapshots {
			if s.Forgotten() != slices.Contains(b.Forget, id) {
				t.Fatalf("%+v gave %+v", b, s)
			}
		}
	})
}

func TestASnapshotIsRecordedOnlyIfItReadsBack(t *testing.T) {
	s := newStore(t, crypto.NewPhrase().Owner().NewDevice())
	// As from `kith backup *` in a folder of photos.
	many := Contents{Paths: slices.Repeat([][]byte{[]byte("/photos/img_0001.jpg")}, 1<<16)}
	must.Get(s.AddSnapshot(many, History{}))
	for name, contents := range map[string]Contents{
		"too many paths":           {Paths: make([][]byte, 1<<16+1)},
		"too large":                {Paths: [][]byte{make([]byte, MaxRecordSize)}},
		"a name that is not UTF-8": {Machine: "caf\xe9"},
	} {
		if _, err := s.AddSnapshot(contents, History{}); err == nil {
			t.Errorf("%s was recorded", name)
		}
	}
	if h := s.all(); len(h.Snapshots) != 1 || len(h.Incomplete) > 0 || !reflect.DeepEqual(h.Snapshots[0].Contents, many) {
		t.Errorf("%d snapshots read back, and %d catalogs are incomplete", len(h.Snapshots), len(h.Incomplete))
	}
}

func TestAMalformedBodyHidesNoOtherSnapshot(t *testing.T) {
	device := crypto.NewPhrase().Owner().NewDevice()
	for name, plain := range map[string][]byte{"not CBOR": {0xff}, "nested deep": append(bytes.Repeat([]byte{0xa1, 9}, 100_000), 0)} {
		s := newStore(t, device)
		must.Pass(t, s.Add(withBody(device, plain)))
		later := s.snapshotAt(1)
		if h := s.all(); !slices.Equal(liveIDs(h), []RecordID{later}) || len(h.Incomplete) != 1 {
			t.Errorf("%s: got %+v", name, h)
		}
	}
}

func TestSignedRecordsPastTheLimitsAreRefused(t *testing.T) {
	device := crypto.NewPhrase().Owner().NewDevice()
	header := Header{Device: device.ID(), Number: 1}
	good := must.Get(cbor.Marshal(envelope{Header: header}))
	must.Get(Parse(signedAs(device, good)))
	for name, encoded := range map[string][]byte{
		"too large":         must.Get(cbor.Marshal(envelope{header, make([]byte, MaxRecordSize)})),
		"too many releases": must.Get(cbor.Marshal(envelope{Header: Header{Device: device.ID(), Number: 1, Releases: make([]crypto.ID, MaxReleases+1)}})),
		"too high a number": must.Get(cbor.Marshal(envelope{Header: Header{Device: device.ID(), Number: maxNumber + 1}})),
		"nested deep":       slices.Concat([]byte{0xa3}, good[1:], []byte{9}, bytes.Repeat([]byte{0x81}, 100_000), []byte{0}),
	} {
		if _, err := Parse(signedAs(device, encoded)); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestAskingAboutUnknownDevicesCostsNoMemory(t *testing.T) {
	s := newStore(t, crypto.NewPhrase().Owner().NewDevice())
	for i := range byte(100) {
		must.Get(s.Summary(crypto.DeviceID{i}))
		must.Get(s.History([]crypto.DeviceID{{i}}, nil))
	}
	if len(s.chains) > 0 {
		t.Errorf("%d empty catalogs are remembered", len(s.chains))
	}
}

// Otherwise the victim would take its real chunks for unneeded, and release them.
func TestAStolenDeviceCannotChangeAnothersSnapshot(t *testing.T) {
	owner := crypto.NewPhrase().Owner()
	victim, heir, thief := newStore(t, owner.NewDevice()), newStore(t, owner.NewDevice()), newStore(t, owner.NewDevice())
	victim.snapshotAt(1)
	want := victim.all().Snapshots[0]
	must.Pass(t, heir.Undelete([]Snapshot{want}))
	must.Pass(t, thief.Undelete([]Snapshot{{ID: want.ID, Device: want.Device, Contents: Contents{Root: []byte("forged")}}}))
	for _, s := range []*Store{victim, heir} {
		thief.copyTo(t, s)
		devices := must.Get(s.Devices())
		for range 2 {
			if got := must.Get(s.History(devices, nil)).Snapshots[0]; !reflect.DeepEqual(got.Contents, want.Contents) || got.order != want.order {
				t.Errorf("the snapshot became %+v", got)
			}
			slices.Reverse(devices)
		}
	}
}

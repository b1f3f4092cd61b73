package space

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	bolt "go.etcd.io/bbolt"

	"kith/crypto"
	"kith/internal/must"
)

// A page that leads back to itself would overflow the stack, which no recover catches.
func TestIndexWithACycleIsRebuilt(t *testing.T) {
	l := newLaptop(t)
	var chunks []crypto.Chunk
	for i := range 100 {
		chunks = append(chunks, chunkOf(fmt.Sprint(i)))
	}
	l.backUp(chunks...)
	var branch, pageSize int
	must.Pass(t, l.index.db.View(func(tx *bolt.Tx) error {
		branch, pageSize = int(tx.Bucket(chunksBucket).Root()), tx.DB().Info().PageSize
		return nil
	}))

	must.Pass(t, l.Close())
	content := must.Get(os.ReadFile(l.index.path))
	binary.NativeEndian.PutUint64(content[branch*pageSize+24:], uint64(branch))
	must.Pass(t, os.WriteFile(l.index.path, content, 0o600))

	l.open()
	for _, c := range chunks {
		if e := must.Get(l.entry(c.ID())); !e.Local || !e.wanted() {
			t.Fatalf("the rebuilt ledger has %+v", e)
		}
	}
}

// bbolt faults on the missing meta page with a lock held, which it never lets go.
func TestIndexThatVanishesInUseFailsAndCloses(t *testing.T) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	h.store(c, a.claims(c, 1))
	if err := os.Truncate(h.index.path, 0); err != nil {
		t.Skip("this system does not cut a mapped file:", err)
	}
	for range 2 {
		if _, err := h.Usage(); !errors.Is(err, errIndexDamaged) || !h.NeedsReopening() {
			t.Fatalf("got %v", err)
		}
	}
	if h = h.restart(); must.Get(h.Usage()).Chunks != 1 {
		t.Error("the rebuilt index lacks the chunk")
	}
}

func TestCrashedIndexIsReopenedEvenIfItCannotBeMarked(t *testing.T) {
	h, a, c := openHost(t, t.TempDir()), newOwner(t), chunkOf("x")
	h.store(c, a.claims(c, 1))
	must.Pass(t, os.Mkdir(h.index.damageMark()+".tmp", 0o700))
	err := h.index.view(func(*txn) error { panic("a page that bbolt cannot follow") })
	if !errors.Is(err, errIndexDamaged) || !h.NeedsReopening() {
		t.Errorf("an index that refuses all work stays open: %v", err)
	}
	if h = h.restart(); must.Get(h.Usage()).Chunks != 1 || !must.Get(h.InDoubt()) {
		t.Error("the index was not rebuilt")
	}
}

// FuzzValues gives any bytes a good checksum, and reads them as each kind of value.
// They are damage, or else they survive being written again.
func FuzzValues(f *testing.F) {
	f.Add([]byte{9, 0, 1, 1, 0, 3, 0, 1, 1})
	f.Add([]byte{9, 1, 0, 1, 2, 0, 1})
	f.Add([]byte{9, 0, 1, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f})
	x := must.Get(openIndex(filepath.Join(f.TempDir(), "public.db"), talliesBucket, localBucket))
	defer x.close()
	f.Fuzz(func(t *testing.T, value []byte) {
		tx := must.Get(x.db.Begin(true))
		defer func() { must.Pass(t, tx.Rollback()) }()
		in, id := &txn{Tx: tx, index: x, table: x.devices.Load()}, crypto.ID{7}
		in.appendDevices(nil, []crypto.DeviceID{self, fellow})
		read := func(bucket []byte, decode func()) (whole bool) {
			defer func() { whole = recover() == nil }()
			in.put(bucket, id[:], append([]byte{}, value...))
			decode()
			return true
		}
		var h holding
		if read(chunksBucket, func() { h = in.holding(id) }) && h.held {
			if in.putHolding(h); !reflect.DeepEqual(in.holding(id), h) {
				t.Fatalf("%+v came back as %+v", h, in.holding(id))
			}
		}
		var e Entry
		if read(chunksBucket, func() { e = in.entry(id) }) && e.wanted() {
			if in.changeEntry(id, func(*Entry) {}); !reflect.DeepEqual(in.entry(id), e) {
				t.Fatalf("%+v came back as %+v", e, in.entry(id))
			}
		}
		tally := new(Tally)
		if read(talliesBucket, func() { tally = in.tally(crypto.DeviceID(id)) }) && len(tally.WentTo) > len(value) {
			t.Fatalf("%d bytes name %d devices", len(value), len(tally.WentTo))
		}
	})
}

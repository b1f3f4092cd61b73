package space

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/crypto"
	"kith/internal/must"
)

var (
	sealer       = crypto.NewSealer(crypto.Secret{})
	self, fellow = crypto.DeviceID{1}, crypto.DeviceID{2}
	// The compressor makes its channel at first use, which must not be inside a synctest bubble.
	_ = chunkOf("first")
)

func chunkOf(content string) crypto.Chunk { return sealer.Prepare([]byte(content)).Seal() }

func idsOf(chunks ...crypto.Chunk) (ids []crypto.ID) {
	for _, c := range chunks {
		ids = append(ids, c.ID())
	}
	return ids
}

// whileItWaitsFor holds a lock shared, starts run, and calls meanwhile once run is waiting to
// have the lock exclusively. It then lets run finish.
func whileItWaitsFor(t *testing.T, lock *sync.RWMutex, run, meanwhile func()) {
	t.Helper()
	done := make(chan struct{})
	defer func() { <-done }()
	lock.RLock()
	defer lock.RUnlock()
	go func() {
		defer close(done)
		run()
	}()
	for lock.TryRLock() { // This fails once a writer waits.
		lock.RUnlock()
		select {
		case <-done:
			t.Fatal("it ran without the lock")
		default:
			runtime.Gosched()
		}
	}
	meanwhile()
}

func fileOf(home, space string, c crypto.Chunk) string {
	return filepath.Join(home, space, c.ID().String()[:2], c.ID().String())
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// An owner is a device with its catalog.
type owner struct {
	*catalog.Store
	id     crypto.DeviceID
	device *crypto.Device
}

func newOwner(t *testing.T) owner {
	device := crypto.NewPhrase().Owner().NewDevice()
	return owner{must.Get(catalog.Open(t.TempDir(), device)), device.ID(), device}
}

// clone returns another machine that has the same key, and an empty catalog.
func (o owner) clone(t *testing.T) owner {
	return owner{must.Get(catalog.Open(t.TempDir(), o.device)), o.id, o.device}
}

func (o owner) records() (records []*catalog.Record) {
	for record, err := range o.Since(o.id, catalog.Summary{}) {
		records = append(records, must.Get(record, err))
	}
	return records
}

func (o owner) snapshot() { must.Get(o.AddSnapshot(catalog.Contents{}, catalog.History{})) }

func (o owner) claims(c crypto.Chunk, number uint64) Note {
	return Note{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: o.id, Number: number}}}
}

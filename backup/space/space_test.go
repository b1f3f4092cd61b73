package space

import (
	"os"
	"path/filepath"
	"testing"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/crypto"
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

var (
	sealer       = crypto.NewSealer(crypto.Secret{})
	self, fellow = crypto.DeviceID{1}, crypto.DeviceID{2}
	// The compressor makes its channel at first use, which must not be inside a synctest bubble.
	_ = chunkOf("first")
)

func chunkOf(content string) crypto.Chunk { return sealer.Prepare([]byte(content)).Seal() }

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
	id crypto.DeviceID
}

func newOwner(t *testing.T) owner {
	device := crypto.NewPhrase().Owner().NewDevice()
	return owner{must(catalog.Open(t.TempDir(), device)), device.ID()}
}

func (o owner) snapshot() { must(o.AddSnapshot(catalog.Contents{}, catalog.History{})) }

func (o owner) claims(c crypto.Chunk, number uint64) Note {
	return Note{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: o.id, Number: number}}}
}

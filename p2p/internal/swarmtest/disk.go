package swarmtest

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
)

// A Disk is a device's home, with a public space that has no limit.
type Disk struct {
	Home     string
	Public   *space.Public
	Catalogs *catalog.Store
	Log      *slog.Logger
}

func newDisk(t testing.TB, device *crypto.Device) Disk {
	d := Disk{Home: t.TempDir(), Log: slog.New(slog.DiscardHandler)}
	d.Public = must.Get(space.OpenPublic(d.Home, device.ID()))
	t.Cleanup(func() { must.Do(d.Public.Close()) })
	d.Public.SetLimits(space.Limits{Bytes: math.MaxInt64})
	d.Catalogs = must.Get(catalog.Open(filepath.Join(d.Home, "catalogs"), device))
	return d
}

// The compressor makes a channel when it is first used. That must not be inside a synctest
// bubble, or no other test could use it.
func init() { Chunks(1) }

// Chunks returns n small chunks of one size, which no other call returns.
func Chunks(n int) []crypto.Chunk {
	sealer := crypto.NewSealer(crypto.NewSecret())
	chunks := make([]crypto.Chunk, n)
	for i := range chunks {
		chunks[i] = sealer.Prepare(fmt.Appendf(nil, "%08d", i)).Seal()
	}
	return chunks
}

// Count returns how many of the chunks can be read from the public space.
func (d Disk) Count(chunks []crypto.Chunk) (held int) {
	for _, c := range chunks {
		if _, err := d.Public.Get(c.ID()); err == nil {
			held++
		}
	}
	return held
}

// Store puts chunks in the public space under a device's claim.
func (d Disk) Store(claimant crypto.DeviceID, chunks []crypto.Chunk) {
	for batch := range slices.Chunk(chunks, 256) {
		var notes []space.Note
		for _, c := range batch {
			notes = append(notes, space.Note{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: claimant, Number: 1}}})
		}
		in := must.Get(d.Public.Offer(context.Background(), claimant, notes, func(space.Note) bool { return true }))
		for _, c := range batch {
			must.Do(in.Add(c))
		}
		must.Get(in.Commit())
		in.Close()
	}
}

// Stray leaves a chunk in the public space with its claims unknown, as losing the index does.
func (d Disk) Stray(c crypto.Chunk) {
	path := d.Path(c.ID())
	must.Do(os.MkdirAll(filepath.Dir(path), 0o700))
	must.Do(os.WriteFile(path, c.Bytes(), 0o600))
	must.Do(d.Public.AdoptStrays(c.ID()[0]))
}

// Path returns where the public space keeps a chunk.
func (d Disk) Path(id crypto.ID) string {
	return filepath.Join(d.Home, "public", id.String()[:2], id.String())
}

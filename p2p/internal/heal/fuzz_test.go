package heal

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/p2p/internal/rostertest"
)

// FuzzMemory gives any bytes a good checksum, as a host's memory. Whatever it says, a
// fellow that is present is not gone, and a member keeps its claims.
func FuzzMemory(f *testing.F) {
	r, devices, _ := rostertest.New(f, 3, rostertest.Host{})
	path, fellow := filepath.Join(f.TempDir(), "healing"), crypto.DeviceID{1}
	seed, _ := cbor.Marshal(memoryFile{Away: []span{{fellow, time.Hour}}, Removed: []span{{fellow, removedClaimsLast}}})
	f.Add(append([]byte{1}, seed...))
	f.Fuzz(func(t *testing.T, content []byte) {
		sum := crypto.Hash(content)
		if err := os.WriteFile(path, slices.Concat(content, sum[:]), 0o600); err != nil {
			t.Fatal(err)
		}
		m := loadMemory(path)
		m.rollCall(r, append(devices, fellow), []crypto.DeviceID{fellow}, true)
		if m.gone(fellow, 0) || len(m.disowned(r)) > 0 || len(m.Away) != len(devices) || len(m.Removed) > 0 {
			t.Fatalf("%+v", m)
		}
	})
}

package prune

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"kith/backup/claim"
	"kith/crypto"
	"kith/election"
	"kith/internal/must"
	"kith/p2p/internal/wire"
)

// FuzzDeposit has a loser deposit any bytes with a winner. The winner vouches only if
// it has taken over every claim in them, and never gives up one that it had.
func FuzzDeposit(f *testing.F) {
	m, chunks := newSwarm(f, 1)[0], someChunks(1)
	m.Store(m.Self(), chunks)
	d, id := newDisk(f.Context(), m.runner.Load().Config, m.runner.Load().swarm), chunks[0].ID()
	// Each process has a device of its own, whose ID takes the place of a mark.
	mark, self := crypto.DeviceID(bytes.Repeat([]byte{0xaa}, 32)), m.Self()
	f.Add(must.Get(cbor.Marshal(deposit{claim.Set{{Device: mark, Number: 9, Released: true}, {Device: mark, Number: 2}}, []election.Peer{1}})))
	f.Add(must.Get(cbor.Marshal(deposit{Claims: claim.Set{{Device: crypto.DeviceID{1}}}})))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		encoded = bytes.ReplaceAll(encoded, mark[:], self[:])
		vouched := d.Vouch(election.Nonce{1}, []election.Deposit{{Chunk: election.ChunkID(id), Claims: encoded}})[0] != election.Proof{}
		deposited, err := wire.Decode[deposit](encoded)
		own := must.Get(m.Public.Notes([]crypto.ID{id}))[0]
		if vouched && (err != nil || !own.Claims.Covers(deposited.Claims)) || len(own.Claims) != 1 || !own.Claims.NeededBy(m.Self()) {
			t.Fatalf("vouched is %t for %+v, and it now has %+v", vouched, deposited, own)
		}
	})
}

// FuzzHistory gives any bytes a good checksum, as the file of recent elections.
func FuzzHistory(f *testing.F) {
	path := filepath.Join(f.TempDir(), "elections")
	f.Add(append([]byte{1}, must.Get(cbor.Marshal(historyFile{make([]Result, keptResults+1), 7}))...))
	f.Fuzz(func(t *testing.T, content []byte) {
		sum := crypto.Hash(content)
		must.Do(os.WriteFile(path, slices.Concat(content, sum[:]), 0o600))
		h := loadHistory(path, slog.New(slog.DiscardHandler))
		h.add(newResult(election.Result{Last: 4}, crypto.DeviceID{1}))
		if _, err := cbor.Marshal(h.snapshot()); err != nil || len(h.recent()) > keptResults || h.nextSlice() != 5 {
			t.Fatalf("%+v: %v", h.snapshot(), err)
		}
	})
}

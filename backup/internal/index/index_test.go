package index

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.etcd.io/bbolt"

	"kith/backup/internal/listing"
	"kith/crypto"
)

const testFiles = 300

func file(n int) (listing.Fingerprint, listing.Extent) {
	hash := func(of string, n int) [32]byte { return crypto.Hash(fmt.Append(nil, of, n)) }
	ref := crypto.Ref{ID: hash("id", n/10), Key: hash("key", n/10)}
	return listing.Fingerprint(new(hash("file", n))[:]), listing.Extent{Ref: ref, Offset: uint32(n % 10 * 7), Length: 7, ChunkSize: 70}
}

func filled(t *testing.T) (path string) {
	path = filepath.Join(t.TempDir(), "index.db")
	x := Open(path)
	for n := range testFiles {
		x.AddFile(file(n))
	}
	x.Close(true)
	return path
}

// hits counts the files that are found, and fails on any wrong answer.
func hits(t *testing.T, x *Index) (found int) {
	t.Helper()
	for n := range testFiles + 20 {
		fingerprint, want := file(n)
		if got, ok := x.File(fingerprint, 7); ok {
			if found++; got != want {
				t.Fatalf("file %d: got %+v, want %+v", n, got, want)
			}
		}
		if id, ok := x.Chunk(want.Ref.Key); ok && id != want.Ref.ID {
			t.Fatalf("file %d: wrong ID", n)
		}
	}
	return found
}

func TestIndexOutlivesItsUser(t *testing.T) {
	path := filled(t)
	x := Open(path)
	if found := hits(t, x); found != testFiles || !x.Complete() {
		t.Fatalf("found %d files", found)
	}
	_, at := file(0)
	at.Ref.Key[31]++
	if _, ok := x.Chunk(at.Ref.Key); ok {
		t.Fatal("a key was matched by its start alone")
	}

	second := Open(path)
	second.AddFile(file(1))
	if found := hits(t, second); found != 1 || second.Complete() {
		t.Fatalf("while the file was in use, a second user found %d files", found)
	}
	second.Close(true)
	x.Close(true)
	x = Open(path)
	defer x.Close(true)
	if found := hits(t, x); found != testFiles {
		t.Fatalf("the second user left %d files", found)
	}
}

func TestDamagedIndexMissesButNeverLies(t *testing.T) {
	path := filled(t)
	sound, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	random, noticed := rand.New(rand.NewPCG(1, 2)), 0
	for round := range 90 {
		damaged := slices.Clone(sound)
		switch at := random.IntN(len(damaged)); round % 3 {
		case 0:
			damaged = damaged[:at/2]
		case 1:
			clear(damaged[at/2:][:min(4096, len(damaged)/2)])
		default:
			for range 30 {
				damaged[random.IntN(len(damaged))] ^= 1 << random.IntN(8)
			}
		}
		path := fmt.Sprint(path, round)
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		x := Open(path)
		if hits(t, x) < testFiles {
			noticed++
		}
		x.AddFile(file(0))
		x.Close(false)
	}
	if noticed < 30 {
		t.Fatalf("only %d rounds did any damage", noticed)
	}
}

func TestIndexOfAnotherVersionIsReplaced(t *testing.T) {
	path := filled(t)
	db, err := bbolt.Open(path, 0o600, nil)
	if err == nil {
		err = db.Update(func(tx *bbolt.Tx) error { return tx.DeleteBucket(metaBucket) })
	}
	if err != nil || db.Close() != nil {
		t.Fatal(err)
	}
	for want := range 2 {
		x := Open(path)
		if found := hits(t, x); found != want {
			t.Fatalf("found %d files, want %d", found, want)
		}
		x.AddFile(file(0))
		x.Close(true)
	}
}

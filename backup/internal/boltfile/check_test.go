package boltfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.etcd.io/bbolt"

	"kith/internal/must"
)

const pageSize = 4096

func open(t testing.TB, path string) *bbolt.DB {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{NoSync: true, NoGrowSync: true, PageSize: pageSize})
	must.Pass(t, err)
	return db
}

// churn puts and deletes keys, some with values of several pages.
func churn(db *bbolt.DB, random *rand.Rand, changes, keys int) error {
	return db.Update(func(tx *bbolt.Tx) error {
		small, smallErr := tx.CreateBucketIfNotExists([]byte("small"))
		large, err := tx.CreateBucketIfNotExists([]byte("large"))
		if err = errors.Join(smallErr, err); err != nil {
			return err
		}
		err = small.Put([]byte{byte(random.IntN(4))}, nil)
		for i := 0; i < changes && err == nil; i++ {
			key := fmt.Appendf(nil, "%0100d", random.IntN(keys))
			switch n := random.IntN(200); {
			case n == 0:
				err = large.Put(key, make([]byte, 2*pageSize))
			case n < 80:
				err = large.Delete(key)
			default:
				err = large.Put(key, key[90:])
			}
		}
		return err
	})
}

func TestWhatBoltWritesIsSound(t *testing.T) {
	path, random := filepath.Join(t.TempDir(), "db"), rand.New(rand.NewPCG(1, 2))
	must.Pass(t, Check(path))
	db := open(t, path)
	defer db.Close()
	for range 60 {
		must.Pass(t, Check(path))
		must.Pass(t, churn(db, random, random.IntN(1000), 5000))
	}
	// Whole leaves and branches empty at once, and then the bucket.
	for _, keys := range [][2]int{{1000, 4000}, {0, 999}, {4001, 5000}} {
		must.Pass(t, db.Update(func(tx *bbolt.Tx) (err error) {
			for n := keys[0]; n <= keys[1] && err == nil; n++ {
				err = tx.Bucket([]byte("large")).Delete(fmt.Appendf(nil, "%0100d", n))
			}
			return err
		}))

		must.Pass(t, Check(path))
	}
}

// sample returns a small database, and where its freelist, a branch and a leaf start.
func sample(t testing.TB) (content []byte, starts map[string]int) {
	path, random := filepath.Join(t.TempDir(), "db"), rand.New(rand.NewPCG(1, 2))
	db, starts := open(t, path), map[string]int{}
	for range 3 {
		must.Pass(t, churn(db, random, 100, 200))
	}
	content, err := os.ReadFile(path)
	must.Pass(t, err)
	must.Pass(t, db.View(func(tx *bbolt.Tx) error {
		for id := 2; id < int(tx.Size()/pageSize); id++ {
			if page, _ := tx.Page(id); page.Type != "free" {
				starts[page.Type], id = id*pageSize, id+page.OverflowCount
			}
		}
		return nil
	}))

	must.Pass(t, db.Close())
	return content, starts
}

func TestDamageThatBoltWouldNotSurviveIsFound(t *testing.T) {
	sound, at := sample(t)
	with := func(offset int, b ...byte) []byte {
		return slices.Replace(slices.Clone(sound), offset, offset+len(b), b...)
	}
	number := func(start int) []byte { return binary.NativeEndian.AppendUint64(nil, uint64(start/pageSize)) }
	for name, content := range map[string][]byte{
		"a branch that leads to itself": with(at["branch"]+headerSize+8, number(at["branch"])...),
		"a billion pages of overflow":   with(at["leaf"]+12, 0x40, 0x40, 0x40, 0x40),
		"a trillion free pages":         with(at["freelist"]+10, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0),
		"a live page listed as free":    with(at["freelist"]+headerSize, number(at["leaf"])...),
		"a value of a gigabyte":         with(at["leaf"]+headerSize+12, 0x40, 0x40, 0x40, 0x40),
		"a branch that lost entries":    with(at["branch"]+10, 2, 0),
		"a zeroed page":                 with(at["leaf"], make([]byte, pageSize)...),
		"no meta page":                  with(0, make([]byte, 2*pageSize)...),
		"cut after one page":            sound[:pageSize],
		"cut in half":                   sound[:len(sound)/2],
	} {
		path := filepath.Join(t.TempDir(), "db")
		must.Pass(t, os.WriteFile(path, content, 0o600))
		if err := Check(path); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// FuzzCheck scribbles on the starts of pages, where their structure is. bbolt must
// be able to read and change whatever passes, and leave it sound.
func FuzzCheck(f *testing.F) {
	sound, at := sample(f)
	path := filepath.Join(f.TempDir(), "db")
	for _, start := range at {
		f.Add(uint8(start/pageSize), uint16(10), []byte{1})
	}
	f.Add(uint8(1), uint16(40), []byte{1})
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, scribble []byte) {
		content := slices.Clone(sound)
		copy(content[(int(page)*pageSize+int(offset%1024))%len(content):], scribble)
		must.Pass(t, os.WriteFile(path, content, 0o600))
		if err := Check(path); errors.Is(err, ErrDamaged) {
			return
		}
		db := open(t, path)
		defer db.Close()
		if churn(db, rand.New(rand.NewPCG(3, 4)), 100, 200) == nil { // A bucket may have become a plain value.
			must.Pass(t, Check(path))
		}
	})
}

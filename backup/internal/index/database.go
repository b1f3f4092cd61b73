package index

import (
	"bytes"
	"errors"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"kith/backup/internal/boltfile"
)

var (
	// The format's version is in the name of this bucket.
	metaBucket  = []byte("kith index 1")
	chunkBucket = []byte("chunks")
	fileBucket  = []byte("files")
	completeKey = []byte("complete")

	errUnusable = errors.New("index is damaged or of another version")
)

// keysPerCommit bounds the pages that one transaction holds in memory.
const keysPerCommit = 1 << 14

// A database is a bbolt file that removes itself at the first sign of damage
// and is empty from then on. A nil database is empty too.
type database struct {
	path string
	file *os.File
	bolt *bbolt.DB
}

func openDatabase(path string) *database {
	if path == "" {
		return nil
	}
	for range 2 {
		d := &database{path: path}
		err := guard(d.open)
		if err == nil {
			return d
		}
		if errors.Is(err, bolterrors.ErrTimeout) {
			break
		}
		d.discard()
	}
	return nil
}

func (d *database) open() (err error) {
	openFile := func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		d.file, err = os.OpenFile(name, flag, mode)
		return d.file, err
	}
	if err := boltfile.Check(d.path); errors.Is(err, boltfile.ErrDamaged) {
		_ = os.Remove(d.path) // If it stays, the index lives in memory.
		return err
	}
	if d.bolt, err = bbolt.Open(d.path, 0o600, &bbolt.Options{Timeout: time.Millisecond, OpenFile: openFile}); err != nil {
		return err
	}
	d.bolt.AllocSize = 256 << 10
	return d.bolt.View(func(tx *bbolt.Tx) error {
		if first, _ := tx.Cursor().First(); first != nil && tx.Bucket(metaBucket) == nil {
			return errUnusable
		}
		return nil
	})
}

// guard turns the panics and memory faults that a damaged file causes in bbolt
// into an error.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = errUnusable
		}
	}()
	return use()
}

func (d *database) get(bucket, key []byte) (value []byte) {
	if d == nil || d.bolt == nil {
		return nil
	}
	err := guard(func() error {
		return d.bolt.View(func(tx *bbolt.Tx) error {
			if b := tx.Bucket(bucket); b != nil {
				v := b.Get(key)
				value = bytes.Clone(v[:min(len(v), 128)])
			}
			return nil
		})
	})
	if err != nil {
		d.discard()
		return nil
	}
	return value
}

// put sorts the keys, so that each commit touches one stretch of the tree.
func (d *database) put(bucket []byte, keys []string, value func(key []byte) []byte) {
	if d == nil || d.bolt == nil {
		return
	}
	slices.Sort(keys)
	for part := range slices.Chunk(keys, keysPerCommit) {
		err := guard(func() error {
			return d.bolt.Update(func(tx *bbolt.Tx) error { return fill(tx, bucket, part, value) })
		})
		if err != nil {
			d.discard()
			return
		}
	}
}

func fill(tx *bbolt.Tx, bucket []byte, keys []string, value func(key []byte) []byte) error {
	if _, err := tx.CreateBucketIfNotExists(metaBucket); err != nil {
		return err
	}
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	b.FillPercent = 0.85
	for _, text := range keys {
		key := []byte(text)
		if err := b.Put(key, value(key)); err != nil {
			return err
		}
	}
	return nil
}

// discard removes the file.
func (d *database) discard() {
	if d.file == nil {
		return
	}
	if d.bolt != nil {
		boltfile.Abandon(d.bolt)
	}
	_ = d.file.Close()
	_ = os.Remove(d.path) // If it stays, the next user finds the same damage.
	d.bolt, d.file = nil, nil
}

func (d *database) close() {
	if d != nil && d.bolt != nil {
		_ = d.bolt.Close() // Every commit is already synced.
		d.bolt, d.file = nil, nil
	}
}

package space

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rogpeppe/go-internal/robustio"
	bolt "go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"kith/backup/durable"
	"kith/backup/internal/boltfile"
	"kith/backup/internal/store"
	"kith/crypto"
)

const indexVersion = 1

var (
	metaBucket    = []byte("meta")
	devicesBucket = []byte("devices")
	chunksBucket  = []byte("chunks")
)

// Numbers kept in the meta bucket.
const (
	metaVersion   = "version"
	metaBuilt     = "built" // Set once the index lists every chunk file.
	metaChunks    = "chunks"
	metaBytes     = "bytes"
	metaRunTime   = "lived" // The space's clock: see index.now.
	metaLastWrite = "wall"  // The time of day of the last change, in Unix nanoseconds.
)

var errIndexDamaged = errors.New("an index is damaged; no chunk is lost: run it again, and kith rebuilds the index")

// errCommitUnknown means that only opening the space again tells whether a change was made.
var errCommitUnknown = errors.New("the disk failed while an index was being saved; nothing is lost: check the disk, and run it again")

// An index is the bbolt database of one space.
type index struct {
	path string
	db   *bolt.DB
	file *os.File // The one that db uses.

	// crashed is set once bbolt has panicked, which can leave its locks held for ever.
	crashed atomic.Bool
	// commitUnknown is set once a commit has failed at its last step. bbolt then goes on as
	// if it had succeeded, so nothing may use the index until it is opened again.
	commitUnknown atomic.Bool
	writing       sync.Mutex
	// unsynced says that the last process's last commit may not be on the disk.
	unsynced bool
	devices  atomic.Pointer[deviceTable]

	// The space's own clock. Setting the machine's clock cannot move it forward.
	earlierRunTime time.Duration
	opened         time.Time
}

// openIndex starts afresh if the database is damaged. The caller then finds
// metaBuilt unset.
func openIndex(path string, buckets ...[]byte) (*index, error) {
	x := &index{path: path, opened: time.Now()}
	err := errIndexDamaged
	if !x.damaged() {
		err = x.open(buckets)
	}
	if errors.Is(err, errIndexDamaged) {
		// The old file is set aside, not reused, as a failed open may still have it mapped.
		if err := robustio.Rename(path, path+".old"); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if err := os.Remove(x.damageMark()); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		_ = os.Remove(path + ".old")
		err = x.open(buckets)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return x, nil
}

func (x *index) open(buckets [][]byte) error {
	if err := boltfile.Check(x.path); errors.Is(err, boltfile.ErrDamaged) {
		return errIndexDamaged
	} else if err != nil {
		return err
	}
	x.db = nil
	x.crashed.Store(false)
	x.devices.Store(&deviceTable{numbers: map[crypto.DeviceID]uint64{}})
	err := x.guard(func() (err error) {
		x.db, err = bolt.Open(x.path, 0o600, &bolt.Options{Timeout: 5 * time.Second, FreelistType: bolt.FreelistMapType, OpenFile: x.openFile})
		switch {
		case err == nil:
			return x.load(buckets)
		case errors.As(err, new(*fs.PathError)), errors.Is(err, berrors.ErrTimeout), isErrno(err):
			return err // The fault is the system's, and the file may be sound.
		}
		return errIndexDamaged
	})
	if err != nil && x.db != nil {
		_ = x.close()
	}
	return err
}

func (x *index) openFile(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
	x.file, err = os.OpenFile(name, flag, mode)
	return x.file, err
}

func (x *index) close() error {
	if x.crashed.Load() {
		boltfile.Abandon(x.db)
		if !x.damaged() { // The disk had no room for the mark that has the index rebuilt.
			return os.Remove(x.path)
		}
		return nil
	}
	return x.db.Close()
}

// load needs room only for a new database, so that a space opens on a full disk.
func (x *index) load(buckets [][]byte) error {
	var isNew bool
	err := x.view(func(t *txn) error {
		if first, _ := t.Cursor().First(); first == nil {
			isNew = true
			return nil
		}
		if v := t.number(metaVersion); v > indexVersion {
			return fmt.Errorf("index format %d: %w", v, crypto.ErrNewerFormat)
		}
		x.earlierRunTime = time.Duration(t.number(metaRunTime))
		return t.Bucket(devicesBucket).ForEach(func(key, value []byte) error {
			r := readValue(key, value)
			t.table.numbers[crypto.DeviceID(r.rest)] = uint64(len(t.table.ids))
			t.table.ids = append(t.table.ids, crypto.DeviceID(r.rest))
			return nil
		})
	})
	if err != nil {
		return err
	}
	if !isNew {
		x.unsynced = true
		if err := x.resync(); !store.Full(err) {
			return err
		}
		return nil
	}
	err = x.db.Update(func(tx *bolt.Tx) error {
		for _, name := range append(buckets, metaBucket, devicesBucket, chunksBucket) {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		(&txn{Tx: tx}).setNumber(metaVersion, indexVersion)
		return nil
	})
	return errors.Join(err, durable.SyncDir(filepath.Dir(x.path)))
}

func (x *index) damageMark() string { return x.path + ".damaged" }

func (x *index) damaged() bool {
	_, err := os.Stat(x.damageMark())
	return err == nil
}

func (x *index) needsReopening() bool {
	return x.crashed.Load() || x.commitUnknown.Load() || x.damaged()
}

// guard turns a crash inside a damaged database into an error, and has the
// database rebuilt at the next start. bbolt has no checksums on its pages: it
// panics or faults on what it cannot follow.
func (x *index) guard(run func() error) (err error) {
	if x.crashed.Load() {
		return fmt.Errorf("%w (%s)", errIndexDamaged, x.path)
	}
	if x.commitUnknown.Load() {
		return fmt.Errorf("%w (%s)", errCommitUnknown, x.path)
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			if _, ours := cause.(badValue); !ours {
				x.crashed.Store(true)
			}
			_ = durable.WriteFile(x.damageMark(), nil) // If this fails, the damage is met again.
			err = fmt.Errorf("%w (%s: %v)", errIndexDamaged, x.path, cause)
		}
	}()
	return run()
}

func (x *index) view(read func(*txn) error) error {
	return x.guard(func() error {
		return x.db.View(func(tx *bolt.Tx) error { return read(&txn{Tx: tx, index: x, table: x.devices.Load()}) })
	})
}

// errUnchanged rolls back a transaction that wrote nothing, which saves a sync.
var errUnchanged = errors.New("unchanged")

// update returns once its changes are on the disk.
func (x *index) update(change func(*txn) error) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	before := x.devices.Load()
	committing := 0 // The transaction's ID, once only its commit can fail.
	err := x.guard(func() error {
		return x.db.Update(func(tx *bolt.Tx) error {
			t := &txn{Tx: tx, index: x, table: before}
			if err := errors.Join(change(t), t.err, x.resync()); err != nil {
				return err
			}
			if !t.changed {
				return errUnchanged
			}
			t.setNumber(metaRunTime, int64(x.now()))
			t.setNumber(metaLastWrite, time.Now().UnixNano())
			x.devices.Store(t.table) // Before the commit, so that no reader meets an unknown number.
			committing = tx.ID()
			return t.err
		})
	})
	if err != nil && committing != 0 && x.isVisible(committing) {
		x.commitUnknown.Store(true)
		return fmt.Errorf("%w (%w)", errCommitUnknown, err)
	} else if err != nil {
		x.devices.Store(before)
	}
	switch {
	case errors.Is(err, errUnchanged):
		return nil
	case store.Full(err):
		return fmt.Errorf("%w on the disk: %w", ErrFull, err)
	}
	return err
}

// isVisible reports whether readers see a transaction.
func (x *index) isVisible(id int) (shown bool) {
	_ = x.view(func(t *txn) error { // An index that cannot be read shows nothing.
		shown = t.ID() == id
		return nil
	})
	return shown
}

// resync makes the previous process's last commit durable. bbolt had synced all of it but
// one of the two meta pages that start the file. Those are written again, because after
// a failed sync Linux marks a page as clean, and another sync alone would skip it.
func (x *index) resync() error {
	if !x.unsynced {
		return nil
	}
	pages := make([]byte, 2*x.db.Info().PageSize)
	if _, err := x.file.ReadAt(pages, 0); err != nil {
		return err
	}
	if _, err := x.file.WriteAt(pages, 0); err != nil {
		return err
	}
	err := x.file.Sync()
	x.unsynced = err != nil
	return err
}

// now is the space's clock, by which undo windows pass: how long the space has been
// open, over all its life.
func (x *index) now() time.Duration { return x.earlierRunTime + time.Since(x.opened) }

func (x *index) number(name string) (n int64, err error) {
	err = x.view(func(t *txn) error {
		n = t.number(name)
		return nil
	})
	return n, err
}

func (x *index) setNumber(name string, n int64) error {
	return x.update(func(t *txn) error {
		t.setNumber(name, n)
		return nil
	})
}

func (x *index) usage() (u Usage, err error) {
	err = x.view(func(t *txn) error {
		u = t.usage()
		return nil
	})
	return u, err
}

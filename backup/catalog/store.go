package catalog

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/rogpeppe/go-internal/robustio"

	"kith/backup/durable"
	"kith/backup/internal/store"
	"kith/crypto"
)

// damagedSuffix marks the file of a record that was found damaged.
const damagedSuffix = ".damaged"

var errDamaged = errors.New("catalog record is damaged")

// A Store holds this device's catalog and those that it keeps for others, one
// file per record at DIR/<device>/<number>-<ID>. Copies merge by union, and no
// record is ever deleted. It is safe for concurrent use.
type Store struct {
	dir    string
	device *crypto.Device

	mu     sync.Mutex
	chains map[crypto.DeviceID]*chain

	settingsMu sync.Mutex // Taken before mu.
	settings   map[crypto.DeviceID]foundSettings
}

// A chain lists a device's records by number, then ID.
type chain struct {
	names []name
	// damaged records are left out of names, so that a peer supplies them again.
	damaged map[name]bool
}

type name struct {
	number uint64
	id     RecordID
}

func (n name) String() string { return fmt.Sprintf("%08d-%s", n.number, n.id) }

func compareNames(a, b name) int {
	return cmp.Or(cmp.Compare(a.number, b.number), bytes.Compare(a.id[:], b.id[:]))
}

// Open returns the store in dir, which this device writes its own records to.
func Open(dir string, device *crypto.Device) (*Store, error) {
	return &Store{dir: dir, device: device, chains: map[crypto.DeviceID]*chain{}}, durable.MkdirAll(dir)
}

func (s *Store) folder(device crypto.DeviceID) string { return filepath.Join(s.dir, device.String()) }

// chain needs s.mu.
func (s *Store) chain(device crypto.DeviceID) (*chain, error) {
	if c := s.chains[device]; c != nil {
		return c, nil
	}
	entries, err := os.ReadDir(s.folder(device))
	if err == nil { // Nothing may rest on a record whose write ended before its name was synced.
		err = errors.Join(durable.SyncDir(s.folder(device)), durable.SyncDir(s.dir))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	c := &chain{damaged: map[name]bool{}}
	for _, entry := range entries {
		plain, damaged := strings.CutSuffix(entry.Name(), damagedSuffix)
		digits, hexID, _ := strings.Cut(plain, "-")
		number, numberErr := strconv.ParseUint(digits, 10, 64)
		id, idErr := crypto.ParseID(hexID)
		if numberErr != nil || idErr != nil {
			continue
		}
		n := name{number, RecordID(id)}
		if !damaged {
			c.names = append(c.names, n)
		} else if !slices.Contains(c.names, n) { // If it was replaced, ReadDir has listed the new file first.
			c.damaged[n] = true
		}
	}
	slices.SortFunc(c.names, compareNames)
	s.chains[device] = c
	return c, nil
}

func (s *Store) names(device crypto.DeviceID) ([]name, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.chain(device)
	if err != nil {
		return nil, err
	}
	if len(c.names)+len(c.damaged) == 0 { // A peer can ask about any number of devices.
		delete(s.chains, device)
	}
	return slices.Clone(c.names), nil
}

// Devices lists the devices that have records here.
func (s *Store) Devices() ([]crypto.DeviceID, error) {
	entries, err := os.ReadDir(s.dir)
	var devices []crypto.DeviceID
	for _, entry := range entries {
		if device, err := crypto.ParseDeviceID(entry.Name()); err == nil {
			devices = append(devices, device)
		}
	}
	return devices, err
}

// A Summary stands for one copy of a device's catalog. Equal copies have equal summaries.
type Summary struct {
	Number uint64   `cbor:"1,keyasint,omitempty"` // The highest record number.
	Digest [32]byte `cbor:"2,keyasint"`
}

// Next returns the summary of a copy that has also the following record.
func (s Summary) Next(r *Record) Summary { return s.next(name{r.Number, r.ID}) }

func (s Summary) next(n name) Summary {
	s.Number = n.number
	subtle.XORBytes(s.Digest[:], s.Digest[:], n.id[:])
	return s
}

func summarise(names []name) (sum Summary) {
	for _, n := range names {
		sum = sum.next(n)
	}
	return sum
}

// Summary sums up this copy of a device's catalog.
func (s *Store) Summary(device crypto.DeviceID) (Summary, error) {
	names, err := s.names(device)
	return summarise(names), err
}

// Unbroken returns the number up to which a device's catalog has exactly one
// record of each number. It stops short at a gap, or at a fork made by a clone.
func (s *Store) Unbroken(device crypto.DeviceID) (uint64, error) {
	names, err := s.names(device)
	return unbroken(names), err
}

func unbroken(names []name) uint64 {
	for i, n := range names {
		if n.number != uint64(i+1) {
			return min(n.number-1, uint64(i))
		}
	}
	return uint64(len(names))
}

// Since yields, in order, the records that a copy with the given summary may
// lack: the later ones if it is a prefix of this copy, and otherwise all. A
// damaged record is passed over, and from then on counts as missing.
func (s *Store) Since(device crypto.DeviceID, theirs Summary) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		names, err := s.names(device)
		if err != nil {
			yield(nil, err)
			return
		}
		if shared, _ := slices.BinarySearchFunc(names, name{number: theirs.Number + 1}, compareNames); summarise(names[:shared]) == theirs {
			names = names[shared:]
		}
		for _, n := range names {
			if r, err := s.read(device, n); !errors.Is(err, errDamaged) && !yield(r, err) {
				return
			}
		}
	}
}

// read needs no signature check: that was made before the file got its name.
func (s *Store) read(device crypto.DeviceID, n name) (*Record, error) {
	path := filepath.Join(s.folder(device), n.String())
	encoded, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !store.Unreadable(err) {
		return nil, err
	}
	if crypto.Hash(encoded) == n.id {
		return decode(encoded)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil { // A file that could not be read stays, as the fault may pass.
		_ = robustio.Rename(path, path+damagedSuffix) // If this fails, it is found damaged again after a restart.
	}
	c, err := s.chain(device)
	if err != nil {
		return nil, err
	}
	c.damaged[n] = true
	c.names = slices.DeleteFunc(c.names, func(other name) bool { return other == n })
	return nil, errDamaged
}

// Verify reads a device's records, and returns how many are whole. A damaged one
// counts as missing from then on, so the next exchange with a peer replaces it.
func (s *Store) Verify(device crypto.DeviceID) (whole int, err error) {
	for _, err := range s.Since(device, Summary{}) {
		if err != nil {
			return whole, err
		}
		whole++
	}
	return whole, nil
}

// Add durably stores a record that came from a peer.
func (s *Store) Add(r *Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.chain(r.Device)
	if err != nil {
		return err
	}
	n := name{r.Number, r.ID}
	if _, found := slices.BinarySearchFunc(c.names, n, compareNames); found {
		return nil
	}
	if len(c.names) >= maxNumber {
		return fmt.Errorf("the catalog of device %.8s has reached %d records", r.Device, maxNumber)
	}
	if r.Device == s.device.ID() && !c.damaged[n] {
		if err := durable.WriteFile(s.clonedMark(), nil); err != nil {
			return err
		}
	}
	return s.write(c, r)
}

// write needs s.mu.
func (s *Store) write(c *chain, r *Record) error {
	n := name{r.Number, r.ID}
	if len(c.names) == 0 {
		if err := durable.MkdirAll(s.folder(r.Device)); err != nil {
			return err
		}
	}
	path := filepath.Join(s.folder(r.Device), n.String())
	if err := durable.WriteFile(path, r.encoded); err != nil {
		// The file may be there all the same, and its number must not be used twice.
		delete(s.chains, r.Device)
		return err
	}
	if c.damaged[n] {
		_ = os.Remove(path + damagedSuffix) // Beside the mended record it means nothing.
	}
	i, _ := slices.BinarySearchFunc(c.names, n, compareNames)
	c.names = slices.Insert(c.names, i, n)
	delete(c.damaged, n)
	return nil
}

func (s *Store) clonedMark() string { return s.folder(s.device.ID()) + ".cloned" }

// Cloned reports whether this device has met a record under its own key that it
// did not write. It is then a clone, has one, or was rolled back.
func (s *Store) Cloned() bool {
	_, err := os.Stat(s.clonedMark())
	return !errors.Is(err, fs.ErrNotExist)
}

// Head returns the number of this device's latest record.
func (s *Store) Head() (uint64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.chain(s.device.ID())
	if err != nil {
		return 0, err
	}
	return c.head().number, nil
}

// head counts damaged records too, so that their numbers are not used again.
func (c *chain) head() (head name) {
	if len(c.names) > 0 {
		head = c.names[len(c.names)-1]
	}
	for n := range c.damaged {
		if n.number > head.number {
			head = n
		}
	}
	return head
}

// append signs and durably stores this device's next record.
func (s *Store) append(header Header, content body) (*Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := s.chain(s.device.ID())
	if err != nil {
		return nil, err
	}
	head := c.head()
	header.Device = s.device.ID()
	header.Number = head.number + 1
	header.Previous = head.id
	r, err := sign(s.device, header, content)
	if err != nil {
		return nil, err
	}
	return r, s.write(c, r)
}

// Package boltfile keeps a damaged bbolt file from ending or stalling the process.
//
// bbolt has checksums on its two meta pages only, and believes all else. Most
// damage makes it panic, which a caller can recover from. But a page that leads
// back to itself overflows the stack, a wrong count exhausts the memory, and a
// wrong list of free pages has live ones overwritten. Its own Tx.Check follows
// the same counts, on a goroutine where a fault cannot be caught.
package boltfile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"slices"

	"kith/backup/internal/store"
)

// ErrDamaged means that a file is not a sound database.
var ErrDamaged = errors.New("the database is damaged")

// The layout of bbolt's format 2, which is in the machine's byte order.
const (
	headerSize, elementSize, metaSize, bucketSize = 16, 16, 64, 16

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10
	bucketElement                      = 0x01
	// A freelist with this count starts with its true one.
	longFreelist = 0xffff
)

func u16(b []byte) uint64 { return uint64(binary.NativeEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.NativeEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.NativeEndian.Uint64(b) }

func damaged(fault string) error { return fmt.Errorf("%w: %s", ErrDamaged, fault) }

// Check reads the pages that a database uses. It returns ErrDamaged unless they form
// a tree of ordered keys, with none of them listed as free. It does not look at
// values. A file that is missing or empty is sound, as bbolt starts it afresh.
func Check(path string) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || info.Size() == 0 {
		return err
	}
	c := checker{file: file, size: uint64(info.Size())}
	if err = c.check(); store.Unreadable(err) {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return err
}

type checker struct {
	file           *os.File
	size, pageSize uint64
	met            []bool // For each page: it is in use, or listed as free.
	waiting        []subtree
	buf            []byte
}

// A subtree's keys start with low, by which bbolt finds it in its parent, and stay
// below high. Either is nil if there is no such bound.
type subtree struct {
	page      uint64
	low, high []byte
}

// holds reports whether key may follow previous, which is nil for the first.
func (s subtree) holds(previous, key []byte) bool {
	return bytes.Compare(previous, key) < 0 && (previous != nil || s.low == nil || bytes.Equal(key, s.low)) &&
		(s.high == nil || bytes.Compare(key, s.high) < 0)
}

type meta struct{ pageSize, root, freelist, pages, transaction uint64 }

func (c *checker) check() error {
	m, err := c.latestMeta()
	if err != nil {
		return err
	}
	if m.pageSize < 512 || m.pages < 2 || m.pages > c.size/m.pageSize {
		return damaged("it is cut off")
	}
	c.pageSize = m.pageSize
	c.met = make([]bool, m.pages)
	c.waiting = []subtree{{page: m.root}}
	err = c.freelist(m.freelist)
	for err == nil && len(c.waiting) > 0 {
		// One level at a time and in the file's order, which spares a disk its seeks.
		level := c.waiting
		c.waiting = nil
		slices.SortFunc(level, func(a, b subtree) int { return cmp.Compare(a.page, b.page) })
		for i := 0; i < len(level) && err == nil; i++ {
			var page []byte
			if page, err = c.page(level[i].page); err == nil {
				err = c.node(page, level[i])
			}
		}
	}
	return err
}

// latestMeta allows one of the two to be torn, as after a crash.
func (c *checker) latestMeta() (latest meta, err error) {
	offset := uint64(os.Getpagesize())
	for i := range uint64(2) {
		b, err := c.read(i*offset+headerSize, metaSize)
		if err != nil {
			return meta{}, err
		}
		sum := fnv.New64a()
		sum.Write(b[:metaSize-8])
		m := meta{u32(b[8:]), u64(b[16:]), u64(b[32:]), u64(b[40:]), u64(b[48:])}
		if sum.Sum64() == u64(b[metaSize-8:]) && m.transaction >= latest.transaction {
			latest = m
			offset = m.pageSize
		}
	}
	if latest == (meta{}) {
		return latest, damaged("both meta pages fail their checksums")
	}
	return latest, nil
}

// read returns bytes that are good until it is called again.
func (c *checker) read(offset, length uint64) ([]byte, error) {
	if offset+length > c.size {
		return nil, damaged("it is cut off")
	}
	c.buf = slices.Grow(c.buf[:0], int(length))[:length]
	_, err := c.file.ReadAt(c.buf, int64(offset))
	return c.buf, err
}

func (c *checker) meet(page uint64) error {
	if page < 2 || page >= uint64(len(c.met)) || c.met[page] {
		return damaged("a page is out of range, or has two uses")
	}
	c.met[page] = true
	return nil
}

// page reads a page together with those that it overflows into.
func (c *checker) page(id uint64) ([]byte, error) {
	if err := c.meet(id); err != nil {
		return nil, err
	}
	page, err := c.read(id*c.pageSize, c.pageSize)
	if err != nil {
		return nil, err
	}
	if u64(page) != id {
		return nil, damaged("a page has another's number")
	}
	overflow := u32(page[12:])
	if overflow == 0 {
		return page, nil
	}
	for i := range overflow {
		if err := c.meet(id + 1 + i); err != nil {
			return nil, err
		}
	}
	return c.read(id*c.pageSize, (1+overflow)*c.pageSize)
}

func (c *checker) freelist(id uint64) error {
	page, err := c.page(id)
	if err != nil {
		return err
	}
	count, ids := u16(page[10:]), page[headerSize:]
	if count == longFreelist {
		count, ids = u64(ids), ids[8:]
	}
	if u16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return damaged("the list of free pages is malformed")
	}
	for i := uint64(0); i < count && err == nil; i++ {
		err = c.meet(u64(ids[8*i:]))
	}
	return err
}

// node checks a branch or a leaf, and queues the pages that it leads to.
func (c *checker) node(page []byte, at subtree) error {
	kind, count := u16(page[8:]), u16(page[10:])
	mayBeEmpty := kind == leafPage && at.low == nil
	if kind != leafPage && kind != branchPage || count == 0 && !mayBeEmpty || headerSize+count*elementSize > uint64(len(page)) {
		return damaged("a page has the wrong kind or count")
	}
	var previous []byte
	for i := range count {
		e := page[headerSize+i*elementSize:]
		start, keySize, valueSize := u32(e), u32(e[4:]), uint64(0)
		if kind == leafPage {
			start, keySize, valueSize = u32(e[4:]), u32(e[8:]), u32(e[12:])
		}
		// The first key follows the elements, so a count that has shrunk shows.
		if start+keySize+valueSize > uint64(len(e)) || i == 0 && start != count*elementSize {
			return damaged("an entry is out of its place")
		}
		key, value := e[start:][:keySize], e[start+keySize:][:valueSize]
		if !at.holds(previous, key) {
			return damaged("keys are out of order")
		}
		previous = key
		if kind == branchPage {
			child := subtree{u64(e[8:]), bytes.Clone(key), at.high}
			if i > 0 {
				c.waiting[len(c.waiting)-1].high = child.low
			}
			c.waiting = append(c.waiting, child)
		} else if u32(e)&bucketElement != 0 {
			if err := c.bucket(value, at); err != nil {
				return err
			}
		}
	}
	return nil
}

// bucket checks the value that stands for a bucket. A small one has its one leaf there.
func (c *checker) bucket(value []byte, in subtree) error {
	switch {
	case len(value) >= bucketSize && u64(value) != 0:
		c.waiting = append(c.waiting, subtree{page: u64(value)})
		return nil
	case len(value) < bucketSize+headerSize || u16(value[bucketSize+8:]) != leafPage || in.page == 0:
		return damaged("a bucket is malformed")
	}
	return c.node(value[bucketSize:], subtree{})
}

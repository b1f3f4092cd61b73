package space

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"

	"kith/crypto"
)

// maxDevices bounds the devices that one index can name.
const maxDevices = 1 << 16

// A deviceTable lets entries name devices by a small number. It is never changed in place.
type deviceTable struct {
	ids     []crypto.DeviceID
	numbers map[crypto.DeviceID]uint64
}

// A txn is a transaction. Its first failed write is kept in err and fails the whole.
type txn struct {
	*bolt.Tx
	index   *index
	table   *deviceTable
	changed bool
	err     error
}

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// get returns nil if the key is absent.
func (t *txn) get(bucket, key []byte) *valueReader {
	if value := t.Bucket(bucket).Get(key); value != nil {
		r := readValue(key, value)
		return &r
	}
	return nil
}

// put keeps value, and writes nothing if the key has that value already.
func (t *txn) put(bucket, key, value []byte) {
	b := t.Bucket(bucket)
	value = withChecksum(key, value)
	if !slices.Equal(b.Get(key), value) {
		t.changed = true
		t.fail(b.Put(key, value))
	}
}

func (t *txn) remove(bucket, key []byte) {
	if b := t.Bucket(bucket); b.Get(key) != nil {
		t.changed = true
		t.fail(b.Delete(key))
	}
}

func (t *txn) number(name string) int64 {
	if r := t.get(metaBucket, []byte(name)); r != nil {
		return r.int()
	}
	return 0
}

func (t *txn) setNumber(name string, n int64) {
	t.put(metaBucket, []byte(name), appendInts(nil, n))
}

func (t *txn) usage() Usage { return Usage{t.number(metaChunks), t.number(metaBytes)} }

func (t *txn) addUsage(sign, size int64) {
	u := t.usage()
	u.add(sign, size)
	t.setNumber(metaChunks, u.Chunks)
	t.setNumber(metaBytes, u.Bytes)
}

// appendDevice appends a device's number, which it assigns on first use.
func (t *txn) appendDevice(b []byte, device crypto.DeviceID) []byte {
	n, known := t.table.numbers[device]
	if !known {
		n = uint64(len(t.table.ids))
		if n == maxDevices {
			t.fail(fmt.Errorf("an index can name at most %d devices", maxDevices))
		}
		t.table = &deviceTable{append(slices.Clip(t.table.ids), device), maps.Clone(t.table.numbers)}
		t.table.numbers[device] = n
		t.put(devicesBucket, binary.BigEndian.AppendUint32(nil, uint32(n)), device[:])
	}
	return binary.AppendUvarint(b, n)
}

func (t *txn) appendDevices(b []byte, devices []crypto.DeviceID) []byte {
	b = appendInts(b, int64(len(devices)))
	for _, device := range devices {
		b = t.appendDevice(b, device)
	}
	return b
}

func (t *txn) readDevices(r *valueReader) []crypto.DeviceID {
	devices := make([]crypto.DeviceID, r.count())
	for i := range devices {
		devices[i] = t.table.ids[r.int()]
	}
	return devices
}

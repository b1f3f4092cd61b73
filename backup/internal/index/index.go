// Package index remembers where content was stored before, by fingerprint.
//
// It is only a cache. Whatever goes wrong with its file, a lookup misses rather
// than lies, and the file is replaced.
package index

import (
	"encoding/binary"
	"hash/crc64"
	"sync"

	"kith/backup/internal/listing"
	"kith/crypto"
)

// maxUnwritten is how many records gather in memory before they are written.
const maxUnwritten = 200_000

// A shortKey is enough of a chunk's key to find its record.
type shortKey [8]byte

type chunkRecord struct {
	ref  crypto.Ref
	size uint32
}

type fileRecord struct {
	bundle *chunkRecord
	offset uint32
}

// An Index maps keys to chunks and fingerprints to places in bundles. It is
// safe for concurrent use.
type Index struct {
	mu     sync.Mutex
	db     *database // nil if there is none to be had
	chunks map[shortKey]*chunkRecord
	files  map[listing.Fingerprint]fileRecord
}

// Open opens the index at path, or makes it. If path is "", or the file is in
// use or cannot be made, the index lives in memory alone.
func Open(path string) *Index {
	return &Index{db: openDatabase(path), chunks: map[shortKey]*chunkRecord{}, files: map[listing.Fingerprint]fileRecord{}}
}

// Complete reports whether an earlier user filled the index and closed it as complete.
func (x *Index) Complete() bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.db.get(metaBucket, completeKey) != nil
}

// Chunk returns the ID of the chunk that was sealed with a key.
func (x *Index) Chunk(key crypto.Key) (crypto.ID, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	c := x.chunk(shortKey(key[:]))
	if c == nil || c.ref.Key != key {
		return crypto.ID{}, false
	}
	return c.ref.ID, true
}

func (x *Index) chunk(key shortKey) *chunkRecord {
	if c := x.chunks[key]; c != nil {
		return c
	}
	v := x.db.get(chunkBucket, key[:])
	if v == nil {
		return nil
	}
	if len(v) == 76 {
		c := &chunkRecord{crypto.Ref{ID: crypto.ID(v), Key: crypto.Key(v[32:])}, binary.BigEndian.Uint32(v[64:])}
		if string(c.encode()) == string(v) {
			return c
		}
	}
	x.db.discard()
	return nil
}

// File returns where a small file of the given size lies.
func (x *Index) File(fingerprint listing.Fingerprint, size int64) (listing.Extent, bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	f, ok := x.files[fingerprint]
	if !ok {
		v := x.db.get(fileBucket, fingerprint[:])
		if len(v) != 20 {
			return listing.Extent{}, false
		}
		f = fileRecord{x.chunk(shortKey(v)), binary.BigEndian.Uint32(v[8:])}
		if f.bundle == nil || string(f.encode(fingerprint)) != string(v) {
			x.db.discard()
			return listing.Extent{}, false
		}
	}
	return listing.Extent{Ref: f.bundle.ref, ChunkSize: f.bundle.size, Offset: f.offset, Length: size}, true
}

// AddChunk records a stored chunk and the size of its plaintext.
func (x *Index) AddChunk(ref crypto.Ref, size uint32) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.addChunk(ref, size)
}

func (x *Index) addChunk(ref crypto.Ref, size uint32) *chunkRecord {
	if len(x.chunks)*4+len(x.files) >= maxUnwritten {
		x.write()
	}
	key, record := shortKey(ref.Key[:]), chunkRecord{ref, size}
	if c := x.chunks[key]; c == nil || *c != record {
		x.chunks[key] = new(record)
	}
	return x.chunks[key]
}

// AddFile records where a small file lies.
func (x *Index) AddFile(fingerprint listing.Fingerprint, at listing.Extent) {
	x.mu.Lock()
	defer x.mu.Unlock()
	bundle := x.addChunk(at.Ref, at.ChunkSize)
	x.files[fingerprint] = fileRecord{bundle, at.Offset}
}

// write stores chunks first, so that no stored file names a missing bundle.
func (x *Index) write() {
	keys := make([]string, 0, max(len(x.chunks), len(x.files)))
	for key := range x.chunks {
		keys = append(keys, string(key[:]))
	}
	x.db.put(chunkBucket, keys, func(key []byte) []byte { return x.chunks[shortKey(key)].encode() })
	keys = keys[:0]
	for fingerprint := range x.files {
		keys = append(keys, string(fingerprint[:]))
	}
	x.db.put(fileBucket, keys, func(key []byte) []byte {
		return x.files[listing.Fingerprint(key)].encode(listing.Fingerprint(key))
	})
	clear(x.chunks)
	clear(x.files)
}

// Close writes what was added. Complete says that nothing is left to rebuild.
func (x *Index) Close(complete bool) {
	complete = complete && !x.Complete()
	x.mu.Lock()
	defer x.mu.Unlock()
	x.write()
	if complete {
		x.db.put(metaBucket, []string{string(completeKey)}, func([]byte) []byte { return []byte{1} })
	}
	x.db.close()
}

// Records carry checksums because bbolt's pages have none, and a flipped bit in
// a key or an offset would put wrong bytes into a snapshot.
var checksums = crc64.MakeTable(crc64.ECMA)

func (c *chunkRecord) fields() []byte {
	b := append(append(make([]byte, 0, 96), c.ref.ID[:]...), c.ref.Key[:]...)
	return binary.BigEndian.AppendUint32(b, c.size)
}

func (c *chunkRecord) encode() []byte {
	b := c.fields()
	return binary.BigEndian.AppendUint64(b, crc64.Checksum(b, checksums))
}

// encode ties the record to its fingerprint and to its bundle's whole key. It
// leaves out the bundle's ID, which another compressor may change.
func (f fileRecord) encode(fingerprint listing.Fingerprint) []byte {
	key := f.bundle.ref.Key
	b := binary.BigEndian.AppendUint32(append(make([]byte, 0, 20), key[:len(shortKey{})]...), f.offset)
	sum := crc64.Update(crc64.Update(crc64.Checksum(b, checksums), checksums, key[:]), checksums, fingerprint[:])
	return binary.BigEndian.AppendUint64(b, sum)
}

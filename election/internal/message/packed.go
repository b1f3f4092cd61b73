package message

import (
	"encoding/binary"
	"iter"
	"slices"
)

// Prefix is the first 47 bits of a chunk's ID. Chunks that share one confuse
// the contest, which only nominates; the handover uses whole IDs.
type Prefix uint64

// Position returns where id lies in the ID space, as a slice counts it.
func (id ChunkID) Position() uint64 { return binary.BigEndian.Uint64(id[:]) }

// Prefix returns id's short form.
func (id ChunkID) Prefix() Prefix { return Prefix(id.Position() >> 17) }

// Prefixes is a list of chunks at six bytes each: a Prefix, then one bit that
// is set if the sender itself claims the chunk.
type Prefixes []byte

const prefixBytes = 6

// Append returns p with one more chunk.
func (p Prefixes) Append(chunk Prefix, claims bool) Prefixes {
	v := withFlag(uint64(chunk), claims)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(p, uint16(v>>32)), uint32(v))
}

// Len returns the number of chunks in p.
func (p Prefixes) Len() int { return len(p) / prefixBytes }

// At returns chunk number i.
func (p Prefixes) At(i int) (chunk Prefix, claims bool) {
	b := p[i*prefixBytes:]
	v := uint64(binary.BigEndian.Uint16(b))<<32 | uint64(binary.BigEndian.Uint32(b[2:]))
	return Prefix(v >> 1), v&1 == 1
}

func withFlag(v uint64, flag bool) uint64 {
	if flag {
		return v<<1 | 1
	}
	return v << 1
}

// Name is a holder of some chunk, with all that is needed to work out its rank.
type Name struct {
	Peer   Peer
	Claims bool // it claims the chunk itself
}

// Names attaches holders to the chunks of a request, in about two bytes each.
type Names struct {
	// Peers has each named peer once, at eight bytes each.
	Peers []byte `cbor:"1,keyasint"`
	// Pairs has two varints for each name: how far its chunk lies past that of
	// the name before, and its index in Peers followed by the Claims bit.
	Pairs []byte `cbor:"2,keyasint"`
}

const peerBytes = 8

func (n *Names) valid() bool {
	return len(n.Peers) <= MaxNames*peerBytes && len(n.Pairs) <= MaxNames*2*binary.MaxVarintLen16
}

// All yields each name with the number of its chunk in a request of the given
// length. It stops at the first that is out of range. A nil n has no names.
func (n *Names) All(chunks int) iter.Seq2[int, Name] {
	return func(yield func(int, Name) bool) {
		if n == nil {
			return
		}
		for rest, chunk := n.Pairs, 0; ; {
			gap, a := binary.Uvarint(rest)
			if a <= 0 || gap >= uint64(chunks-chunk) {
				return
			}
			who, b := binary.Uvarint(rest[a:])
			if b <= 0 || who>>1 >= uint64(len(n.Peers)/peerBytes) {
				return
			}
			rest, chunk = rest[a+b:], chunk+int(gap)
			peer := Peer(binary.BigEndian.Uint64(n.Peers[(who>>1)*peerBytes:]))
			if !yield(chunk, Name{peer, who&1 == 1}) {
				return
			}
		}
	}
}

// Namer builds Names. Its zero value is ready to use.
type Namer struct {
	pairs []byte
	peers []Peer
	chunk int
	count int
}

// Add names a holder of chunk number i, which must not be lower than in the
// call before. Names past MaxNames are left out.
func (b *Namer) Add(i int, name Name) {
	if b.count == MaxNames {
		return
	}
	index := slices.Index(b.peers, name.Peer)
	if index < 0 {
		index = len(b.peers)
		b.peers = append(b.peers, name.Peer)
	}
	b.pairs = binary.AppendUvarint(b.pairs, uint64(i-b.chunk))
	b.pairs = binary.AppendUvarint(b.pairs, withFlag(uint64(index), name.Claims))
	b.chunk = i
	b.count++
}

// Names returns what was added, or nil if nothing was.
func (b *Namer) Names() *Names {
	if b.count == 0 {
		return nil
	}
	peers := make([]byte, 0, len(b.peers)*peerBytes)
	for _, p := range b.peers {
		peers = binary.BigEndian.AppendUint64(peers, uint64(p))
	}
	return &Names{Peers: peers, Pairs: b.pairs}
}

// Package transfer is the protocol by which members ask hosts for things: to take
// claims, store and return chunks, compare holdings, exchange catalogs, pass chunks
// on and sign receipts.
//
// A stream carries one request and its reply after another. Every request may be
// repeated without harm.
package transfer

import (
	"errors"
	"fmt"

	"kith/backup/catalog"
	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	protocolID = "/kith/transfer/1"

	// MaxNotes is the most chunks that one request names.
	MaxNotes = 2048
	// MaxOffer is the most chunks in one offer.
	MaxOffer = 256
	// MaxProofs is the most chunks in one challenge.
	MaxProofs = 64
	// pageBytes is roughly how large a message of notes grows.
	pageBytes = 1 << 20
	// maxListed bounds a list: 64 TB of large chunks.
	maxListed = 1 << 26
	// maxRecords bounds the records in one exchange.
	maxRecords = 1 << 22
)

type operation uint8

const (
	opInfo    operation = iota + 1 // ← Info
	opAsk                          // Notes → ← as opClaim, but changes nothing
	opClaim                        // Notes → ← notes with only the caller's claim
	opShare                        // Notes → ← whole notes
	opOffer                        // Notes → ← Wanted, chunk frames → ← as opClaim
	opGet                          // IDs[0] → ← a chunk frame
	opProve                        // IDs, Nonce → ← Proofs
	opDigest                       // Set, Root → ← Digest unless the roots agree, WentTo
	opList                         // Set, Buckets → ← notes
	opSummary                      // Device → ← Summary
	opPull                         // Device, Summary → ← record frames, an empty frame
	opPush                         // Device, record frames, an empty frame → ← Summary
	opSettle                       // The caller has claimed all that it needs here →
	opForward                      // Order →
	opCollect                      // ReceiptNonce, Holders →
	opReceipt                      // Device, Digest, perhaps ReceiptNonce → ← Receipt, Buckets ← notes
)

// A Set picks some of a host's chunks, from the caller's point of view.
type Set uint8

// The sets that can be listed. The first two also have digests.
const (
	Claimed Set = iota + 1 // Those that the caller claims or, in a list, the Device named.
	Shared                 // Those of which the host takes the caller for a fellow.
	All
)

type request struct {
	Op      operation       `cbor:"1,keyasint"`
	Notes   []space.Note    `cbor:"2,keyasint,omitempty"`
	IDs     []crypto.ID     `cbor:"3,keyasint,omitempty"`
	Nonce   [32]byte        `cbor:"4,keyasint,omitzero"`
	Set     Set             `cbor:"5,keyasint,omitempty"`
	Root    [32]byte        `cbor:"6,keyasint,omitzero"`
	Buckets []byte          `cbor:"7,keyasint,omitempty"`
	Device  crypto.DeviceID `cbor:"8,keyasint,omitzero"`
	Summary catalog.Summary `cbor:"9,keyasint,omitzero"`

	AskForwarding bool              `cbor:"10,keyasint,omitempty"` // In opInfo.
	Forwarded     bool              `cbor:"11,keyasint,omitempty"` // In opOffer: the caller is carrying out an order.
	Order         *Order            `cbor:"12,keyasint,omitempty"`
	ReceiptNonce  *Nonce            `cbor:"13,keyasint,omitempty"`
	Holders       []crypto.DeviceID `cbor:"14,keyasint,omitempty"`
	Digest        *digest.Set       `cbor:"15,keyasint,omitempty"`
}

type reply struct {
	Refusal Refusal           `cbor:"1,keyasint,omitempty"`
	Notes   []space.Note      `cbor:"2,keyasint,omitempty"`
	More    bool              `cbor:"3,keyasint,omitempty"` // Another message of notes follows.
	Wanted  []crypto.ID       `cbor:"4,keyasint,omitempty"`
	Proofs  [][32]byte        `cbor:"5,keyasint,omitempty"`
	Digest  *digest.Set       `cbor:"6,keyasint,omitempty"`
	WentTo  []crypto.DeviceID `cbor:"7,keyasint,omitempty"`
	Summary catalog.Summary   `cbor:"8,keyasint,omitzero"`
	Info    Info              `cbor:"9,keyasint,omitzero"`
	InDoubt bool              `cbor:"10,keyasint,omitempty"` // The host lost its claims, and asks for opSettle.

	Forwarding *Forwarding `cbor:"11,keyasint,omitempty"`
	Receipt    *Receipt    `cbor:"12,keyasint,omitempty"`
	Buckets    []byte      `cbor:"13,keyasint,omitempty"`
}

// Info is how full a host is.
type Info struct {
	Used int64 `cbor:"1,keyasint"`
	Room int64 `cbor:"2,keyasint"`
	// UnderCap is how much more the caller's owner may store, if the host caps that and says so.
	UnderCap *int64 `cbor:"3,keyasint,omitempty"`
}

// RoomForCaller returns how much more the host would take of the caller's own chunks.
func (i Info) RoomForCaller() int64 {
	if i.UnderCap != nil {
		return min(i.Room, *i.UnderCap)
	}
	return i.Room
}

// A Refusal is a host's reason for not doing what was asked. The stream stays usable.
type Refusal uint8

// Why a host refuses.
const (
	ErrAbsent Refusal = iota + 1
	ErrDamaged
	ErrFull
	ErrUnmounted
	ErrMismatch
	ErrUnknownDevice
	ErrBadRequest
	ErrFailed
)

func (r Refusal) Error() string {
	switch r {
	case ErrAbsent:
		return "it does not hold the chunk"
	case ErrDamaged:
		return "its copy of the chunk does not match the chunk's ID"
	case ErrFull:
		return "it is full"
	case ErrUnmounted:
		return "its public space is not mounted"
	case ErrMismatch:
		return "it was sent a chunk that does not match its ID"
	case ErrUnknownDevice:
		return "it has not heard of a device that claims the chunk"
	case ErrBadRequest:
		return "it did not understand the request: upgrade kith on both machines"
	default:
		return fmt.Sprintf("it failed (code %d): see its log", uint8(r))
	}
}

func refusalFor(err error) Refusal {
	refusal := ErrFailed
	for cause, r := range map[error]Refusal{space.ErrAbsent: ErrAbsent, space.ErrDamaged: ErrDamaged,
		space.ErrFull: ErrFull, space.ErrUnmounted: ErrUnmounted, crypto.ErrMismatch: ErrMismatch,
		crypto.ErrNewerFormat: ErrBadRequest} {
		if errors.Is(err, cause) {
			refusal = r
		}
	}
	errors.As(err, &refusal)
	return refusal
}

// noteSize is a little above a note's encoded size.
func noteSize(n space.Note) int { return 56 + 52*len(n.Claims) + 34*len(n.Holders) }

// firstPage returns how many of the notes go in one message.
func firstPage(notes []space.Note) int {
	n := 0
	for size := 0; n < min(len(notes), MaxNotes) && size < pageBytes; n++ {
		size += noteSize(notes[n])
	}
	return n
}

// sendNotes sends notes in pages. more says that yet more will follow these.
func sendNotes(conn *wire.Conn, notes []space.Note, more bool) error {
	for {
		n := firstPage(notes)
		if err := wire.Send(conn, reply{Notes: notes[:n], More: more || n < len(notes)}); err != nil || n == len(notes) {
			return err
		}
		notes = notes[n:]
	}
}

func receiveReply(conn *wire.Conn) (reply, error) {
	r, err := wire.Receive[reply](conn)
	if err == nil && r.Refusal != 0 {
		err = r.Refusal
	}
	return r, err
}

func receiveNotes(conn *wire.Conn, limit int, visit func([]space.Note) error) error {
	for {
		r, err := receiveReply(conn)
		if err != nil {
			return err
		}
		limit -= max(len(r.Notes), 1) // An empty page counts too, or they could come for ever.
		if limit < -1 {
			return errors.New("the host sent too many notes")
		}
		if err := visit(r.Notes); err != nil || !r.More {
			return err
		}
	}
}

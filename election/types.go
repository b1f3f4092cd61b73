package election

import (
	"fmt"
	"math/rand/v2"

	"kith/election/internal/handover"
	"kith/election/internal/message"
)

type (
	// Peer is a device's short name. Two names must never be the same device.
	Peer = message.Peer
	// ChunkID is a chunk's whole ID.
	ChunkID = message.ChunkID
	// Nonce is the fresh key of one handover's proofs.
	Nonce = message.Nonce
	// Proof is a hash of a chunk's bytes, keyed with a Nonce. Zero means none.
	Proof = message.Proof
	// Message is what peers send each other: a plain struct, tagged for CBOR.
	Message = message.Message
	// Deposit is a chunk and the claims that a loser asks a winner to adopt.
	Deposit = message.Deposit
	// Parcel is a chunk that this host is handing over.
	Parcel = handover.Parcel
	// Totals is what an election did, summed over the peers.
	Totals = message.Totals
)

// MaxMessageBytes bounds the CBOR encoding of any Message that a Machine sends.
const MaxMessageBytes = message.MaxBytes

// Protocol is a way to elect. Its values are the words that users type.
type Protocol string

const (
	// RE is the randomized election: a tournament, and then a quorum for
	// those who are left. It is the default.
	RE Protocol = "re"
	// PQ is the probabilistic quorum alone.
	PQ Protocol = "pq"
)

// ParseProtocol reads a protocol's name. The empty name means RE.
func ParseProtocol(name string) (Protocol, error) {
	switch Protocol(name) {
	case RE, "":
		return RE, nil
	case PQ:
		return PQ, nil
	}
	return "", fmt.Errorf("unknown protocol %q: use %s or %s", name, RE, PQ)
}

// Config is what a Machine is made from.
type Config struct {
	Self  Peer
	Swarm Swarm
	// Rand draws nonces among much else, so a real peer must seed it unpredictably.
	Rand *rand.Rand
}

// Swarm is a peer's view of the roster and of its own links. The answers may
// change between calls to the Machine, and must come from memory.
type Swarm interface {
	handover.Roster
	// Members returns the number of devices in the roster.
	Members() int
	// Neighbours returns the peers that this one is linked to, and that are
	// linked to it. The Machine does not change or keep the slice.
	Neighbours() []Peer
}

// Disk is a host's public space. Its Offer, Vouch and Drop are described in
// internal/handover. What fails yields zero values, and so keeps a copy.
type Disk interface {
	handover.Disk
	// List returns up to limit claimed chunks of at least smallest bytes, in
	// order of ID, starting where an ID's first eight bytes reach first.
	List(first uint64, smallest int64, limit int) []Holding
}

// Holding is a chunk in a host's public space.
type Holding struct {
	Chunk  ChunkID
	Size   int64
	Claims bool // the host claims the chunk itself or, where k is 1, lives at the site of a device that does
}

// Job is disk work that a Machine wants done.
type Job struct {
	do   func(Disk)
	done func()
}

// Run does the work. It may run on any goroutine, beside the Machine and other
// jobs. Afterwards the job must be given to Machine.Done.
func (j Job) Run(disk Disk) { j.do(disk) }

// Envelope is a message and its addressee.
type Envelope struct {
	To      Peer
	Message Message
}

// Result describes an election that has ended.
type Result struct {
	ID       uint64
	Caller   Peer
	Protocol Protocol
	Size     int // the caller's estimate of the peers online
	// First and Last bound the slice that was elected, by the first eight
	// bytes of an ID. Last is math.MaxUint64 if no chunks lie beyond.
	First, Last uint64
	Totals
}

// Ready is what a Machine wants from its driver.
type Ready struct {
	Messages []Envelope // to send; loss, repeats and any order are tolerated
	Jobs     []Job
	Results  []Result // of every election that this peer saw to its end
}

// Package message defines what peers say to each other in an election, and
// the limits that each message must keep. docs/internals/elections.md is its reference.
package message

// Peer is a device's short name. Two names are never the same device.
type Peer uint64

// ChunkID is a chunk's whole ID.
type ChunkID [32]byte

// Nonce is the fresh key of one handover's proofs.
type Nonce [32]byte

// Proof is a hash of a chunk's bytes, keyed with a Nonce. Zero means none.
type Proof [32]byte

// Kind says what a message is for. Every request is met by an Answer with the
// same Seq, or by Busy while that answer is being worked on.
type Kind uint8

// The kinds of message. Their values are part of the wire protocol.
const (
	KindWalk    Kind = iota + 1 // one hop of a walk
	KindLanded                  // a walk ended at the sender
	KindCall                    // request: play a phase, and report for your subtree
	KindAlive                   // the election still runs; Seq is the sender's Depth
	KindRound                   // request to keep Chunks, in a round of the tournament
	KindQuorum                  // request to keep Chunks, in the last round
	KindHint                    // request: note that Names are ahead of you for Chunks
	KindEnter                   // request: a finalist asks the leader for a place
	KindPlayOff                 // request: a knocked-out holder asks for an empty place
	KindWinners                 // request: if I lost Chunks, who won them?
	KindVouch                   // request: prove these chunks and adopt their claims
	KindAnswer
	KindBusy
)

// Message is one message of any kind. It is never changed once sent.
type Message struct {
	Kind     Kind     `cbor:"1,keyasint"`
	Seq      uint32   `cbor:"2,keyasint,omitempty"`
	Election uint64   `cbor:"3,keyasint"`
	Walk     *Walk    `cbor:"4,keyasint,omitempty"`
	Call     *Call    `cbor:"5,keyasint,omitempty"`
	Report   *Report  `cbor:"6,keyasint,omitempty"`
	Chunks   Prefixes `cbor:"7,keyasint,omitempty"`
	Names    *Names   `cbor:"8,keyasint,omitempty"`
	Vouch    *Vouch   `cbor:"9,keyasint,omitempty"`
}

// Answer returns an empty answer to m.
func (m Message) Answer() Message {
	return Message{Kind: KindAnswer, Election: m.Election, Seq: m.Seq}
}

// Busy returns the reply that asks m's sender to keep waiting.
func (m Message) Busy() Message {
	return Message{Kind: KindBusy, Election: m.Election, Seq: m.Seq}
}

// Walk is a random walk in progress.
type Walk struct {
	Origin Peer   `cbor:"1,keyasint"`
	Left   uint16 `cbor:"2,keyasint,omitempty"` // steps still to take
	Hops   uint16 `cbor:"3,keyasint,omitempty"` // messages spent so far
	// Choices is how many ways the sender could have stepped. It is zero
	// when the sender is handing back a step that it refused.
	Choices uint32 `cbor:"4,keyasint,omitempty"`
}

// Phase is a stage of an election. All peers end one before any starts the next.
type Phase uint8

// The phases, in order.
const (
	Muster   Phase = iota + 1 // spread the call and list the holdings
	Contest                   // play the rounds against the mediators
	Compare                   // introduce leaders who missed each other
	Gather                    // ask each chunk's leader for a place
	HandOver                  // learn the winners and hand over to them
	End                       // spread the totals
)

// Call describes an election and starts one of its phases.
type Call struct {
	Phase      Phase  `cbor:"1,keyasint"`
	Caller     Peer   `cbor:"2,keyasint"`
	Tournament bool   `cbor:"3,keyasint,omitempty"` // RE rather than PQ
	Size       int    `cbor:"4,keyasint"`           // estimate of the peers online
	Copies     int    `cbor:"5,keyasint"`
	Smallest   int64  `cbor:"6,keyasint,omitempty"`  // smaller chunks sit out
	First      uint64 `cbor:"7,keyasint,omitempty"`  // the slice, by the first
	Last       uint64 `cbor:"8,keyasint"`            // eight bytes of an ID
	Totals     Totals `cbor:"9,keyasint,omitzero"`   // in the End phase
	Depth      uint32 `cbor:"10,keyasint,omitempty"` // links from the caller to the sender
}

// Report is a subtree's answer to a Call.
type Report struct {
	Last   uint64 `cbor:"1,keyasint"` // how far the slice may reach
	Totals Totals `cbor:"2,keyasint,omitzero"`
}

// Totals is what an election did, summed over peers.
type Totals struct {
	Peers    uint64 `cbor:"1,keyasint,omitempty"` // that took part to the end
	Pruned   uint64 `cbor:"2,keyasint,omitempty"` // copies deleted
	Freed    uint64 `cbor:"3,keyasint,omitempty"` // bytes in those copies
	Kept     uint64 `cbor:"4,keyasint,omitempty"` // copies that lost, but whose handover failed
	Messages uint64 `cbor:"5,keyasint,omitempty"` // requests, answers and walk hops
}

// Add adds u to t.
func (t *Totals) Add(u Totals) {
	t.Peers += u.Peers
	t.Pruned += u.Pruned
	t.Freed += u.Freed
	t.Kept += u.Kept
	t.Messages += u.Messages
}

// Vouch is the body of a request to vouch (Nonce and Deposits) or of its
// answer (Proofs, one for each deposit).
type Vouch struct {
	Nonce    Nonce     `cbor:"1,keyasint,omitzero"`
	Deposits []Deposit `cbor:"2,keyasint,omitempty"`
	Proofs   []Proof   `cbor:"3,keyasint,omitempty"`
}

// Deposit is a chunk and the claims that a loser has on it, in the disk's own encoding.
type Deposit struct {
	Chunk  ChunkID `cbor:"1,keyasint"`
	Claims []byte  `cbor:"2,keyasint,omitempty"`
}

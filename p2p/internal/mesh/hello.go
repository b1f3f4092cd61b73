package mesh

import (
	"fmt"
	"time"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/roster"
)

// The join protocol is the only one that a stranger may speak. It serves to join,
// to recover, and to greet a member that may not have heard of the caller yet:
//
//	← welcome: the swarm's ID, if the caller needs it to sign its enrolment
//	→ hello: the caller's proof of membership, or its enrolment and invitation
//	← answer: a refusal, or the convergence secret and the roster if asked for
const (
	joinProtocol = "/kith/join/1"

	maxHelloSize    = 64 << 10
	maxHelloEntries = 256
	helloTimeout    = 20 * time.Second
	// Strangers together get this many hellos a second, and this many at once.
	strangerRate, strangerBurst = 20, 64
)

type welcome struct {
	Swarm roster.ID `cbor:"1,keyasint"`
}

type hello struct {
	Entries   [][]byte      `cbor:"1,keyasint"`
	Admit     *roster.Admit `cbor:"2,keyasint,omitempty"`
	WantSwarm bool          `cbor:"3,keyasint,omitempty"`
}

type answer struct {
	Refusal refusal        `cbor:"1,keyasint,omitempty"`
	Secret  *crypto.Secret `cbor:"2,keyasint,omitempty"`
}

// A refusal is a code, so that no text from a peer reaches the user.
type refusal uint8

const (
	accepted refusal = iota
	refusedStranger
	refusedRevoked
	refusedUnknownInvitation
	refusedUsed
	refusedExpired
	refusedBadRequest
	refusedNotSaved
)

func (r refusal) Error() string {
	switch r {
	case refusedStranger:
		return "that swarm has no member with this recovery phrase: check that the phrase is yours, and that the peer is in your swarm"
	case refusedRevoked:
		return "this device was retired, or its owner removed from the swarm: ask an admin"
	case refusedUnknownInvitation:
		return "the swarm does not know this invitation: start `kith serve` on the machine that made it, or ask for a new one"
	case refusedUsed:
		return "this invitation has already been used: ask for a new one"
	case refusedExpired:
		return "this invitation has expired: ask for a new one"
	case refusedNotSaved:
		return "the member could not save its roster, perhaps because its disk is full: tell its owner, and try again"
	default:
		return fmt.Sprintf("the member refused the request (code %d): upgrade kith on both machines", uint8(r))
	}
}

var refusalKinds = map[refusal]fault.Kind{
	refusedStranger:          fault.Stranger,
	refusedRevoked:           fault.Revoked,
	refusedUnknownInvitation: fault.InvitationUnknown,
	refusedUsed:              fault.InvitationUsed,
	refusedExpired:           fault.InvitationExpired,
	refusedNotSaved:          fault.MemberFailed,
}

// withKind returns the refusal as an error that the layers above can tell from others.
func (r refusal) withKind() error {
	if kind, ok := refusalKinds[r]; ok {
		return fault.Mark(kind, r)
	}
	return fault.Mark(fault.Incompatible, r)
}

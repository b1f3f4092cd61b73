package message

import (
	"errors"
	"fmt"
)

// The limits of a message.
const (
	MaxBytes      = 2 << 20 // encoded; follows from the limits below
	MaxChunks     = 1 << 14 // prefixes in a request
	MaxNames      = 1 << 16 // names in a message
	MaxDeposits   = 128     // chunks in a request to vouch
	MaxClaimBytes = 1 << 20 // of all its deposits together
	MaxSteps      = 128     // in a walk
	MaxSize       = 1 << 20 // peers in a size estimate
	MaxCopies     = 255
)

// ErrMalformed marks a message that breaks a limit or lacks a part.
var ErrMalformed = errors.New("malformed election message")

// Check reports whether m keeps the limits and has the parts that its kind needs.
func (m *Message) Check() error {
	if fault := m.fault(); fault != "" {
		return fmt.Errorf("%w: kind %d: %s", ErrMalformed, m.Kind, fault)
	}
	return nil
}

func (m *Message) fault() string {
	switch {
	case m.Kind < KindWalk || m.Kind > KindBusy:
		return "unknown kind"
	case len(m.Chunks)%prefixBytes != 0 || m.Chunks.Len() > MaxChunks:
		return "bad list of chunks"
	case m.Names != nil && !m.Names.valid():
		return "bad list of names"
	case (m.Kind == KindWalk || m.Kind == KindLanded) && (m.Walk == nil || m.Walk.Left > MaxSteps):
		return "bad walk"
	case m.Kind == KindCall && (m.Call == nil || !m.Call.valid()):
		return "bad call"
	case m.Kind == KindVouch && m.Vouch == nil, m.Vouch != nil && !m.Vouch.valid():
		return "bad deposits or proofs"
	}
	return ""
}

func (c *Call) valid() bool {
	return c.Phase >= Muster && c.Phase <= End &&
		c.Size >= 1 && c.Size <= MaxSize &&
		c.Copies >= 1 && c.Copies <= MaxCopies &&
		c.Smallest >= 0 && c.First <= c.Last
}

func (v *Vouch) valid() bool {
	return len(v.Deposits) <= MaxDeposits && len(v.Proofs) <= MaxDeposits && v.ClaimBytes() <= MaxClaimBytes
}

// ClaimBytes returns the size of all the claims in v.
func (v *Vouch) ClaimBytes() int {
	n := 0
	for _, d := range v.Deposits {
		n += len(d.Claims)
	}
	return n
}

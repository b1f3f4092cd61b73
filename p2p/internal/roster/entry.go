// Package roster is the signed record of a swarm's members, removals and
// settings. Copies merge by union, and every copy with the same entries gives the
// same members, whatever the order of arrival. It has no clock, disk or network.
package roster

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	entryVersion = 1
	signPurpose  = "roster entry"
	admitPurpose = "use of an invitation"

	// MaxEntrySize leaves a removal room to keep thousands of entries.
	MaxEntrySize = 512 << 10
	// maxPlainSize bounds every other kind of entry that this release knows.
	maxPlainSize = 8 << 10
	// MaxAddresses is the most addresses that a device publishes.
	MaxAddresses = 24
	// MaxName is the longest name of a device, in bytes.
	MaxName = 128
	// MaxCopies is the most copies that a swarm can ask for.
	MaxCopies = 32
)

// An ID is the hash of an encoded entry. A swarm is named by the ID of its Genesis.
type ID [32]byte

// A Statement is what an entry says. Exactly one field is set, unless a later
// release wrote it; such an entry is passed on and has no effect here.
type Statement struct {
	// Signed by a device:
	Genesis  *Genesis  `cbor:"1,keyasint,omitempty"`
	Enrol    *Enrol    `cbor:"2,keyasint,omitempty"`
	Presence *Presence `cbor:"3,keyasint,omitempty"`
	Invite   *Invite   `cbor:"4,keyasint,omitempty"`
	Admit    *Admit    `cbor:"5,keyasint,omitempty"`
	Setting  *Setting  `cbor:"6,keyasint,omitempty"`
	// Signed by an owner, which takes the phrase:
	Promote   *crypto.OwnerID `cbor:"7,keyasint,omitempty"`
	Remove    *Revocation     `cbor:"8,keyasint,omitempty"`
	Retire    *Revocation     `cbor:"9,keyasint,omitempty"`
	Reinstate *ID             `cbor:"10,keyasint,omitempty"` // Undoes that Remove.
}

// Genesis founds a swarm.
type Genesis struct {
	Founder    crypto.OwnerID `cbor:"1,keyasint"`
	Copies     int            `cbor:"2,keyasint"`
	Commitment [32]byte       `cbor:"3,keyasint"` // To the convergence secret.
}

// Enrol is a device's certificate, and its consent to be in this swarm.
type Enrol struct {
	Owner       crypto.OwnerID   `cbor:"1,keyasint"`
	Certificate crypto.Signature `cbor:"2,keyasint"`
}

// Presence is what a device says of itself. Only its highest Sequence is kept.
type Presence struct {
	Sequence  uint64   `cbor:"1,keyasint"`
	Name      string   `cbor:"2,keyasint,omitempty"`
	Addresses []string `cbor:"3,keyasint,omitempty"`
	Offered   int64    `cbor:"4,keyasint,omitempty"` // Bytes of public space.
	Left      bool     `cbor:"5,keyasint,omitempty"`
	// Serves says that the device has run its daemon as a host, and still offers space
	// or holds chunks. The first release never says so.
	Serves bool `cbor:"6,keyasint,omitempty"`
	// Whereabouts is empty for the first release, which passes on that of others.
	Whereabouts Whereabouts `cbor:"7,keyasint,omitzero"`
}

// Invite lets whoever has Key's private half bring in Uses owners until Expires.
type Invite struct {
	Key     crypto.PublicKey `cbor:"1,keyasint"`
	Uses    int              `cbor:"2,keyasint"`
	Expires int64            `cbor:"3,keyasint"` // Unix time.
}

// Admit is a member's word that an owner presented an invitation that was still good.
type Admit struct {
	Invite crypto.PublicKey `cbor:"1,keyasint"`
	Owner  crypto.OwnerID   `cbor:"2,keyasint"`
	Proof  crypto.Signature `cbor:"3,keyasint"`
}

// NewAdmit proves that an owner has an invitation's key.
func NewAdmit(invitation crypto.SigningKey, owner crypto.OwnerID) Admit {
	return Admit{invitation.Public(), owner, invitation.Sign(admitPurpose, owner[:])}
}

// Proven reports whether the invitation's key signed for this owner.
func (a Admit) Proven() bool { return a.Invite.Verify(admitPurpose, a.Owner[:], a.Proof) }

// Setting changes the swarm's copies. The highest Sequence wins.
type Setting struct {
	Sequence uint64 `cbor:"1,keyasint"`
	Copies   int    `cbor:"2,keyasint"`
}

// A Revocation removes an owner or retires a device. Of what the target has
// signed, only the entries in Keeps still count. So a thief cannot sign an
// invitation with a stolen key and pass it off as an old one.
type Revocation struct {
	Target crypto.PublicKey `cbor:"1,keyasint"`
	Keeps  []ID             `cbor:"2,keyasint,omitempty"`
}

// An encoded entry is a version byte, this in CBOR, and a signature over both.
type envelope struct {
	Swarm     ID               `cbor:"1,keyasint"` // Zero in a Genesis.
	Signer    crypto.PublicKey `cbor:"2,keyasint"`
	Statement Statement        `cbor:"3,keyasint"`
}

// An Entry is a statement whose signature has been checked. Whether its signer
// had the right to make it is for the Roster to say.
type Entry struct {
	Statement
	ID      ID
	Swarm   ID
	Signer  crypto.PublicKey
	encoded []byte
}

// Bytes returns the entry as it is stored and sent.
func (e *Entry) Bytes() []byte { return e.encoded }

func compareEntries(a, b *Entry) int { return bytes.Compare(a.ID[:], b.ID[:]) }

// Sign makes an entry.
func Sign(key crypto.SigningKey, swarm ID, statement Statement) (*Entry, error) {
	payload, err := cbor.Marshal(envelope{swarm, key.Public(), statement})
	if err != nil {
		return nil, err
	}
	payload = slices.Concat([]byte{entryVersion}, payload)
	sig := key.Sign(signPurpose, payload)
	return Parse(append(payload, sig[:]...))
}

// Enrolment returns a device's Enrol entry for a swarm, which is the same each time.
func Enrolment(device *crypto.Device, swarm ID) (*Entry, error) {
	c := device.Certificate()
	return Sign(device.SigningKey, swarm, Statement{Enrol: &Enrol{c.Owner, c.Signature}})
}

// Parse reads an entry and checks its signatures and limits.
func Parse(encoded []byte) (*Entry, error) {
	e, err := decode(encoded)
	if err != nil {
		return nil, err
	}
	split := len(encoded) - len(crypto.Signature{})
	switch {
	case !e.Signer.Verify(signPurpose, encoded[:split], crypto.Signature(encoded[split:])):
		return nil, errors.New("roster entry has a wrong signature")
	case e.Enrol != nil && !(crypto.Certificate{Owner: e.Enrol.Owner, Device: crypto.DeviceID(e.Signer), Signature: e.Enrol.Certificate}).Valid():
		return nil, errors.New("roster entry has a wrong certificate")
	case e.Admit != nil && !e.Admit.Proven():
		return nil, errors.New("roster entry has a wrong proof of invitation")
	}
	return e, nil
}

// IsNewer reports whether an entry is in a later format, which cannot even be checked here.
func IsNewer(encoded []byte) bool { return len(encoded) > 0 && encoded[0] > entryVersion }

func decode(encoded []byte) (*Entry, error) {
	split := len(encoded) - len(crypto.Signature{})
	if split < 1 || len(encoded) > MaxEntrySize {
		return nil, fmt.Errorf("roster entry of %d bytes is cut off or too large", len(encoded))
	}
	if encoded[0] != entryVersion {
		return nil, fmt.Errorf("roster entry format %d: %w", encoded[0], crypto.ErrNewerFormat)
	}
	v, err := wire.Decode[envelope](encoded[1:split])
	if err == nil {
		err = v.Statement.check(len(encoded))
	}
	if err != nil {
		return nil, fmt.Errorf("roster entry is malformed: %w", err)
	}
	e := &Entry{v.Statement, crypto.Hash(encoded), v.Swarm, v.Signer, encoded}
	if e.Genesis != nil {
		e.Swarm = e.ID
	}
	return e, nil
}

func (s Statement) check(size int) error {
	kinds := 0
	for _, set := range []bool{s.Genesis != nil, s.Enrol != nil, s.Presence != nil, s.Invite != nil, s.Admit != nil,
		s.Setting != nil, s.Promote != nil, s.Remove != nil, s.Retire != nil, s.Reinstate != nil} {
		if set {
			kinds++
		}
	}
	badCopies := func(k int) bool { return k < 1 || k > MaxCopies }
	switch {
	case kinds > 1:
		return errors.New("it makes several statements")
	case size > maxPlainSize && kinds == 1 && s.Remove == nil && s.Retire == nil:
		return errors.New("it is too large")
	case s.Genesis != nil && badCopies(s.Genesis.Copies), s.Setting != nil && badCopies(s.Setting.Copies):
		return fmt.Errorf("copies must be from 1 to %d", MaxCopies)
	case s.Presence != nil && (len(s.Presence.Name) > MaxName || len(s.Presence.Addresses) > MaxAddresses || s.Presence.Offered < 0):
		return errors.New("its name, addresses or offer are out of range")
	}
	return nil
}

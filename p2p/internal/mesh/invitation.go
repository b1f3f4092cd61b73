package mesh

import (
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/wire"
)

// An invitation is "kith1-" and then, in lower-case base32: a 2-byte length, this
// in CBOR, and a 4-byte checksum. The length lets text follow it in a mail.
type invitation struct {
	Seed     [20]byte  `cbor:"1,keyasint,omitzero"` // An address line has none.
	Contacts []contact `cbor:"2,keyasint"`
	// Introducers is the setting of the member that made it, if that is on.
	Introducers []string `cbor:"3,keyasint,omitempty"`
}

type contact struct {
	Device    crypto.DeviceID `cbor:"1,keyasint"`
	Addresses [][]byte        `cbor:"2,keyasint"`
	// Key finds it through the introducers.
	Key introduce.Key `cbor:"3,keyasint,omitzero"`
}

const (
	invitationPrefix = "kith1-"
	// An invitation names the inviter and two other members, any of which can admit.
	maxContacts, addressesPerContact = 3, 6
	maxInvitationText                = 64 << 10
	checksumSize                     = 4
)

var invitationEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

var errCutOff = fault.New(fault.InvitationCutOff, "the invitation is cut off: copy all of it, from kith1- to its last letter")

func (i invitation) key() crypto.SigningKey { return crypto.NewSigningKey(crypto.Hash(i.Seed[:])) }

func (i invitation) text() (string, error) {
	body, err := cbor.Marshal(i)
	if err != nil {
		return "", err
	}
	data := slices.Concat(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body)
	sum := crypto.Hash(data)
	return invitationPrefix + invitationEncoding.EncodeToString(append(data, sum[:checksumSize]...)), nil
}

// parseInvitation finds an invitation in text that a mail or chat program has
// wrapped, quoted or capitalised.
func parseInvitation(text string) (invitation, error) {
	letters := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(text[:min(len(text), maxInvitationText)]))
	_, rest, found := strings.Cut(letters, "kith1")
	if !found {
		if _, after, _ := strings.Cut(letters, "kith"); len(after) > 50 && after[0] >= '2' && after[0] <= '9' {
			return invitation{}, fmt.Errorf("the invitation was %w", crypto.ErrNewerFormat)
		}
		return invitation{}, fault.New(fault.NotAnInvitation, "that is not an invitation: one starts with kith1- and comes from `kith invite`")
	}
	rest = strings.NewReplacer("0", "o", "1", "l", "8", "b", "9", "g").Replace(rest) // Slips in copying by hand.
	if len(rest) < 8 {
		return invitation{}, errCutOff
	}
	head, _ := invitationEncoding.DecodeString(rest[:8]) // Only its alphabet is left.
	size := 2 + int(binary.BigEndian.Uint16(head))
	length := invitationEncoding.EncodedLen(size + checksumSize)
	if len(rest) < length {
		return invitation{}, errCutOff
	}
	data, _ := invitationEncoding.DecodeString(rest[:length])
	if sum := crypto.Hash(data[:size]); !slices.Equal(sum[:checksumSize], data[size:]) {
		return invitation{}, fault.New(fault.InvitationDamaged, "the invitation is cut off or has a wrong letter: copy it again")
	}
	inv, err := wire.Decode[invitation](data[2:size])
	if err != nil || len(inv.Contacts) == 0 || len(inv.Contacts) > 4*maxContacts {
		return invitation{}, fault.New(fault.InvitationDamaged, "the invitation is malformed: ask for a new one")
	}
	return inv, nil
}

// IntroducersIn returns the introducers that an invitation or an address line carries, if any.
func IntroducersIn(text string) []string {
	inv, _ := parseInvitation(text)                     // What is not one carries none,
	choice, _ := introduce.ParseChoice(inv.Introducers) // and a kind that this release lacks is of no use.
	return choice.Texts()
}

package mesh

import (
	"context"
	"crypto/rand"
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// An invitation is "kith1-" and then, in lower-case base32: a 2-byte length, this
// in CBOR, and a 4-byte checksum. The length lets text follow it in a mail.
type invitation struct {
	Seed     [20]byte  `cbor:"1,keyasint"`
	Contacts []contact `cbor:"2,keyasint"`
}

type contact struct {
	Device    crypto.DeviceID `cbor:"1,keyasint"`
	Addresses [][]byte        `cbor:"2,keyasint"`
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

// Invite makes an invitation for some owners to use before it expires.
func (m *Mesh) Invite(ctx context.Context, uses int, expires time.Time) (string, error) {
	if err := m.Start(); err != nil {
		return "", err
	}
	var inv invitation
	_, _ = rand.Read(inv.Seed[:]) // It never fails.
	key := inv.key().Public()
	statement := roster.Statement{Invite: &roster.Invite{Key: key, Uses: uses, Expires: expires.Add(time.Second - 1).Unix()}}
	err := m.Publish(ctx, m.device.SigningKey, statement, func(r *roster.Roster) error {
		if _, _, ok := r.Invitation(key); !ok {
			return fault.New(fault.NotAdmin, "only an admin can invite: ask the swarm's founder for an invitation, or to run `kith member promote` for you")
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	inv.Contacts = []contact{m.contactFor(m.Self())}
	for _, device := range m.doorkeepers() {
		if len(inv.Contacts) < maxContacts && m.SyncRoster(ctx, device) == nil {
			inv.Contacts = append(inv.Contacts, m.contactFor(device))
		}
	}
	return inv.text()
}

// doorkeepers lists the online members that could admit a newcomer. A stranger may
// not use a relay, so those that can be reached from other homes come first.
func (m *Mesh) doorkeepers() []crypto.DeviceID {
	r := m.Roster()
	self, _ := r.Member(m.Self())
	var devices []crypto.DeviceID
	for _, device := range slices.Concat(m.relaysOf(self), r.Devices(seemsReachable), r.Devices(roster.Member.Hosts)) {
		if m.Online(device) && !slices.Contains(devices, device) {
			devices = append(devices, device)
		}
	}
	return devices
}

// contactFor keeps an invitation short by giving QUIC only where there is no TCP.
func (m *Mesh) contactFor(device crypto.DeviceID) contact {
	member, _ := m.Roster().Member(device)
	c, addrs := contact{Device: device}, directAddresses(member)
	for _, addr := range addrs {
		if len(c.Addresses) < addressesPerContact && !address.HasTCPTwin(addr, addrs) {
			c.Addresses = append(c.Addresses, addr.Bytes())
		}
	}
	return c
}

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

package roster

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/cosmos/go-bip39"
	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
	"kith/internal/must"
)

// enrolAs has an owner certify any key as its device, and that key consent.
func (s *story) enrolAs(key crypto.SigningKey, owner crypto.Owner) *Entry {
	public := key.Public()
	return s.say(key, Statement{Enrol: &Enrol{owner.ID(), owner.Sign("device certificate", public[:])}})
}

func TestAStolenDeviceCannotChangeItsOwner(t *testing.T) {
	s := found()
	stolen := s.founder.device
	member, first := s.bringIn(stolen), s.enrolments[stolen.ID()]
	for _, admitted := range []bool{false, true} {
		for sortsFirst := false; !sortsFirst; {
			thief := newPerson()
			if admitted {
				thief = s.bringIn(stolen)
			}
			sortsFirst = compareEntries(s.enrolAs(stolen.SigningKey, thief.Owner), first) < 0
			s.say(thief.SigningKey, Statement{Retire: &Revocation{Target: stolen.Public()}})
		}
		if m, _ := s.Member(stolen.ID()); m.Owner != s.founder.ID() {
			t.Errorf("with the thief admitted (%t), the device's backups are no longer its owner's", admitted)
		}
		s.want(t, true, "invited by the device before it was stolen", member.device)
	}
	s.say(s.founder.SigningKey, Statement{Retire: s.Revocation(stolen.Public())})
	s.want(t, false, "retired by its owner", stolen)
}

func TestAThiefsSettingDoesNotLastForEver(t *testing.T) {
	s := found()
	stolen, replacement := s.founder.device, s.founder.NewDevice()
	s.enrol(replacement)
	s.say(stolen.SigningKey, Statement{Setting: &Setting{Sequence: 1, Copies: 4}})
	s.say(stolen.SigningKey, Statement{Setting: &Setting{Sequence: math.MaxUint64, Copies: 1}})
	s.say(s.founder.SigningKey, Statement{Retire: s.Revocation(stolen.Public())})
	if k, sequence := s.Copies(); k != 4 || sequence != 1 {
		t.Errorf("copies is %d, by setting %d", k, sequence)
	}
}

func TestAnOwnerThatPosesAsADeviceCanBeRemoved(t *testing.T) {
	s := found()
	member := s.bringIn(s.founder.device)
	s.enrolAs(member.SigningKey, member.Owner)
	s.remove(s.founder, member)
	s.want(t, false, "removed", member.device)
}

// signAny gives any bytes a good signature, as the statement of an entry.
func signAny(key crypto.SigningKey, swarm ID, statement []byte) []byte {
	payload := slices.Concat([]byte{entryVersion, 0xa3, 1}, must.Get(cbor.Marshal(swarm)), []byte{2}, must.Get(cbor.Marshal(key.Public())), []byte{3}, statement)
	sig := key.Sign(signPurpose, payload)
	return append(payload, sig[:]...)
}

// A later release's statement may have to list entries, as a revocation does.
func TestALargeStatementOfAnUnknownKindIsPassedOn(t *testing.T) {
	s := found()
	later := signAny(s.founder.SigningKey, s.Swarm(), must.Get(cbor.Marshal(map[int][]ID{20: make([]ID, 1000)})))
	r, err := s.Merge([][]byte{later})
	if err != nil || !r.has(crypto.Hash(later)) {
		t.Errorf("it was not kept: %v", err)
	}
}

func TestSignedEntriesPastTheLimitsAreRefused(t *testing.T) {
	s := found()
	key := s.founder.device.SigningKey
	must.Get(s.Merge([][]byte{signAny(key, s.Swarm(), []byte{0xa0})}))
	for name, statement := range map[string][]byte{
		"nested deep":        slices.Concat([]byte{0xa1, 20}, bytes.Repeat([]byte{0x81}, 5000), []byte{0}),
		"too large":          must.Get(cbor.Marshal(Statement{Presence: &Presence{Addresses: []string{string(make([]byte, maxPlainSize))}}})),
		"a huge removal":     must.Get(cbor.Marshal(Statement{Remove: &Revocation{Keeps: make([]ID, MaxEntrySize/32)}})),
		"too many addresses": must.Get(cbor.Marshal(Statement{Presence: &Presence{Addresses: make([]string, MaxAddresses+1)}})),
	} {
		if _, err := s.Merge([][]byte{signAny(key, s.Swarm(), statement)}); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

// A cast is a swarm whose keys are the same on every run, so that a failing input stays one.
type cast struct {
	story
	owners  []crypto.Owner
	devices []crypto.SigningKey
}

// The founder, an admin and a member are honest. The thief has the admin's second
// device, the rogue is a member, and the outcast was removed.
const (
	castFounder = iota
	castAdmin
	castMember
	castThief
	castRogue
	castOutcast
)

func newCast() *cast {
	c := new(cast)
	for i := range byte(castOutcast + 1) {
		phrase := must.Get(crypto.ParsePhrase(must.Get(bip39.NewMnemonic(bytes.Repeat([]byte{i}, 32)))))
		c.owners, c.devices = append(c.owners, phrase.Owner()), append(c.devices, crypto.NewSigningKey(crypto.Secret{i}))
	}
	founder, first, invitation := c.owners[castFounder], c.devices[castFounder], crypto.NewSigningKey(crypto.Secret{100})
	c.Roster = must.Get(Load([][]byte{must.Get(Sign(first, ID{}, Statement{Genesis: &Genesis{Founder: founder.ID(), Copies: 3}})).Bytes()}, false))
	c.say(first, Statement{Invite: &Invite{Key: invitation.Public(), Uses: 9}})
	for i, owner := range c.owners {
		if i == castThief {
			owner = c.owners[castAdmin]
		}
		c.say(first, Statement{Admit: new(NewAdmit(invitation, owner.ID()))})
		c.enrolAs(c.devices[i], owner)
	}
	c.say(founder.SigningKey, Statement{Promote: new(c.owners[castAdmin].ID())})
	c.say(founder.SigningKey, Statement{Remove: c.Revocation(c.owners[castOutcast].Public())})
	return c
}

// act signs one statement with a key that is in the wrong hands. Three bytes choose it.
func (c *cast) act(signer, kind, object byte) {
	hostile := slices.Clone(c.devices[castThief:])
	for _, owner := range c.owners[castThief:] {
		hostile = append(hostile, owner.SigningKey)
	}
	key, ownInvitation := hostile[int(signer)%len(hostile)], crypto.NewSigningKey(crypto.Secret{101, object % 2})
	anyKey, accomplice := c.devices[int(object)%len(c.devices)].Public(), c.owners[castThief+object%3]
	if object >= 128 {
		anyKey = c.owners[int(object)%len(c.owners)].Public()
	}
	switch kind % 8 {
	case 0:
		if key.Public() != c.devices[castThief].Public() || object%3 == 0 { // A thief that is in league with a member is out of scope.
			c.enrolAs(key, accomplice)
		}
	case 1:
		c.say(key, Statement{Invite: &Invite{Key: ownInvitation.Public(), Uses: int(object)}})
	case 2:
		if key.Public() == c.devices[castThief].Public() || object%3 != 0 {
			c.say(key, Statement{Admit: new(NewAdmit(ownInvitation, accomplice.ID()))})
		}
	case 3:
		c.say(key, Statement{Promote: new(crypto.OwnerID(anyKey))})
	case 4:
		c.say(key, Statement{Remove: &Revocation{Target: anyKey}})
	case 5:
		c.say(key, Statement{Retire: &Revocation{Target: anyKey}})
	case 6:
		c.say(key, Statement{Reinstate: &c.Removals(c.owners[castOutcast].ID())[0]})
	case 7:
		c.say(key, Statement{Presence: &Presence{Sequence: uint64(object), Offered: int64(signer)}})
	}
}

// FuzzAuthority has keys in the wrong hands sign what they like: a script of proper
// statements, and then any bytes. No honest member may lose by it, nobody may gain
// a rank, and the order of arrival must not matter.
func FuzzAuthority(f *testing.F) {
	start := newCast()
	f.Add([]byte{0, 1, 0, 0, 2, 0, 0, 0, 0, 3, 5, 3}, must.Get(cbor.Marshal(Statement{Presence: &Presence{Name: "attic", Addresses: []string{"/ip4/10.0.0.1/tcp/1"}}})))
	f.Add([]byte{5, 0, 2, 4, 3, 130, 5, 6, 0}, must.Get(cbor.Marshal(Statement{Remove: &Revocation{start.owners[castMember].Public(), []ID{{1}}}})))
	f.Add([]byte{}, must.Get(cbor.Marshal(Statement{Setting: &Setting{Sequence: 1, Copies: 1}})))
	f.Fuzz(func(t *testing.T, script, statement []byte) {
		c := *start
		for step := range slices.Chunk(script[:min(len(script), 36)/3*3], 3) {
			c.act(step[0], step[1], step[2])
		}
		for _, key := range []crypto.SigningKey{c.devices[castRogue], c.owners[castRogue].SigningKey} {
			if r, err := c.Merge([][]byte{signAny(key, c.Swarm(), statement)}); err == nil {
				c.Roster = r
			}
		}
		for _, key := range c.devices[:castThief+1] {
			before, _ := start.Member(crypto.DeviceID(key.Public()))
			after, _ := c.Member(before.Device)
			if after.Presence = before.Presence; !reflect.DeepEqual(after, before) {
				t.Fatalf("%+v became %+v", before, after)
			}
		}
		for _, m := range c.Members() {
			if m.Owner == c.owners[castOutcast].ID() && m.Standing != Removed || m.Admin && m.Owner != c.owners[castFounder].ID() && m.Owner != c.owners[castAdmin].ID() {
				t.Fatalf("%+v has risen", m)
			}
		}
		entries := c.Encoded(all)
		slices.Reverse(entries)
		if k, _ := c.Copies(); k != 3 || !reflect.DeepEqual(must.Get(Load(entries, true)).Members(), c.Members()) {
			t.Fatalf("copies is %d, or the order of arrival matters", k)
		}
	})
}

package roster

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

type person struct {
	crypto.Owner
	device *crypto.Device
}

func newPerson() person {
	owner := crypto.NewPhrase().Owner()
	return person{owner, owner.NewDevice()}
}

// A story is a roster that grows.
type story struct {
	*Roster
	founder person
}

func found() *story {
	p := newPerson()
	genesis := must.Get(Sign(p.device.SigningKey, ID{}, Statement{Genesis: &Genesis{Founder: p.ID(), Copies: 3}}))
	s := &story{must.Get(Load([][]byte{genesis.Bytes()}, false)), p}
	s.enrol(p.device)
	return s
}

func (s *story) say(key crypto.SigningKey, statement Statement) *Entry {
	e := must.Get(Sign(key, s.Swarm(), statement))
	s.Roster = must.Get(s.With(e))
	return e
}

func (s *story) enrol(device *crypto.Device) {
	s.Roster = must.Get(s.With(must.Get(Enrolment(device, s.Swarm()))))
}

func (s *story) invite(by *crypto.Device) crypto.SigningKey {
	key := crypto.NewSigningKey(crypto.NewSecret())
	s.say(by.SigningKey, Statement{Invite: &Invite{Key: key.Public(), Uses: 1}})
	return key
}

// bringIn has one device invite and admit a new owner.
func (s *story) bringIn(by *crypto.Device) person {
	p := newPerson()
	s.say(by.SigningKey, Statement{Admit: new(NewAdmit(s.invite(by), p.ID()))})
	s.enrol(p.device)
	return p
}

func (s *story) promote(by, p person) { s.say(by.SigningKey, Statement{Promote: new(p.ID())}) }

func (s *story) remove(by, p person) *Entry {
	return s.say(by.SigningKey, Statement{Remove: s.Revocation(p.Public())})
}

func (s *story) want(t *testing.T, in bool, why string, devices ...*crypto.Device) {
	t.Helper()
	for _, device := range devices {
		if s.Admits(device.ID()) != in {
			t.Errorf("%s: admitted is %v", why, !in)
		}
	}
}

func all(*Entry) bool { return true }

func TestAdmission(t *testing.T) {
	s := found()
	member := s.bringIn(s.founder.device)
	second := member.NewDevice()
	s.enrol(second)
	s.want(t, true, "invited by the founder", member.device, second)
	s.want(t, false, "invited by a member who is no admin", s.bringIn(member.device).device)

	stranger := newPerson()
	s.enrol(stranger.device)
	s.say(stranger.device.SigningKey, Statement{Admit: new(NewAdmit(s.invite(s.founder.device), stranger.ID()))})
	s.want(t, false, "admitted by itself, with an invitation that no member checked", stranger.device)

	s.say(s.founder.device.SigningKey, Statement{Promote: new(member.ID())})
	s.want(t, false, "invited by one whom a mere device promoted", s.bringIn(member.device).device)
	s.promote(s.founder, member)
	s.want(t, true, "invited by an admin", s.bringIn(second).device)
}

func TestStolenDevice(t *testing.T) {
	s := found()
	stolen, replacement := s.founder.device, s.founder.NewDevice()
	earlier, unused := s.bringIn(stolen), s.invite(stolen)
	s.enrol(replacement)
	s.say(stolen.SigningKey, Statement{Retire: s.Revocation(replacement.Public())})
	s.say(stolen.SigningKey, Statement{Remove: s.Revocation(earlier.Public())})
	s.say(s.founder.SigningKey, Statement{Retire: s.Revocation(stolen.Public())})

	s.want(t, true, "a device has no right to revoke", replacement, earlier.device)
	s.want(t, false, "stolen, or brought in by the thief", stolen, s.bringIn(stolen).device)
	s.say(stolen.SigningKey, Statement{Setting: &Setting{Sequence: 9, Copies: 1}})
	if _, _, ok := s.Invitation(unused.Public()); ok {
		t.Error("the stolen device's invitation still works")
	}
	if k, _ := s.Copies(); k != 3 {
		t.Errorf("the thief set copies to %d", k)
	}
}

func TestRemoval(t *testing.T) {
	s := found()
	admin, rival, member := s.bringIn(s.founder.device), s.bringIn(s.founder.device), s.bringIn(s.founder.device)
	s.promote(s.founder, admin)
	s.promote(s.founder, rival)
	guest := s.bringIn(admin.device)
	s.remove(admin, rival)
	s.remove(admin, s.founder)
	s.remove(member, guest)
	s.want(t, true, "removed by one who does not outrank them", rival.device, s.founder.device, guest.device)

	removal := s.remove(s.founder, admin)
	another := admin.NewDevice()
	s.enrol(another)
	s.remove(admin, member)
	s.want(t, false, "removed, or brought in afterwards", admin.device, another, s.bringIn(another).device)
	s.want(t, true, "in before, and not the removed admin's to remove", guest.device, member.device)
	s.say(rival.SigningKey, Statement{Reinstate: &removal.ID})
	s.want(t, false, "only the founder undoes the founder's removal", admin.device)
	s.say(s.founder.SigningKey, Statement{Reinstate: &removal.ID})
	s.want(t, true, "reinstated", admin.device)
}

func busyStory() (*story, person) {
	s := found()
	admin := s.bringIn(s.founder.device)
	s.promote(s.founder, admin)
	last := s.bringIn(admin.device)
	s.remove(admin, s.bringIn(s.founder.device))
	for sequence := range uint64(3) {
		s.say(last.device.SigningKey, Statement{Presence: &Presence{Sequence: sequence, Name: "attic", Offered: int64(sequence)}})
		s.say(admin.device.SigningKey, Statement{Setting: &Setting{Sequence: sequence, Copies: 2 + int(sequence)}})
	}
	return s, last
}

func TestOrderOfArrivalDoesNotMatter(t *testing.T) {
	s, _ := busyStory()
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		entries, other := s.Encoded(all), must.Get(Load([][]byte{s.genesis.Bytes()}, false))
		random.Shuffle(len(entries), func(i, j int) { entries[i], entries[j] = entries[j], entries[i] })
		for _, e := range entries {
			other = must.Get(other.Merge([][]byte{e}))
		}
		if k, _ := other.Copies(); k != 4 || *other.Digest() != *s.Digest() || !reflect.DeepEqual(other.Members(), s.Members()) {
			t.Fatalf("copies %d, members %+v", k, other.Members())
		}
	}
}

func TestProofConvincesAMemberThatWasOff(t *testing.T) {
	s, last := busyStory()
	proof := s.Proof(last.device.ID())
	m, ok := must.Get(must.Get(Load([][]byte{s.genesis.Bytes()}, false)).Merge(proof)).Member(last.device.ID())
	if !ok || m.Offered != 2 || len(proof) >= len(s.entries) {
		t.Errorf("%d of %d entries gave %+v", len(proof), len(s.entries), m)
	}
}

func TestBadEntriesAreRefused(t *testing.T) {
	s, p := found(), newPerson()
	good := must.Get(Enrolment(p.device, s.Swarm())).Bytes()
	for i := range good {
		bad := slices.Clone(good)
		bad[i] ^= 2
		if _, err := s.Merge([][]byte{bad}); err == nil || i == 0 && !errors.Is(err, crypto.ErrNewerFormat) {
			t.Fatalf("byte %d: %v", i, err)
		}
	}
	if _, err := found().Merge([][]byte{good}); err == nil {
		t.Error("another swarm took the entry")
	}
	for name, statement := range map[string]Statement{
		"another's certificate": {Enrol: &Enrol{s.founder.ID(), s.founder.device.Certificate().Signature}},
		"no proof":              {Admit: &Admit{Owner: p.ID()}},
		"no copies":             {Setting: &Setting{}},
		"a long name":           {Presence: &Presence{Name: string(make([]byte, MaxName+1))}},
		"two statements":        {Presence: &Presence{}, Invite: &Invite{}},
	} {
		if _, err := Sign(p.device.SigningKey, s.Swarm(), statement); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func FuzzMerge(f *testing.F) {
	s, _ := busyStory()
	for _, e := range s.Encoded(all) {
		f.Add(e)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if e, err := decode(encoded); err == nil { // Past the signature, so that the rules are reached.
			e.Swarm = s.Swarm()
			if r, err := s.With(e); err == nil && !r.HasOwner(s.founder.ID()) {
				t.Fatal("the founder was lost")
			}
		}
	})
}

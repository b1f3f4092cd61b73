package roster_test

import (
	"slices"
	"strings"
	"testing"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/redundancy"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/rostertest"
)

// A street is a swarm of devices called a, b, c and so on, which publish what a test tells them to.
type street struct {
	*roster.Roster
	t    *testing.T
	keys []*crypto.Device
}

func newStreet(t *testing.T) *street {
	r, keys, _ := rostertest.WithKeys(t, 3, make([]rostertest.Host, 5)...)
	s := &street{r, t, keys}
	for _, name := range "abcde" {
		s.say(name, func(w *roster.Whereabouts) { *w = roster.Whereabouts{} })
	}
	return s
}

func (s *street) member(name rune) roster.Member {
	m, _ := s.Member(s.keys[name-'a'].ID())
	return m
}

func (s *street) say(name rune, change func(*roster.Whereabouts)) {
	p := s.member(name).Presence
	p.Sequence++
	p.Name = string(name)
	change(&p.Whereabouts)
	s.Roster = must.Get(s.With(must.Get(roster.Sign(s.keys[name-'a'].SigningKey, s.Swarm(), roster.Statement{Presence: &p}))))
}

// see takes words such as "a=b", for a finding b on its link, and "a|b", for seeing it apart.
func (s *street) see(words string) {
	for word := range strings.FieldsSeq(words) {
		other := s.member(rune(word[2]))
		mark := roster.MarkOf(other.Device, other.Whereabouts.Moves)
		s.say(rune(word[0]), func(w *roster.Whereabouts) {
			if word[1] == '=' {
				w.Beside = append(slices.Clip(w.Beside), mark)
			} else {
				w.Apart = append(slices.Clip(w.Apart), mark)
			}
		})
	}
}

func (s *street) name(device rune, site string) {
	s.say(device, func(w *roster.Whereabouts) { w.Name = site })
}

// want takes the same words, and "a?b" for not known.
func (s *street) want(words string) {
	s.t.Helper()
	for word := range strings.FieldsSeq(words) {
		want := redundancy.Distance(strings.IndexByte("=?|", word[1]))
		if got := s.Sites().Distance(s.member(rune(word[0])).Device, s.member(rune(word[2])).Device); got != want {
			s.t.Errorf("want %s, got %c", word, "=?|"[got])
		}
	}
}

func TestOneSightingHoldsForAllAtBothSites(t *testing.T) {
	s := newStreet(t)
	s.want("a?b")
	s.see("a=b c=b d|c")
	s.want("a=c d|a b|d e?a e?d")
	if name := s.Sites().Of(s.member('e').Device).Name; name != "" {
		t.Errorf("a site of which nothing is known is called %q", name)
	}
}

func TestASecondLineDoesNotSplitAHouse(t *testing.T) {
	s := newStreet(t)
	s.see("a|c a=b b=c")
	s.want("a=c")
}

func TestAMoveVoidsWhatWasSeenOfADevice(t *testing.T) {
	s := newStreet(t)
	s.see("a=b c|b a=d")
	s.say('b', func(w *roster.Whereabouts) { w.Moves++ })
	s.want("a?b c?b a=d")
}

func TestTheUsersWordOutranksGuesses(t *testing.T) {
	s := newStreet(t)
	s.see("a=b b=c d=e")
	s.name('a', "Zo\u00eb's  Home")
	s.want("a=c a?d")
	s.name('d', "zoe\u0308\u2019s home")
	s.want("a=e")
	s.name('d', "cabin")
	s.want("c|e")
	s.name('c', "attic")
	s.want("a|c b?a b?c") // Beside both, it could be at either.
}

func TestAGuessedSiteCanBeJoinedByItsName(t *testing.T) {
	s := newStreet(t)
	s.see("a=b a|c")
	s.name('d', s.Sites().Of(s.member('a').Device).Name)
	s.want("d=b d|c")
}

func TestTheLargestPresenceSuitsTheFirstRelease(t *testing.T) {
	marks := slices.Repeat([]roster.Mark{1 << 31}, roster.MaxSightings)
	longest := "/ip6/" + strings.Repeat("ffff:", 7) + "ffff/udp/65535/quic-v1/p2p/" + strings.Repeat("x", 52) + "/p2p-circuit"
	p := roster.Presence{Name: strings.Repeat("n", roster.MaxName), Addresses: slices.Repeat([]string{longest}, roster.MaxAddresses),
		Whereabouts: roster.Whereabouts{Name: strings.Repeat("s", roster.MaxSiteName), Beside: marks, Apart: marks}}
	s := newStreet(t)
	if _, err := roster.Sign(s.keys[0].SigningKey, s.Swarm(), roster.Statement{Presence: &p}); err != nil {
		t.Error(err)
	}
}

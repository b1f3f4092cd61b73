package mesh

import (
	"testing"

	"kith/crypto"
	"kith/internal/must"
	"kith/internal/redundancy"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/rostertest"
)

func TestADoubtfulSightingDoesNotMakeOneSiteOfTwoHomes(t *testing.T) {
	const nas, laptop, friend, friendsLaptop, newcomer, traveller = 0, 1, 2, 3, 4, 5
	r, keys, _ := rostertest.WithKeys(t, 3, make([]rostertest.Host, 6)...)
	markOf := func(i int) roster.Mark { return roster.MarkOf(keys[i].ID(), 0) }
	for i, key := range keys {
		w := map[int]roster.Whereabouts{
			nas:    {Beside: []roster.Mark{markOf(laptop)}, Apart: []roster.Mark{markOf(traveller)}},
			friend: {Beside: []roster.Mark{markOf(friendsLaptop)}},
		}[i]
		r = must.Get(r.With(must.Get(roster.Sign(key.SigningKey, r.Swarm(), roster.Statement{Presence: &roster.Presence{Sequence: 1, Whereabouts: w}}))))
	}
	for name, c := range map[string]struct {
		other                int
		doubtful, oldRelease bool
		believed             bool
	}{
		"both surely at home":                   {friend, false, false, true},
		"each has company":                      {friend, true, false, false},
		"a newcomer":                            {newcomer, true, false, true},
		"one that is known to live elsewhere":   {traveller, true, false, false},
		"one that may have been seen on a trip": {traveller, true, true, true},
	} {
		seen := sighting{markOf(c.other), redundancy.Together, c.doubtful, c.oldRelease}
		w := withSightings(r, keys[laptop].ID(), roster.Whereabouts{}, map[crypto.DeviceID]sighting{keys[c.other].ID(): seen})
		if believed := len(w.Beside) > 0; believed != c.believed {
			t.Errorf("%s: believed %t", name, believed)
		}
	}
}

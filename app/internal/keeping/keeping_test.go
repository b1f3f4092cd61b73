package keeping

import (
	"slices"
	"strings"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/retention"
	"kith/crypto"
	"kith/internal/swarm"
)

// A story is snapshots written one to a word, oldest first, such as "A+B- old:A+!".
//
// Each has its folders as letters, each followed by where its chunks are. Before them may
// stand "old:", for a device that was taken over, and after them a ! for each skipped path.
type story struct {
	words   []string
	unheard bool
}

var places = map[byte]swarm.Availability{
	'+': swarm.FromSomewhere | swarm.FromAnyHolder | swarm.FromTrusted | swarm.FromOnline | swarm.WithAllCopies,
	'1': swarm.FromSomewhere | swarm.FromAnyHolder | swarm.FromTrusted | swarm.FromOnline, // On too few hosts.
	'z': swarm.FromSomewhere | swarm.FromAnyHolder | swarm.FromTrusted,                    // On a host that is asleep.
	'g': swarm.FromSomewhere | swarm.FromAnyHolder,                                        // On one that is past its grace.
	'-': swarm.FromSomewhere,                                                              // Only on this machine.
	'x': 0,                                                                                // Partly nowhere.
}

func (s story) Unheard() bool { return s.unheard }

func (s story) Restorable(snapshot catalog.Snapshot, folder string, way swarm.Availability) Answer {
	word := s.words[snapshot.ID[0]]
	switch place := word[strings.Index(word, folder)+1]; {
	case place == '?':
		return Unknown
	case places[place]&way != 0:
		return Yes
	}
	return No
}

func (s story) snapshots() (all []catalog.Snapshot) {
	for i, word := range s.words {
		snapshot := catalog.Snapshot{ID: catalog.RecordID{byte(i)}}
		snapshot.UnixNano, snapshot.Skipped = int64(i), int64(strings.Count(word, "!"))
		if strings.HasPrefix(word, "old:") {
			snapshot.Device = crypto.DeviceID{1}
		}
		for _, folder := range []string{"A", "B", "C"} {
			if strings.Contains(word, folder) {
				snapshot.Paths = append(snapshot.Paths, []byte(folder))
			}
		}
		all = append(all, snapshot)
	}
	return all
}

// A and B keep their last two, and C has no policy.
func TestDecide(t *testing.T) {
	for name, c := range map[string]struct {
		story   string
		unheard bool
		held    []byte
		kept    []int
	}{
		"the policy alone":                    {story: "A+ A+ A+ A+", kept: []int{2, 3}},
		"a folder is added":                   {story: "A+ A+ A+B+ A+B+ A+B+", kept: []int{3, 4}},
		"two folders part":                    {story: "A+B+ A+B+ A+ B+ A+ B+", kept: []int{2, 3, 4, 5}},
		"one of them has yet to move on":      {story: "A+B+ A+B+ A+B+ A+ A+", kept: []int{1, 2, 3, 4}},
		"a folder with no policy":             {story: "A+C+ A+ A+ A+", kept: []int{0, 2, 3}},
		"the host is full":                    {story: "A+ A+ A- A- A-", kept: []int{1, 3, 4}},
		"and a file can never be read":        {story: "A+! A+! A-! A-! A-!", kept: []int{1, 3, 4}},
		"and one more cannot now":             {story: "A+! A+!! A-!! A-!! A-!!", kept: []int{0, 1, 3, 4}},
		"one folder never fits":               {story: "A+B- A+B- A-B- A-B- A-B-", kept: []int{1, 3, 4}},
		"each degree of trust keeps its own":  {story: "A+ A+ A1 A1 Az Az Ag Ag A- A-", kept: []int{1, 3, 5, 7, 8, 9}},
		"broken ones fill no place":           {story: "A+ A+ A+ Ax Ax", kept: []int{1, 2, 3, 4}},
		"and age out in their turn":           {story: "Ax Ax A+ A+", kept: []int{2, 3}},
		"a successor keeps the only whole":    {story: "old:A+ old:Ax old:Ax A+", kept: []int{0, 2, 3}},
		"the old device's others age out":     {story: "old:A+ old:A+ old:A+ A+ A+ A+", kept: []int{2, 4, 5}},
		"two devices side by side":            {story: "old:A+ A+ old:A+ A+ old:A+", kept: []int{1, 2, 3, 4}},
		"a listing cannot be read":            {story: "A+ A+ A? A- A-", kept: []int{1, 2, 3, 4}},
		"an unheard host may mend the broken": {story: "old:Ax old:Ax old:Ax old:A+", unheard: true, kept: []int{0, 1, 2, 3}},
		"or have the only copies":             {story: "A- A- A- A-", unheard: true, kept: []int{0, 1, 2, 3}},
		"alone, nothing waits for a host":     {story: "A- A- A- A-", kept: []int{2, 3}},
		"a held snapshot":                     {story: "A+ A+ A+ A+", held: []byte{0}, kept: []int{0, 2, 3}},
	} {
		s := story{strings.Fields(c.story), c.unheard}
		var kept []int
		for i, reasons := range Decide(s.snapshots(), Rules{Evidence: s, Now: time.Unix(1000, 0),
			Held: func(id catalog.RecordID) bool { return slices.Contains(c.held, id[0]) },
			PolicyOf: func(folder string) retention.Policy {
				return map[string]retention.Policy{"A": {Last: 2}, "B": {Last: 2}}[folder]
			}}) {
			if len(reasons) > 0 {
				kept = append(kept, i)
			}
		}
		if !slices.Equal(kept, c.kept) {
			t.Errorf("%s: of %q it keeps %v, want %v", name, c.story, kept, c.kept)
		}
	}
}

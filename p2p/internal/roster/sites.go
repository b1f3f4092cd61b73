package roster

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"kith/crypto"
	"kith/internal/redundancy"
)

// Limits that keep a presence well within what the first release accepts.
const (
	// MaxSiteName is the longest name of a site, in bytes.
	MaxSiteName = 160
	// MaxSightings is the most marks in each list of a Whereabouts.
	MaxSightings = 384
)

// Whereabouts is what a device says of where it lives. It names no guessed site, since two
// machines in one house could guess two names. It gives its evidence, and every member works
// out the same sites from that of all. So a member on the first release gets a site too.
type Whereabouts struct {
	Name string `cbor:"1,keyasint,omitempty"` // The user's word.
	// Moves counts the device's changes of home. Each voids the marks that others have of it.
	Moves uint32 `cbor:"2,keyasint,omitempty"`
	// Beside are members that it has found on its own link, and Apart members that it has seen
	// behind another public address, both while neither was away from its home.
	Beside []Mark `cbor:"3,keyasint,omitempty"`
	Apart  []Mark `cbor:"4,keyasint,omitempty"`
	// Visiting says that it is in the home of members at another site. It may even live there, if it was first started on a visit.
	Visiting bool `cbor:"5,keyasint,omitempty"`
}

// Equal reports whether two say the same.
func (w Whereabouts) Equal(v Whereabouts) bool {
	return w.Name == v.Name && w.Moves == v.Moves && w.Visiting == v.Visiting && slices.Equal(w.Beside, v.Beside) && slices.Equal(w.Apart, v.Apart)
}

// A Mark is a short name for a device in one of its homes.
type Mark uint32

// MarkOf returns the mark of a device that has moved so many times.
func MarkOf(device crypto.DeviceID, moves uint32) Mark {
	hash := crypto.Hash(binary.BigEndian.AppendUint32(device[:], moves))
	return Mark(binary.BigEndian.Uint32(hash[:]))
}

// Sites says where the members live. It is immutable.
type Sites struct {
	of map[crypto.DeviceID]*redundancy.Site
	// marked has the device that each mark stands for. A mark that two would have stands for neither.
	marked   map[Mark]crypto.DeviceID
	visiting map[crypto.DeviceID]bool
	several  bool
}

// Sites works out the members' sites, once for each roster.
func (r *Roster) Sites() *Sites {
	r.sitesOnce.Do(func() { r.sites = findSites(r) })
	return r.sites
}

// Of returns a member's site, or nil for a stranger. A member of which nothing is known has
// a site of its own, with no name.
func (s *Sites) Of(device crypto.DeviceID) *redundancy.Site { return s.of[device] }

// OfCopies returns the site that a member's copies count for. A visitor's count for none:
// they are not at its own site now, and will not stay at the one that it visits.
func (s *Sites) OfCopies(device crypto.DeviceID) *redundancy.Site {
	if s.visiting[device] {
		return nil
	}
	return s.of[device]
}

// Reach returns how far from one member's site the copies on another are.
func (s *Sites) Reach(from, host crypto.DeviceID) redundancy.Distance {
	return s.of[from].Distance(s.OfCopies(host))
}

// Distance compares the sites of two members.
func (s *Sites) Distance(a, b crypto.DeviceID) redundancy.Distance { return s.of[a].Distance(s.of[b]) }

// Several reports whether the active members may be at more than one site.
func (s *Sites) Several() bool { return s.several }

// Current reports whether a mark still stands for a member.
func (s *Sites) Current(mark Mark) bool {
	_, ok := s.marked[mark]
	return ok
}

// SiteKey returns the form in which names of sites are compared. A capital letter, a space,
// a curly apostrophe or the coding of an accent must not make two sites of one house.
func SiteKey(name string) string {
	words := strings.FieldsFunc(norm.NFKC.String(name), func(r rune) bool { return unicode.IsSpace(r) || unicode.IsPunct(r) })
	return cases.Fold().String(strings.Join(words, ""))
}

// siteFinder holds the steps of findSites.
type siteFinder struct {
	*Sites
	members []Member // The one after which a guessed site is named comes first.
	byName  map[string]*redundancy.Site
	beside  map[crypto.DeviceID][]crypto.DeviceID
	// seenApart has the members that are known to be apart from some other.
	seenApart map[crypto.DeviceID]bool
	// namesakes counts the active members by SiteKey of their names.
	namesakes map[string]int
}

// findSites puts the devices that share a given name at one site. Each other device is at
// one site with all that it is beside, directly or through others.
func findSites(r *Roster) *Sites {
	f := siteFinder{Sites: &Sites{of: map[crypto.DeviceID]*redundancy.Site{}, marked: map[Mark]crypto.DeviceID{}, visiting: map[crypto.DeviceID]bool{}},
		members: r.Members(), byName: map[string]*redundancy.Site{}, beside: map[crypto.DeviceID][]crypto.DeviceID{},
		seenApart: map[crypto.DeviceID]bool{}, namesakes: map[string]int{}}
	slices.SortStableFunc(f.members, func(a, b Member) int { return cmp.Compare(precedence(r, a), precedence(r, b)) })
	f.readMarks()
	for _, m := range f.members {
		if m.Standing == Active {
			f.namesakes[SiteKey(m.Name)]++
		}
		f.visiting[m.Device] = m.Whereabouts.Visiting
		if name := givenName(m); name != "" {
			f.of[m.Device] = f.called(name)
			f.of[m.Device].Named = true
		}
	}
	for _, m := range f.members {
		if f.of[m.Device] == nil {
			f.guess(m)
		}
	}
	f.separate()
	active := r.Active()
	f.several = slices.ContainsFunc(active, func(d crypto.DeviceID) bool { return f.of[d] != f.of[active[0]] })
	return f.Sites
}

// precedence has a guessed site named after a machine that is likely to stay.
func precedence(r *Roster, m Member) int {
	switch {
	case m.Standing != Active:
		return 3
	case m.Device == crypto.DeviceID(r.genesis.Signer):
		return 0
	case m.Hosts():
		return 1
	}
	return 2
}

// givenName ignores a name that no kith would have published.
func givenName(m Member) string {
	if name := m.Whereabouts.Name; len(name) <= MaxSiteName && utf8.ValidString(name) {
		return strings.TrimSpace(name)
	}
	return ""
}

func (f *siteFinder) readMarks() {
	taken := map[Mark]bool{}
	for _, m := range f.members {
		mark := MarkOf(m.Device, m.Whereabouts.Moves)
		f.marked[mark] = m.Device
		if taken[mark] {
			delete(f.marked, mark)
		}
		taken[mark] = true
	}
	for _, m := range f.members {
		for _, other := range f.devices(m.Whereabouts.Beside) {
			f.beside[m.Device] = append(f.beside[m.Device], other)
			f.beside[other] = append(f.beside[other], m.Device)
		}
		for _, other := range f.devices(m.Whereabouts.Apart) {
			f.seenApart[m.Device], f.seenApart[other] = true, true
		}
	}
}

func (f *siteFinder) devices(marks []Mark) (devices []crypto.DeviceID) {
	for _, mark := range marks {
		if device, ok := f.marked[mark]; ok {
			devices = append(devices, device)
		}
	}
	return devices
}

func (f *siteFinder) called(name string) *redundancy.Site {
	key := SiteKey(name)
	if f.byName[key] == nil {
		f.byName[key] = &redundancy.Site{Name: name}
	}
	return f.byName[key]
}

// guess gives a site to a member that has none, and to those beside it. If they are beside
// just one named site, that is theirs.
func (f *siteFinder) guess(first Member) {
	group := []crypto.DeviceID{first.Device}
	site := new(redundancy.Site)
	f.of[first.Device] = site
	var named []*redundancy.Site
	for i := 0; i < len(group); i++ {
		for _, other := range f.beside[group[i]] {
			if theirs := f.of[other]; theirs == nil {
				f.of[other] = site
				group = append(group, other)
			} else if theirs != site && !slices.Contains(named, theirs) {
				named = append(named, theirs)
			}
		}
	}
	switch {
	case len(named) == 1:
		site = named[0]
	case len(group) > 1 || f.seenApart[first.Device]:
		site = f.nameAfter(first, site)
	}
	for _, device := range group {
		f.of[device] = site
	}
}

// nameAfter names a guessed site after one of its machines. A user who gives that name to
// another machine says that it lives there, so the site of that name is returned if there is one.
func (f *siteFinder) nameAfter(m Member, site *redundancy.Site) *redundancy.Site {
	name := "near " + m.Name
	if m.Standing != Active || f.namesakes[SiteKey(m.Name)] > 1 {
		name += " " + m.Device.String()[:8]
	}
	if given := f.byName[SiteKey(name)]; given != nil {
		return given
	}
	site.Name = name
	return site
}

// separate applies the evidence that members are apart. Within one site it counts for
// nothing: a house may have two lines to the internet.
func (f *siteFinder) separate() {
	for _, m := range f.members {
		for _, other := range f.devices(m.Whereabouts.Apart) {
			if a, b := f.of[m.Device], f.of[other]; a != b {
				redundancy.Separate(a, b)
			}
		}
	}
}

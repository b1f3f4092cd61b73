package redundancy

import "slices"

// A Site is machines that one fire, flood or burglary would take together. Sites are
// compared by identity. The nil Site is together with every other, so a holder that has it
// adds nothing to a spread.
type Site struct {
	// Name is empty for a machine of which nothing is known.
	Name string
	// Named says that a user gave the name, which is the user's word that the site is
	// apart from every other that has a given name.
	Named bool

	apart map[*Site]bool
}

// Separate records evidence that two sites are not one. It is for whoever builds the
// sites, before they are shared.
func Separate(a, b *Site) {
	for _, pair := range [][2]*Site{{a, b}, {b, a}} {
		if pair[0].apart == nil {
			pair[0].apart = map[*Site]bool{}
		}
		pair[0].apart[pair[1]] = true
	}
}

// A Distance is how sure it is that one disaster would not take two sites.
type Distance int

// The distances. Placing and deleting aim for the greatest. Only Apart is promised to a user.
const (
	Together   Distance = iota
	MaybeApart          // Nothing shows them to be one site, and nothing shows them to be two.
	Apart
)

// Distance compares two sites.
func (s *Site) Distance(to *Site) Distance {
	switch {
	case s == to || s == nil || to == nil:
		return Together
	case s.Named && to.Named || s.apart[to]:
		return Apart
	}
	return MaybeApart
}

// Farthest returns the distance from a site to the farthest of some holders.
func Farthest[D, O comparable](from *Site, holders []Holder[D, O]) (farthest Distance) {
	for _, h := range holders {
		farthest = max(farthest, from.Distance(h.Site))
		if farthest == Apart {
			break
		}
	}
	return farthest
}

// width returns the distance between the two holders that are farthest from each other.
func width[D, O comparable](holders []Holder[D, O]) (widest Distance) {
	for i := 0; i < len(holders) && widest < Apart; i++ {
		widest = max(widest, Farthest(holders[i].Site, holders[i+1:]))
	}
	return widest
}

// countSites counts the holders' sites, but only those that are at least so far from each other.
func countSites[D, O comparable](holders []Holder[D, O], least Distance) int {
	counted := make([]*Site, 0, 8)
	for _, h := range holders {
		if h.Site != nil && !slices.ContainsFunc(counted, func(s *Site) bool { return s.Distance(h.Site) < least }) {
			counted = append(counted, h.Site)
		}
	}
	return max(len(counted), min(len(holders), 1))
}

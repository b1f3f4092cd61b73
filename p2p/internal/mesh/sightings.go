package mesh

import (
	"maps"
	"slices"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/roster"
)

// A sighting is what one look at a member showed.
type sighting struct {
	mark     roster.Mark
	distance redundancy.Distance
	// doubtful says that one of the two may be away from home after all. oldRelease says that
	// this is because the member cannot tell.
	doubtful, oldRelease bool
}

// withSightings returns a device's whereabouts with those sightings that add something to the roster.
func withSightings(r *roster.Roster, self crypto.DeviceID, w roster.Whereabouts, found map[crypto.DeviceID]sighting) roster.Whereabouts {
	sites := r.Sites()
	// One mark is enough for all the members of a site.
	type finding struct {
		site     *redundancy.Site
		distance redundancy.Distance
	}
	noted := map[finding]bool{}
	for _, device := range slices.SortedFunc(maps.Keys(found), crypto.DeviceID.Compare) {
		seen, known := found[device], sites.Distance(self, device)
		other, _ := r.Member(device)
		key := finding{sites.Of(device), seen.distance}
		switch {
		case noted[key] || w.Name != "" && other.Whereabouts.Name != "" || known == redundancy.Together || known == seen.distance || seen.distance == redundancy.MaybeApart:
			continue
		case seen.distance == redundancy.Apart:
			w.Apart = withMark(sites, w.Apart, seen.mark)
		case seen.doubtful && mayBeAVisit(r, self, device, seen):
			continue
		default:
			w.Beside = withMark(sites, w.Beside, seen.mark)
		}
		noted[key] = true
	}
	return w
}

// mayBeAVisit reports whether a doubtful sighting on the link could make one site of two homes.
// It is believed only if one of the two is at a site of its own, as a newcomer is.
func mayBeAVisit(r *roster.Roster, self, other crypto.DeviceID, seen sighting) bool {
	sites := r.Sites()
	isAlone := func(device crypto.DeviceID) bool {
		return !slices.ContainsFunc(r.Active(), func(d crypto.DeviceID) bool { return d != device && sites.Of(d) == sites.Of(device) })
	}
	if sites.Distance(self, other) == redundancy.Apart {
		// A member on the first release may just as well have been travelling when it was seen apart.
		return !seen.oldRelease || !isAlone(other)
	}
	return !isAlone(self) && !isAlone(other)
}

// withMark adds a mark to a list, if there is room once those that are void have gone.
func withMark(sites *roster.Sites, marks []roster.Mark, mark roster.Mark) []roster.Mark {
	if slices.Contains(marks, mark) {
		return marks
	}
	marks = slices.DeleteFunc(slices.Clone(marks), func(m roster.Mark) bool { return !sites.Current(m) })
	if len(marks) < roster.MaxSightings {
		marks = append(marks, mark)
	}
	return marks
}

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
	// mayTravel says that the member runs the first release, and so cannot say whether it is at home.
	mayTravel bool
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
		key := finding{sites.Of(device), seen.distance}
		hasCompany := func(d crypto.DeviceID) bool { return d != device && sites.Of(d) == key.site }
		switch {
		case noted[key] || known == redundancy.Together || known == seen.distance || seen.distance == redundancy.MaybeApart:
			continue
		case seen.distance == redundancy.Apart:
			w.Apart = withMark(sites, w.Apart, seen.mark)
		case seen.mayTravel && known == redundancy.Apart && slices.ContainsFunc(r.Active(), hasCompany):
			continue // It is visiting, and must not make one site of two.
		default:
			w.Beside = withMark(sites, w.Beside, seen.mark)
		}
		noted[key] = true
	}
	return w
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

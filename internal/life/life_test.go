//go:build life

package life

import "slices"

// episodesInLife is how many episodes follow the theme's.
const episodesInLife = 3

// An episode is a few events that belong together, with the checks that they call for.
// It gets an owner on the current code, who is the one that it happens to.
type episode func(w *world, owner *machine)

// episodes are what a life is drawn from. A new feature adds its own here.
var episodes = []struct {
	weight int
	play   episode
}{
	{6, ordinaryDays},
	{2, lockedFile},
	{1, unmountedSource},
	{2, oneHostFull},
	{1, allHostsFull},
	{2, unpluggedDisk},
	{1, lostFiles(allFilesLost)},
	{2, lostFiles(someFilesLost)},
	{2, longAbsence},
	{2, neverTogether},
	{2, lostHost},
	{2, removedHost},
	{2, upgrade},
	{2, fire},
	{2, lostOwner},
	{2, replacedOwner},
	{1, lostOwnerWithHostsFull},
	{1, lostOwnerWithHostSilent},
}

// A theme shapes a family, and gives its first episode. Seeds take the themes in turn,
// so a few seeds meet every way in which kith has been known to break its promise.
type theme struct {
	name    string
	opening episode
	// hosts is the fewest hosts that the owner has, and the fewest copies.
	hosts          int
	tightRetention bool
	// lockedFile has a file locked from before the first backup.
	lockedFile   bool
	severalSites bool
	// allCurrent has the first hosts run the current code.
	allCurrent bool
}

var themes = []theme{
	{name: "a locked file, and full hosts", opening: allHostsFull, tightRetention: true, lockedFile: true},
	{name: "a takeover with full hosts", opening: lostOwnerWithHostsFull, tightRetention: true},
	{name: "a takeover with a silent host", opening: lostOwnerWithHostSilent, hosts: 2},
	{name: "a takeover, and no backup after it", opening: lostOwnerWhoStops},
	{name: "a host loses its files", opening: lostFiles(allFilesLost)},
	{name: "a host's disk is unplugged", opening: unpluggedDisk},
	{name: "a machine is replaced", opening: replacedOwner},
	{name: "a home burns", opening: fire, severalSites: true},
	{name: "machines that are never on together", opening: neverTogether, hosts: 3, allCurrent: true},
}

// live plays a whole life, up to the first episode that breaks a promise.
func (w *world) live(th theme) {
	owner := w.foundFamily(th)
	w.gathering()
	th.opening(w, owner)
	for range episodesInLife {
		if w.t.Failed() {
			return
		}
		w.quietDays(w.between(5, 70))
		w.busyDay()
		w.anyEpisode()(w, pick(w, w.where((*machine).isChecked)))
	}
	w.gathering()
	for _, owner := range w.where((*machine).isChecked) {
		w.checkPromise(owner)
		w.survey(owner)
	}
}

func (w *world) anyEpisode() episode {
	var tickets []episode
	for _, e := range episodes {
		tickets = append(tickets, slices.Repeat([]episode{e.play}, e.weight)...)
	}
	return pick(w, tickets)
}

//go:build life

package life

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"kith/app/api"
	"kith/internal/rig"
)

// overduePeriods is how many periods of its schedule a backup may be old.
const overduePeriods = 3

// checkPromise asks an owner for its verdict. If that is Safe, it destroys the owner and
// as many hosts as the verdict names, in a copy of the world, and wants the files back.
func (w *world) checkPromise(owner *machine) {
	if !owner.isChecked() {
		return
	}
	w.settle()
	if owner.isOff() {
		w.showDamage(owner) // Without a daemon, to ask for the verdict is to make a pass.
	}
	status := owner.status()
	if !status.Safe {
		w.story.tell("%s says: %s", owner, status.Summary)
		w.counts.add(notSafe, 1)
		return
	}
	excused := w.excused(owner, status)
	w.checkFirePromise(owner, status, excused)
	spare := spareHosts(status) - len(excused)
	if spare < 0 {
		w.story.tell("%s says: %s It could not know of the damage on %v", owner, status.Summary, excused)
		w.counts.add(promisesExcused, 1)
		return
	}
	hosts := without(w.where((*machine).canServe, owner.isOther), excused)
	victims := w.worstLoss(owner, hosts, min(spare, len(hosts)))
	w.story.tell("%s says: %s Trial without it and %v, and with %v excused", owner, status.Summary, victims, excused)
	if w.wantFilesBack(owner, without(hosts, victims)) {
		w.counts.add(promisesKept, 1)
		w.counts.add(hostsDestroyed, len(victims))
	}
}

// wantFilesBack recovers an owner's folders from some hosts, in a copy of the world, and reports whether all came back.
func (w *world) wantFilesBack(owner *machine, hosts []*machine) bool {
	tr := w.freeze(hosts)
	defer tr.end()
	found, err := tr.recoverAs(owner.person)
	if err != nil {
		w.broken("%s said Safe, but %v", owner, err)
		return false
	}
	for _, f := range owner.person.folders {
		if f.care != abandoned {
			w.checkFolder(tr, owner, f, found)
		}
	}
	return !w.t.Failed()
}

// checkFolder wants a folder's newest snapshot to be recent, and to give every file as it then was.
func (w *world) checkFolder(tr *trial, owner *machine, f *folder, found []api.Snapshot) {
	found = slices.DeleteFunc(slices.Clone(found), func(s api.Snapshot) bool { return !f.isIn(s) })
	if len(found) == 0 {
		w.broken("%s said Safe, but no snapshot of %s is found", owner, f)
		return
	}
	newest := found[len(found)-1]
	if age := w.clock.Now().Sub(newest.Time); age > overduePeriods*f.period+checkInterval {
		w.broken("%s said Safe, but the newest snapshot of %s is %.0f hours old", owner, f, age.Hours())
		return
	}
	if err := tr.comesBack(newest, f, f.filesAt(newest.Time)); err != nil {
		w.broken("%s said Safe, but %s does not come back from snapshot %.8s: %v", owner, f, newest.ID, err)
		return
	}
	f.restorable = true
	w.counts.add(snapshotsRestored, 1)
}

var anyHosts = regexp.MustCompile(`any (\d+) host`)

// spareHosts is how many hosts a verdict names. The first release says it only in words.
func spareHosts(status api.Status) int {
	if match := anyHosts.FindStringSubmatch(string(status.Summary)); match != nil && *testRelease {
		count, _ := strconv.Atoi(match[1]) // It is digits.
		return count
	}
	return status.Copies.SpareHosts
}

// worstLoss picks the hosts without which the fewest of an owner's chunks are left, by
// what is on the disks. A chunk that it has evicted cannot be told from anybody else's,
// so those decide a tie.
func (w *world) worstLoss(owner *machine, hosts []*machine, count int) []*machine {
	own := chunksIn("private", owner)
	left := func(victims []*machine) (ofOwner, ofAnybody int) {
		chunks := chunksIn("public", without(hosts, victims)...)
		for id := range chunks {
			if own[id] {
				ofOwner++
			}
		}
		return ofOwner, len(chunks)
	}
	choices := subsets(hosts, count)
	w.random.Shuffle(len(choices), func(i, j int) { choices[i], choices[j] = choices[j], choices[i] })
	return slices.MinFunc(choices, func(a, b []*machine) int {
		ownAfterA, allAfterA := left(a)
		ownAfterB, allAfterB := left(b)
		return cmp.Or(ownAfterA-ownAfterB, allAfterA-allAfterB)
	})
}

// chunksIn returns the IDs of the chunks that any of the machines has in a space.
func chunksIn(space string, machines ...*machine) map[string]bool {
	ids := map[string]bool{}
	for _, m := range machines {
		for _, path := range rig.ChunkFiles(m.Home, space) {
			ids[filepath.Base(path)] = true
		}
	}
	return ids
}

// subsets returns every way to choose count of the machines.
func subsets(machines []*machine, count int) [][]*machine {
	if count == 0 {
		return [][]*machine{nil}
	}
	var all [][]*machine
	for i, first := range machines {
		for _, rest := range subsets(machines[i+1:], count-1) {
			all = append(all, append(rest, first))
		}
	}
	return all
}

func without(machines, unwanted []*machine) []*machine {
	return slices.DeleteFunc(slices.Clone(machines), func(m *machine) bool { return slices.Contains(unwanted, m) })
}

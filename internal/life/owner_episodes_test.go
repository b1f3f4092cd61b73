//go:build life

package life

import (
	"slices"
	"time"
)

func lockedFile(w *world, owner *machine) {
	w.settle()
	if f := pick(w, owner.person.folders); f.care == configured {
		w.lockFile(f)
	}
	ordinaryDays(w, owner)
	if w.chance(80) {
		w.unlockFiles(owner.person)
	}
}

// lostOwner has a person recover, and then take any of the next steps, or not.
func lostOwner(w *world, old *machine) {
	surveyed := w.loseOwner(old)
	w.quietDays(w.between(1, 5))
	m := w.replace(old)
	if w.chance(70) {
		w.restoreLatest(m, surveyed)
	}
	takesOverFirst := w.chance(60)
	if takesOverFirst {
		w.takeOver(m)
	}
	w.resumeBackups(m, m.person.folders[:w.between(1, len(m.person.folders))])
	w.busyDay()
	if !takesOverFirst {
		w.takeOver(m)
	}
	w.checkPromise(m)
	if w.chance(70) {
		w.acceptUnattended(m)
	}
}

// lostOwnerWhoStops takes over, and adds no folder until the last backup is overdue.
func lostOwnerWhoStops(w *world, old *machine) {
	surveyed := w.loseOwner(old)
	m := w.replace(old)
	w.restoreLatest(m, surveyed)
	w.takeOver(m)
	w.quietDays(w.between(4, 20))
	w.gathering()
	w.checkPromise(m)
	w.resumeBackups(m, m.person.folders)
	w.checkPromise(m)
}

// lostOwnerWithHostsFull leaves the new machine one whole snapshot, and newer ones that never will be.
func lostOwnerWithHostsFull(w *world, old *machine) {
	outgrowHosts(w, old)
	w.loseOwner(old)
	m := w.replace(old)
	if m.isHost() {
		w.fill(m) // Or the others would make room by moving chunks to it.
	}
	w.takeOver(m)
	w.resumeBackups(m, m.person.folders)
	w.checkPromise(m)
	w.survey(m)
	makeRoomEverywhere(w)
}

// lostOwnerWithHostSilent has the last backup reach only a host that is off during the recovery.
func lostOwnerWithHostSilent(w *world, old *machine) {
	w.gathering()
	hosts := w.where((*machine).isHost, old.isOther)
	if len(hosts) < 2 {
		w.addHost()
		return
	}
	silent := pick(w, hosts)
	others := without(hosts, []*machine{silent})
	w.switchOff(others...)
	w.workAndBackUp(old)
	surveyed := w.loseOwner(old)
	w.switchOff(silent)
	w.switchOn(others...)

	m := w.replace(old)
	w.restoreLatest(m, surveyed)
	w.takeOver(m)
	w.forgetAll(m, surveyed)
	w.switchOff(m)
	w.switchOn(silent)
	w.pass(time.Hour)
	w.pass(8 * day) // Longer than the undo window.
	w.survey(m)
	w.switchOn(m)
	w.resumeBackups(m, m.person.folders)
}

// replacedOwner has a person recover with --replace, and restore everything some days later.
func replacedOwner(w *world, old *machine) {
	p := old.person
	if *testRelease || len(p.lost) > 0 || slices.ContainsFunc(p.folders, func(f *folder) bool { return f.care != configured }) {
		lostOwner(w, old)
		return
	}
	w.gathering()
	w.loseOwner(old)
	m := w.replace(old)
	w.inherit(m, old)
	w.quietDays(w.between(1, 5))
	w.switchOn(w.machines...)
	w.restoreEverything(m)
	w.checkPromise(m)
	w.workAndBackUp(m)
	w.checkPromise(m)
}

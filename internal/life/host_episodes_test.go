//go:build life

package life

import "time"

func ordinaryDays(w *world, owner *machine) {
	w.busyDay()
	w.workAndBackUp(owner)
	w.checkPromise(owner)
}

func oneHostFull(w *world, owner *machine) {
	host := pick(w, w.where((*machine).isHost, owner.isOther))
	w.fill(host)
	ordinaryDays(w, owner)
	if w.chance(70) {
		w.makeRoom(host)
	}
}

// outgrowHosts fills every host, and then makes more snapshots than tight retention keeps.
func outgrowHosts(w *world, owner *machine) {
	w.survey(owner)
	for _, host := range w.where((*machine).isHost) {
		w.fill(host)
	}
	for range 3 {
		w.workAndBackUp(owner)
	}
}

func makeRoomEverywhere(w *world) {
	for _, host := range w.where((*machine).isHost) {
		w.makeRoom(host)
	}
}

func allHostsFull(w *world, owner *machine) {
	outgrowHosts(w, owner)
	w.checkPromise(owner)
	w.survey(owner)
	makeRoomEverywhere(w)
	w.unlockFiles(owner.person)
}

// biggestHolder returns the host that keeps the most for an owner, or nil if none keeps anything.
func biggestHolder(w *world, owner *machine) *machine {
	status := owner.status()
	var biggest *machine
	var most int64
	for _, host := range w.where((*machine).canServe, owner.isOther) {
		if bytes := memberIn(status, host).HoldsForMe; bytes > most {
			biggest = host
			most = bytes
		}
	}
	return biggest
}

func unpluggedDisk(w *world, owner *machine) {
	w.gathering()
	host := biggestHolder(w, owner)
	if host == nil {
		return
	}
	w.unplug(host)
	w.pass(time.Hour)
	w.checkPromise(owner)
	if w.chance(50) {
		w.switchOff(host) // It cannot start again, so the others only miss it.
	}
	if w.chance(50) {
		w.quietDays(w.between(1, 10))
		ordinaryDays(w, owner)
	}
	w.plugIn(host)
}

func lostFiles(h harm) episode {
	return func(w *world, owner *machine) {
		w.gathering()
		host := biggestHolder(w, owner)
		if host == nil {
			return
		}
		w.loseFiles(host, h)
		w.backUp(owner) // Before the host's next check.
		w.checkPromise(owner)
		w.pass(time.Hour)
		w.checkPromise(owner)
	}
}

// longAbsence has a host off until the others have replaced its copies. They are surplus when it is back.
func longAbsence(w *world, owner *machine) {
	host := pick(w, w.where((*machine).isHost, owner.isOther))
	w.play("%s is away for long", host)
	w.switchOff(host)
	w.quietDays(w.between(4, 12))
	w.workAndBackUp(owner)
	w.checkPromise(owner)
	w.gathering()
	w.pass(2 * day)
	w.checkPromise(owner)
}

// dispensableHost picks a host that backs nothing up, or else has one join and take some copies.
func dispensableHost(w *world) *machine {
	host := pick(w, without(w.where((*machine).isHost, w.founder.isOther), w.where((*machine).isOwner)))
	if host == nil {
		host = w.addHost()
		w.busyDay()
	}
	return host
}

func lostHost(w *world, owner *machine) {
	host := dispensableHost(w)
	w.destroy(host)
	w.checkPromise(owner)
	w.quietDays(w.between(1, 6))
	w.workAndBackUp(owner)
	w.checkPromise(owner)
	w.removeHost(host)
	if w.chance(60) {
		w.addHost()
	}
}

func removedHost(w *world, owner *machine) {
	host := dispensableHost(w)
	w.survey(owner)
	if w.chance(70) {
		w.switchOn(host)
	}
	w.removeHost(host)
	w.workAndBackUp(owner)
	w.checkPromise(owner)
}

func upgrade(w *world, owner *machine) {
	old := pick(w, w.where((*machine).exists, func(m *machine) bool { return m.version == release }))
	if old != nil {
		w.upgrade(old)
		w.checkPromise(old)
	}
	ordinaryDays(w, owner)
}

//go:build life

package life

import (
	"slices"
	"time"

	"kith/internal/rig/processes"
)

// switchOn starts the daemons of those machines that are off, and can serve.
func (w *world) switchOn(machines ...*machine) {
	machines = slices.DeleteFunc(slices.Clone(machines), func(m *machine) bool { return m.isOn() || !m.canServe() })
	if len(machines) > 0 {
		w.story.tell("on: %v", machines)
		serve(machines...)
		w.settle()
	}
}

// switchOff stops the daemons of those machines that are on, now and then by pulling the plug.
func (w *world) switchOff(machines ...*machine) {
	for _, m := range machines {
		if m.isOff() {
			continue
		}
		if w.chance(15) {
			w.story.tell("off, by a power cut: %s", m)
			m.Kill()
		} else {
			w.story.tell("off: %s", m)
			processes.Stop(m)
		}
	}
}

func hasHabit(h habit) func(*machine) bool {
	return func(m *machine) bool { return m.exists() && m.habit == h }
}

// work changes the files in an owner's folders.
func (w *world) work(owner *machine) {
	for _, f := range owner.person.folders {
		if f.care == configured {
			w.edit(f, w.between(1, 2))
		}
	}
}

// backUp runs a backup of the configured folders, as cron or a person would.
func (w *world) backUp(owner *machine) {
	if !slices.ContainsFunc(owner.person.folders, func(f *folder) bool { return f.care == configured }) {
		return
	}
	result := owner.backUp()
	w.story.tell("%s backs up as %.8s, with %d copies, and forgets %d", owner, result.Snapshots, result.Copies, result.Forgotten)
	w.showDamage(owner)
}

// workAndBackUp is an hour's work, and then a backup by hand.
func (w *world) workAndBackUp(owner *machine) {
	w.switchOn(owner)
	w.pass(time.Hour)
	w.work(owner)
	w.backUp(owner)
}

// busyDay is a day on which people work, and switch their machines on for some hours.
func (w *world) busyDay() {
	w.play("a busy day")
	w.settle()
	for _, owner := range w.where((*machine).isOwner) {
		w.work(owner)
	}
	w.switchOn(w.where(func(m *machine) bool { return m.habit == alwaysOn || w.chance(80) })...)
	for _, laptop := range w.where(hasHabit(cronOnly)) {
		if w.chance(85) {
			w.backUp(laptop)
		}
	}
	hours := time.Duration(w.between(2, 8)) * time.Hour
	w.pass(hours)
	if owner := pick(w, w.where((*machine).isChecked, (*machine).canWork)); owner != nil && w.chance(50) {
		w.checkPromise(owner)
	}
	w.switchOff(w.where(hasHabit(partTime))...)
	w.pass(day - hours)
}

// quietDays pass with only the machines that are always on.
func (w *world) quietDays(days int) {
	w.play("%d quiet days", days)
	w.switchOff(w.where(hasHabit(partTime))...)
	w.pass(time.Hour) // A host counts a fellow's absence from the first check that misses it.
	w.pass(time.Duration(days)*day - time.Hour)
}

// gathering has every host on, and every owner back up.
func (w *world) gathering() {
	w.play("everybody is on")
	w.switchOn(w.machines...)
	for _, laptop := range w.where(hasHabit(cronOnly)) {
		w.backUp(laptop)
	}
	w.pass(time.Hour)
}

//go:build life

package life

import (
	"time"

	"kith/internal/rig"
)

// neverTogether has an owner and its other hosts on only with the founder, and never with each
// other. Their copies then come by forwarding, and the owner learns of them only by receipts.
func neverTogether(w *world, owner *machine) {
	w.gathering()
	others := w.where((*machine).canServe, owner.isOther, w.founder.isOther)
	w.play("%s is on only when %v are off", owner, others)
	w.switchOff(others...)
	w.quietDays(w.between(4, 6)) // What they have confirmed themselves no longer counts.
	w.workAndBackUp(owner)
	w.checkPromise(owner) // A promise to forward must not have made it Safe.
	w.switchOff(owner)

	if w.chance(50) && w.founder.isOn() {
		w.play("%s loses power, with its orders undone", w.founder)
		w.founder.Kill()
		w.switchOn(w.founder)
	}
	for _, host := range others {
		w.switchOn(host)
		w.awaitReceipt(owner, host)
		w.switchOff(host)
	}
	w.switchOn(owner)
	w.checkPromise(owner)
	if owner.status().Copies.Least > 1 && len(others) > 0 {
		w.counts.add(copiesByReceipt, 1)
	}
	w.pass(time.Hour)
	w.switchOn(w.where(hasHabit(alwaysOn))...)
}

// awaitReceipt gives the founder some seconds to get a host's receipt. No check relies on it.
func (w *world) awaitReceipt(owner, host *machine) {
	if w.founder.version == current && host.version == current && w.founder.isOn() {
		rig.Await(5*time.Second, func() bool {
			return rig.Read(w.founder.Path("forwarding", "receipts", owner.device, host.device)) != ""
		})
		w.settle()
	}
}

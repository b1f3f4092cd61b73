//go:build life

package life

import (
	"errors"
	"slices"

	"kith/app/api"
)

// survey restores all of an owner's snapshots from the hosts, in a copy of the world with
// every host on and every disk plugged in. Whatever the verdict, a snapshot that was whole
// must be so while it is kept, and a folder that had a whole one must have one. It
// returns the snapshots that the hosts know of.
func (w *world) survey(owner *machine) []api.Snapshot {
	if !owner.isChecked() {
		return nil
	}
	w.settle()
	tr := w.freeze(w.where((*machine).isHost, owner.isOther))
	defer tr.end()
	for _, host := range tr.where((*machine).isUnplugged) {
		host.plugIn()
	}
	p := owner.person
	found, err := tr.recoverAs(p)
	if err != nil {
		w.broken("with every host on, %v", err)
		return nil
	}
	restorable := map[*folder]bool{}
	wholeCount := 0
	for _, s := range found {
		var errs []error
		for _, f := range p.folders {
			if f.isIn(s) {
				err := tr.comesBack(s, f, readable(f.filesAt(s.Time)))
				restorable[f] = restorable[f] || err == nil
				errs = append(errs, err)
			}
		}
		if err := errors.Join(errs...); err == nil {
			p.whole[s.ID] = true
			wholeCount++
		} else if p.whole[s.ID] {
			w.broken("snapshot %.8s of %s was whole and is still kept, but now: %v", s.ID, s.Name, err)
		}
	}
	w.story.tell("survey for %s: %d of %d snapshots are whole", owner, wholeCount, len(found))
	for _, f := range p.folders {
		if f.restorable && !restorable[f] {
			w.broken("%s had a snapshot that could be restored from the hosts, and now has none", f)
		}
		f.restorable = restorable[f]
	}
	w.counts.add(surveys, 1)
	w.counts.add(snapshotsRestored, wholeCount)
	return found
}

// forgottenByHand notes that a person has given snapshots up. Of those in a survey that
// has just been made, the others must stay.
func (p *person) forgottenByHand(forgotten, surveyed []api.Snapshot) {
	for _, s := range forgotten {
		delete(p.whole, s.ID)
	}
	for _, f := range p.folders {
		f.restorable = slices.ContainsFunc(surveyed, func(s api.Snapshot) bool { return f.isIn(s) && p.whole[s.ID] })
	}
}

//go:build life

package life

import (
	"fmt"
	"slices"

	"kith/app/api"
)

// siteNames are the homes of a family that has several. The founder is at the first.
var siteNames = []string{"home", "friend", "cabin"}

// withSite puts a new machine at a site, if the family has several. On loopback, a machine
// can tell its site only from its settings, and the latest release has no such setting.
func (w *world) withSite(p plan) plan {
	if !w.severalSites || p.site != "" {
		return p
	}
	p.version = current
	p.site = siteNames[min(len(w.machines), 1)]
	if len(w.machines) > 1 {
		p.site = pick(w, append(siteNames, "home", "home"))
	}
	p.settings = append(slices.Clip(p.settings), fmt.Sprintf("site = %q", p.site))
	return p
}

func (m *machine) isElsewhere(other *machine) bool { return m.site != other.site }

// checkFirePromise is for an owner that says Safe. If it knows of a host at another site,
// its whole site burns, in a copy of the world, and the files must come back.
func (w *world) checkFirePromise(owner *machine, status api.Status, excused []*machine) {
	elsewhere := w.where((*machine).canServe, owner.isElsewhere)
	if !status.Copies.OffSite {
		if slices.ContainsFunc(elsewhere, func(m *machine) bool { return memberIn(status, m).Offered > 0 }) {
			w.broken("%s said Safe, although not everything is at another site: %s", owner, status.Summary)
		}
		return
	}
	if slices.ContainsFunc(excused, owner.isElsewhere) {
		return
	}
	w.story.tell("Trial without all of the site %s", owner.site)
	if w.wantFilesBack(owner, elsewhere) {
		w.counts.add(firesSurvived, 1)
	}
}

// fire has an owner drill without its site, and then burns the site in a copy of the world. The
// drill must have been right. In half the fires, the other sites have missed the last backup.
func fire(w *world, owner *machine) {
	w.gathering()
	elsewhere := w.where((*machine).canServe, owner.isElsewhere)
	if len(elsewhere) == 0 {
		return
	}
	w.checkPromise(owner)
	if w.chance(50) {
		for _, host := range elsewhere {
			w.fill(host)
		}
		w.workAndBackUp(owner)
		defer makeRoomEverywhere(w)
		w.checkPromise(owner)
	}
	w.settle()
	if owner.status().Needed.Chunks == 0 {
		return
	}
	w.play("%s drills without its site", owner)
	drill := resultOf[api.DrillResult](owner, owner.attempt([]int{exitDone, exitFailed, exitShort}, "drill", "--all", "--without", owner.site))
	if drill.Outcome == api.DrillInconclusive {
		return
	}
	tr := w.freeze(elsewhere)
	defer tr.end()
	found, _ := tr.recoverAs(owner.person) // If that fails, nothing comes back.
	for _, s := range owner.snapshots() {
		if s.Device != owner.device {
			continue
		}
		predicted := !slices.ContainsFunc(drill.Damage, func(d api.Damage) bool { return d.Snapshot == s.ID })
		if cameBack := tr.givesWhole(s, found); cameBack != predicted {
			w.broken("the drill of %s said that snapshot %.8s would come back: %t; it did: %t", owner, s.ID, predicted, cameBack)
		}
		w.counts.add(drillsRight, 1)
	}
}

func (tr *trial) givesWhole(s api.Snapshot, found []api.Snapshot) bool {
	if !slices.ContainsFunc(found, func(other api.Snapshot) bool { return other.ID == s.ID }) {
		return false
	}
	result, err := api.Restore.Call(tr.t.Context(), tr.newcomer, api.RestoreRequest{Snapshot: s.ID, Target: api.Text(tr.newcomer.beside("restored", s.ID))})
	return err == nil && result.Failed == 0
}

//go:build life

package life

import (
	"os"
	"slices"
	"time"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

const (
	day = 24 * time.Hour
	// checkInterval is kith's default, and the shortest jump.
	checkInterval = time.Hour
)

// pass lets time go by in one jump, and returns when the daemons have done what fell due.
func (w *world) pass(d time.Duration) {
	w.settle()
	w.clock.Jump(max(d, checkInterval))
	arrived := w.clock.Now()
	on := w.where((*machine).isOn)
	for _, m := range on {
		// The daemon's timers have not jumped. News of its settings wakes all of its loops.
		must.Pass(w.t, os.Chtimes(m.Path("config.toml"), arrived, arrived))
		processes.Call(m, api.GetSettings)
	}
	w.awaitRest()
	for _, m := range on {
		rig.Eventually(w.t, m.Name+" has made its check", func() bool { return m.status().Healing.LastCheck.After(arrived) })
		w.damages.noteCheck(m)
	}
	w.settle()
	for _, owner := range w.where((*machine).isOn) {
		w.showDamage(owner)
	}
}

// settle returns when the daemons have found each other, and no backup is due or running.
func (w *world) settle() {
	w.awaitRest()
	w.awaitLinks()
	for _, m := range w.where((*machine).isOn, (*machine).isOwner) {
		rig.Eventually(w.t, m.Name+" has made the backups that are due", func() bool {
			folders := processes.Call(m, api.ListFolders)
			return !slices.ContainsFunc(folders, w.isDue) && !processes.Call(m, api.GetState).BackingUp
		})
	}
	w.awaitRest()
}

func (w *world) isDue(f api.Folder) bool {
	return f.Failure == "" && !f.NextBackup.IsZero() && !f.NextBackup.After(w.clock.Now())
}

// awaitLinks returns when every two daemons that know of each other are connected.
func (s *stage) awaitLinks() {
	on := s.where((*machine).isOn)
	if len(on) < 2 {
		return
	}
	rig.Eventually(s.t, "the daemons are connected", func() bool {
		type view struct{ from, to string }
		online := map[view]bool{}
		for _, m := range on {
			for _, member := range processes.Call(m, api.ListMembers) {
				if member.Standing == "active" && !member.Self {
					online[view{m.device, member.Device}] = member.Online
				}
			}
		}
		for v, isOnline := range online {
			if _, mutual := online[view{v.to, v.from}]; mutual && !isOnline {
				return false
			}
		}
		return true
	})
}

// awaitRest returns when no daemon has had work for the processor at two looks in a
// row. It lets sending and elections end, of which the API tells too little. No check
// relies on it: to return early is only to switch off, or freeze, a machine at work.
func (s *stage) awaitRest() {
	on := s.where((*machine).isOn)
	looks := 0
	rig.Eventually(s.t, "the daemons rest", func() bool {
		looks++
		if slices.ContainsFunc(on, func(m *machine) bool { return m.isBusy() }) {
			looks = 0
		}
		return looks == 2 || len(on) == 0
	})
}

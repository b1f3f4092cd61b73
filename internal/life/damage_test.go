//go:build life

package life

import (
	"slices"
	"time"

	"kith/app/api"
	"kith/internal/rig/processes"
)

// awayGrace is kith's default.
const awayGrace = 3 * day

// A harm is a way in which a host loses copies.
type harm int

const (
	hostGone harm = iota
	diskUnplugged
	allFilesLost
	someFilesLost
)

// A damage is a loss of copies on one host. Until an owner could have seen it, the host
// counts as one of those that the owner's verdict says may be lost.
type damage struct {
	host *machine
	harm harm
	at   time.Time
	// checked says that the host has read its store since.
	checked bool
	// seenBy has the owners that have had the evidence.
	seenBy map[*machine]bool
}

// showsInPass reports whether an owner that makes a pass with the host has the evidence.
func (d *damage) showsInPass() bool {
	switch d.harm {
	case diskUnplugged, allFilesLost: // Whatever the host is asked to prove, it cannot.
		return true
	case someFilesLost:
		return d.checked
	default:
		return false
	}
}

type damages []*damage

// damage notes that a host has lost copies.
func (w *world) damage(host *machine, h harm) {
	w.damages = append(w.damages, &damage{host: host, harm: h, at: w.clock.Now(), seenBy: map[*machine]bool{}})
}

// noteCheck notes that a host has made a check, which reads all of so small a store.
func (ds damages) noteCheck(host *machine) {
	for _, d := range ds {
		if d.host == host && !host.isUnplugged() {
			d.checked = true
		}
	}
}

// forgetSeenBy is for an owner that now answers for chunks which it did not know when it had the evidence.
func (ds damages) forgetSeenBy(owner *machine) {
	for _, d := range ds {
		delete(d.seenBy, owner)
	}
}

// showDamage has an owner make a pass, if that gives it evidence which it lacks. A daemon
// makes one by itself at every check, but the API does not tell when that has ended.
func (w *world) showDamage(owner *machine) {
	var unseen damages
	for _, d := range w.damages {
		if d.host.isOn() && d.showsInPass() && !d.seenBy[owner] {
			unseen = append(unseen, d)
		}
	}
	if len(unseen) == 0 || !owner.isChecked() {
		return
	}
	if owner.isOn() {
		processes.Call(owner, api.Push)
	}
	status := owner.status() // Without a daemon, this is the pass.
	for _, d := range unseen {
		reached := d.host == owner || memberIn(status, d.host).Online
		if reached && status.Needed.Chunks > 0 {
			d.seenBy[owner] = true
		}
	}
}

// excused returns the hosts whose damage an owner could not have seen when it gave a status.
func (w *world) excused(owner *machine, status api.Status) []*machine {
	var hosts []*machine
	for _, d := range w.damages {
		unseen := !d.seenBy[owner]
		if d.harm == hostGone || d.harm == diskUnplugged {
			// Such a host confirms nothing more, so its last word ends with the grace period.
			unseen = unseen && w.clock.Now().Sub(d.at) <= awayGrace
		}
		if d.host.gone && d.harm != hostGone {
			continue
		}
		isMember := memberIn(status, d.host).Standing == "active"
		if unseen && isMember && d.host != owner && !slices.Contains(hosts, d.host) {
			hosts = append(hosts, d.host)
		}
	}
	return hosts
}

// memberIn returns what a status says of a machine, which is nothing if it does not know it.
func memberIn(status api.Status, m *machine) api.Member {
	for _, member := range status.Members {
		if member.Device == m.device {
			return member
		}
	}
	return api.Member{}
}

// copiesDestroyed notes that the story has destroyed copies on a host, so that kith is
// not to blame if a snapshot no longer comes back. Its own person's never counted on it.
func (w *world) copiesDestroyed(host *machine) {
	for _, m := range w.machines {
		if m.person == host.person {
			continue
		}
		clear(m.person.whole)
		for _, f := range m.person.folders {
			f.restorable = false
		}
	}
}

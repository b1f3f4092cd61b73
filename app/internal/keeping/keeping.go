// Package keeping decides which snapshots retention keeps.
//
// It goes by folder: a snapshot stays while any folder in it wants it. Besides what its
// policy keeps, each folder keeps the newest snapshot that other machines can give back,
// and the newest that other sites can.
// That is judged from what the hosts hold, so it is the same on a device that took the
// snapshots over. Whatever is not known keeps a snapshot.
//
// It only decides. Package device asks it after a backup of the configured folders and
// for a forget by policy, and forgets the snapshots that get no reason to be kept. A
// snapshot that the user forgets by name is not put to it.
//
// A "way" is one flag of swarm.Availability: where a chunk can be had, such as on a host
// that is online now. A snapshot is "whole" if each of its chunks can be had somewhere.
package keeping

import (
	"cmp"
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/backup/retention"
	"kith/crypto"
	"kith/internal/swarm"
)

// An Answer says whether a folder can be restored from a snapshot.
type Answer uint8

// The answers.
const (
	Yes Answer = iota
	No
	Unknown
)

// Evidence is what is known of the snapshots' copies.
type Evidence interface {
	// Restorable says whether every chunk of one folder in a snapshot can be had in one way.
	Restorable(snapshot catalog.Snapshot, folder string, way swarm.Availability) Answer
	// Unheard reports whether some host has never said what it holds.
	Unheard() bool
}

// Rules are what a decision goes by.
type Rules struct {
	// PolicyOf returns a folder's policy. The zero policy keeps everything.
	PolicyOf func(folder string) retention.Policy
	// Continues, if set, returns the folder of this device that continues a snapshot's, which may
	// have had another path on another machine. That folder's policy applies to both.
	Continues func(snapshot catalog.Snapshot, folder string) string
	// Held reports whether a snapshot must stay because it is from before a folder
	// suddenly lost many files: see package lossguard.
	Held     func(catalog.RecordID) bool
	Evidence Evidence
	Self     crypto.DeviceID
	Now      time.Time
}

// Why a snapshot is kept that no rule of its policy keeps.
const (
	keptHeld      = "held"
	keptCopied    = "newest with copies"
	keptOffSite   = "newest off-site"
	keptWhole     = "newest whole"
	keptUncertain = "copies unknown"
)

// Decide returns, for each snapshot, why it is kept. One with no reason may be
// forgotten. The snapshots are in the order in which they were made.
func Decide(snapshots []catalog.Snapshot, rules Rules) [][]string {
	d := decision{Rules: rules, snapshots: snapshots, reasons: make([][]string, len(snapshots))}
	all := seriesOf(snapshots)
	for _, s := range all {
		s.continued = s.folder
		if rules.Continues != nil {
			s.continued = rules.Continues(snapshots[s.members[0]], s.folder)
		}
		d.applyPolicy(s, d.withSuccessor(s))
	}
	for _, s := range all {
		// Judging copies can take reading listings, which is spared where nothing would go.
		if slices.ContainsFunc(s.members, func(i int) bool { return len(d.reasons[i]) == 0 }) {
			d.applyPolicyToWhole(s)
			d.keepRestorable(s)
		}
	}
	for i, s := range snapshots {
		if rules.Held(s.ID) {
			d.keepAnyway(i, keptHeld)
		}
	}
	return d.reasons
}

// A series is the snapshots that one device made of one folder, as indexes, oldest first.
type series struct {
	device  crypto.DeviceID
	folder  string
	members []int
	// continued is the folder's path on this device.
	continued string
}

func seriesOf(snapshots []catalog.Snapshot) (all []*series) {
	type key struct {
		device crypto.DeviceID
		folder string
	}
	found := map[key]*series{}
	for i, s := range snapshots {
		for _, path := range s.Paths {
			k := key{s.Device, string(path)}
			if found[k] == nil {
				found[k] = &series{device: k.device, folder: k.folder}
				all = append(all, found[k])
			}
			found[k].members = append(found[k].members, i)
		}
	}
	return all
}

type decision struct {
	Rules
	snapshots []catalog.Snapshot
	reasons   [][]string
}

// keepAnyway gives a reason to a snapshot that has none.
func (d *decision) keepAnyway(i int, reason string) {
	if len(d.reasons[i]) == 0 {
		d.reasons[i] = []string{reason}
	}
}

// withSuccessor continues the series of a device that was taken over with this device's
// later snapshots of the same folder, so that it goes on ageing.
func (d *decision) withSuccessor(s *series) []int {
	timeline := slices.Clone(s.members)
	for i := slices.Max(s.members) + 1; s.device != d.Self && i < len(d.snapshots); i++ {
		later := d.snapshots[i]
		if later.Device == d.Self && slices.ContainsFunc(later.Paths, func(path []byte) bool { return string(path) == s.continued }) {
			timeline = append(timeline, i)
		}
	}
	return timeline
}

// fewestSkipped is the least that any of some snapshots had to skip. A file that can never
// be read is in none of them, and must not make them all count as incomplete.
func (d *decision) fewestSkipped(indexes []int) int64 {
	best := slices.MinFunc(indexes, func(a, b int) int { return cmp.Compare(d.snapshots[a].Skipped, d.snapshots[b].Skipped) })
	return d.snapshots[best].Skipped
}

// applyPolicy applies the folder's policy to a timeline of snapshots. Of those that a rule
// picks it keeps the series' own; a successor's are decided with their own series.
func (d *decision) applyPolicy(s *series, timeline []int) {
	if len(timeline) == 0 {
		return
	}
	facts, fewest := make([]retention.Snapshot, len(timeline)), d.fewestSkipped(timeline)
	for n, i := range timeline {
		facts[n] = retention.Snapshot{Time: d.snapshots[i].Time(), Complete: d.snapshots[i].Skipped == fewest}
	}
	for n, rules := range d.PolicyOf(s.continued).Apply(facts, d.Now) {
		for _, rule := range rules {
			if i := timeline[n]; d.snapshots[i].Device == s.device && !slices.Contains(d.reasons[i], rule) {
				d.reasons[i] = append(d.reasons[i], rule)
			}
		}
	}
}

// applyPolicyToWhole applies the policy again without the snapshots that can never be made
// whole, so that a rule such as "keep 7 daily" keeps 7 that can be restored. The broken ones
// keep the reasons that the first application gave them, as what is left of them may be the
// only copy of some files.
func (d *decision) applyPolicyToWhole(s *series) {
	whole := slices.DeleteFunc(d.withSuccessor(s), func(i int) bool {
		answer := d.Evidence.Restorable(d.snapshots[i], s.folder, swarm.FromSomewhere)
		if answer == Unknown || answer == No && d.Evidence.Unheard() {
			d.keepAnyway(i, keptUncertain)
		}
		return answer != Yes
	})
	d.applyPolicy(s, whole)
}

// keepRestorable keeps the newest snapshot that can be had in each way. The ways differ in
// how far they trust silent hosts, since it cannot be known which of those still exist.
func (d *decision) keepRestorable(s *series) {
	d.keepNewest(s, swarm.FromSomewhere, keptWhole)
	for _, way := range []swarm.Availability{swarm.WithAllCopies, swarm.FromOnline, swarm.FromTrusted} {
		d.keepNewest(s, way, keptCopied)
	}
	for _, way := range []swarm.Availability{swarm.FromOtherSite, swarm.FromAnyOtherSite} {
		d.keepNewest(s, way, keptOffSite)
	}
	if !d.keepNewest(s, swarm.FromAnyHolder, keptCopied) && d.Evidence.Unheard() {
		for _, i := range s.members { // Any of them may be whole on the host that has not been heard.
			d.keepAnyway(i, keptUncertain)
		}
	}
}

// keepNewest keeps the newest snapshot that can be had in one way and, of all that can, the
// newest that skipped the fewest paths. It reports whether there was any.
func (d *decision) keepNewest(s *series, way swarm.Availability, reason string) (found bool) {
	var newest, best int // Indexes, once found.
	for _, i := range slices.Backward(s.members) {
		if found && d.snapshots[i].Skipped >= d.snapshots[best].Skipped {
			continue
		}
		switch d.Evidence.Restorable(d.snapshots[i], s.folder, way) {
		case Unknown:
			d.keepAnyway(i, keptUncertain)
		case Yes:
			if !found {
				newest = i
			}
			best, found = i, true
		case No:
		}
	}
	if found {
		d.keepAnyway(newest, reason)
		d.keepAnyway(best, reason)
	}
	return found
}

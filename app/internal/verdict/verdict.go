// Package verdict answers "am I safe?" from facts alone. Safe means:
//
//	If this machine were destroyed now, with all of its site where the swarm has another, a
//	new one with the phrase would get back all that the user chose to keep, as of a backup
//	that is not overdue.
//
// Enough copies are only evidence for that. Anything else that makes the sentence false also rules
// out Safe. The package has no clock, disk, network or English.
package verdict

import (
	"slices"

	"kith/app/api"
)

// A Judgement is a verdict with its reasons, the gravest first.
type Judgement struct {
	Verdict api.Verdict
	Reasons []api.Reason
	// SpareHosts is how many hosts can be lost together with this machine.
	SpareHosts int
	// Short says that copies are lacking which the swarm could give, or that some data has none.
	Short bool
}

// Judge gives the verdict of the first reason that rules out Safe, if there is one.
func Judge(f Facts) Judgement {
	j := Judgement{Verdict: api.Safe, SpareHosts: max(f.Copies.Elsewhere-1, 0)}
	var all reasons
	all.judgeCopies(f)
	all.judgeSites(f)
	all.judgeDrill(f.BadDrill)
	j.Short = slices.ContainsFunc(all, func(r api.Reason) bool {
		return r.Verdict == api.AtRisk || r.Verdict != api.NoBackup && f.Copies.Hosts > 0
	})
	all.judgeFolders(f)
	if len(all) > 0 {
		j.Verdict = all[0].Verdict
	}

	all.explainHosts(f, j.Short)
	for _, loss := range f.Losses {
		all.add(loss.Code != api.ReasonDiskUnmounted, loss)
	}
	if j.Verdict == api.Safe {
		all.qualifySafe(f)
	}
	all.remind(f)
	j.Reasons = append([]api.Reason{}, all...)
	return j
}

type reasons []api.Reason

func (all *reasons) add(applies bool, r api.Reason) {
	if applies {
		*all = append(*all, r)
	}
}

// addUnsafe adds a reason that rules out Safe, with the verdict that it leads to.
func (all *reasons) addUnsafe(verdict api.Verdict, r api.Reason) {
	r.Verdict = verdict
	*all = append(*all, r)
}

// judgeCopies gives one reason at most, since each makes those below it moot.
func (all *reasons) judgeCopies(f Facts) {
	switch c := f.Copies; {
	case f.Revoked:
		all.addUnsafe(api.AtRisk, api.Reason{Code: api.ReasonRevoked})
	case f.Snapshots == 0:
		all.addUnsafe(api.NoBackup, api.Reason{Code: api.ReasonNoSnapshot, Count: int64(f.OtherSnapshots), Total: int64(f.OtherDevices)})
	case c.Rebuilding:
		all.addUnsafe(api.Unknown, api.Reason{Code: api.ReasonLedgerRebuilding})
	case c.Missing > 0:
		all.addUnsafe(api.AtRisk, api.Reason{Code: api.ReasonDataMissing, Count: c.Missing})
	case c.Elsewhere == 0 && c.Hosts == 0:
		all.addUnsafe(api.LocalOnly, api.Reason{Code: api.ReasonNoHost, Count: int64(f.OtherMembers)})
	case c.Elsewhere == 0:
		all.addUnsafe(api.LocalOnly, api.Reason{Code: api.ReasonNotCopied})
	case !c.Complete:
		all.addUnsafe(api.Short, api.Reason{Code: api.ReasonTooFewCopies, Count: int64(c.Least), Total: int64(min(c.Wanted, c.Hosts))})
	}
}

// judgeSites finds what would be lost with the device's site. That is graver than a copy too
// few, and so goes before it.
func (all *reasons) judgeSites(f Facts) {
	s := f.Sites
	if !s.Other || !s.Lacking || f.Revoked || f.Snapshots == 0 || f.Copies.Rebuilding {
		return
	}
	r := api.Reason{Code: api.ReasonNotOffSite, Verdict: api.Short, Names: s.Hosts, Bytes: s.LackingBytes}
	if s.RoomNeeded > 0 {
		r = api.Reason{Code: api.ReasonNoRoomOffSite, Verdict: api.Short, Names: s.Unfit, Bytes: s.RoomNeeded}
	}
	if len(*all) == 0 || (*all)[0].Verdict == api.Short {
		*all = slices.Insert(*all, 0, r)
	} else if s.RoomNeeded > 0 { // Unlike the other, this will not mend along with the graver reason.
		*all = append(*all, r)
	}
}

// judgeDrill lets what a restore really did overrule what the counts say. While those
// already show that data has no copy, a failed drill adds nothing.
func (all *reasons) judgeDrill(drill *api.DrillResult) {
	switch {
	case drill == nil:
	case drill.Outcome == api.DrillDamaged:
		all.addUnsafe(api.Short, api.Reason{Code: api.ReasonDrillDamage, Names: drill.BadHosts, Time: drill.Time})
	case len(*all) == 0 || (*all)[0].Verdict == api.Short:
		failed := api.Reason{Code: api.ReasonDrillFailed, Verdict: api.AtRisk, Count: int64(drill.Failed), Time: drill.Time}
		*all = slices.Insert(*all, 0, failed)
	}
}

// judgeFolders finds files that are in no recent snapshot, which no number of copies makes up for.
func (all *reasons) judgeFolders(f Facts) {
	for _, folder := range f.Folders {
		if folder.Overdue {
			all.addUnsafe(api.Overdue, api.Reason{Code: api.ReasonFolderOverdue, Path: folder.Path, Time: folder.LastBackup, Cause: folder.Failure})
		}
	}
	for _, folder := range f.Folders {
		switch {
		case folder.Overdue:
		case folder.Held != nil:
			all.addUnsafe(api.NoBackup, *folder.Held)
		case folder.Failure != nil:
			all.addUnsafe(api.Failing, api.Reason{Code: api.ReasonFolderFailed, Path: folder.Path, Cause: folder.Failure})
		case folder.Configured && folder.LastBackup.IsZero() && f.Snapshots > 0 && f.Postponed == 0:
			all.addUnsafe(api.NoBackup, api.Reason{Code: api.ReasonFolderNew, Path: folder.Path})
		case folder.LeftBy != "":
			all.addUnsafe(api.NoBackup, api.Reason{Code: api.ReasonFolderUnattended, Path: folder.Path, Names: []api.Text{folder.LeftBy}, Time: folder.LastBackup})
		case folder.Empty:
			all.addUnsafe(api.NoBackup, api.Reason{Code: api.ReasonFolderEmpty, Path: folder.Path})
		}
	}
	for _, loss := range f.Losses {
		if loss.Code == api.ReasonDiskUnmounted {
			all.addUnsafe(api.Failing, loss)
		}
	}
	if f.Postponed > 0 {
		all.addUnsafe(api.NoBackup, api.Reason{Code: api.ReasonBackupUnfinished, Count: f.Postponed})
	}
	if f.Skipped > 0 {
		all.addUnsafe(api.Failing, api.Reason{Code: api.ReasonFilesSkipped, Count: f.Skipped})
	}
}

// explainHosts always names the hosts that are in doubt, and the others only if copies are short.
func (all *reasons) explainHosts(f Facts, short bool) {
	name := func(code api.ReasonCode, applies func(Host) bool) {
		r := api.Reason{Code: code}
		for _, host := range f.Hosts {
			if applies(host) {
				r.Names = append(r.Names, host.Name)
			}
		}
		all.add(len(r.Names) > 0, r)
	}
	name(api.ReasonHostDiskMissing, func(h Host) bool { return h.Unmounted })
	name(api.ReasonHostInDoubt, func(h Host) bool { return h.LostCopy })
	if !short {
		return
	}
	if f.HandedOver != nil {
		*all = append(*all, *f.HandedOver)
	}
	name(api.ReasonHostsAway, func(h Host) bool { return !h.Online })
	// A host that has answered before is more likely asleep than behind a router.
	name(api.ReasonNoWayIn, func(h Host) bool { return !h.Online && !h.Met && f.Machine.Enclosed })
	name(api.ReasonHostsFull, func(h Host) bool { return h.Full })
	for _, h := range f.Hosts {
		all.add(h.Online && h.Failure != nil && !h.Full && !h.Unmounted, api.Reason{Code: api.ReasonHostFailing, Names: []api.Text{h.Name}, Cause: h.Failure})
	}
}

// qualifySafe says what Safe does not cover.
func (all *reasons) qualifySafe(f Facts) {
	c := f.Copies
	scheduled := slices.ContainsFunc(f.Folders, func(folder Folder) bool { return folder.Scheduled })
	all.add(c.Survives == 0, api.Reason{Code: api.ReasonSingleCopy})
	all.add(!f.Sites.Other && !f.Sites.MaybeOther, api.Reason{Code: api.ReasonOneSite})
	all.add(f.Sites.MaybeOther, api.Reason{Code: api.ReasonSitesUnknown, Names: f.Sites.Hosts})
	all.add(c.Least < c.Wanted, api.Reason{Code: api.ReasonFewHosts, Count: int64(c.Hosts), Total: int64(c.Wanted)})
	all.add(!scheduled, api.Reason{Code: api.ReasonUnscheduled, Time: f.LastBackup})
	all.add(c.Online == 0, api.Reason{Code: api.ReasonCopiesOffline})
}

// remind adds the warnings about the device itself, which do not change the verdict.
func (all *reasons) remind(f Facts) {
	m := f.Machine
	*all = append(*all, m.Reminders...)
	all.add(len(m.AwaitedHosts) > 0, api.Reason{Code: api.ReasonTakeoverPending, Names: m.AwaitedHosts})
	all.add(m.CatalogDamaged, api.Reason{Code: api.ReasonCatalogDamaged})
	all.add(m.BackupFailure != nil, api.Reason{Code: api.ReasonBackupFailed, Cause: m.BackupFailure})
	all.add(m.PhraseUnconfirmed, api.Reason{Code: api.ReasonPhraseUnconfirmed})
	all.add(m.Cloned, api.Reason{Code: api.ReasonCloned})
	all.add(m.NotHosting != nil, api.Reason{Code: api.ReasonNotHosting, Cause: m.NotHosting})
	all.add(m.Paused, api.Reason{Code: api.ReasonPaused})
	all.add(m.OverLimit > 0, api.Reason{Code: api.ReasonOverLimit, Bytes: m.OverLimit, Total: int64(f.Copies.Wanted)})
	all.add(m.StoppedServing, api.Reason{Code: api.ReasonNotServing})
	all.add(m.OldSwarmBytes > 0, api.Reason{Code: api.ReasonOldSwarmData, Bytes: m.OldSwarmBytes, Count: m.OldSwarmDevices})
}

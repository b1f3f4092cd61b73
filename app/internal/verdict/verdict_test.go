package verdict

import (
	"slices"
	"testing"
	"time"

	"kith/app/api"
)

// wellKept is a device with nothing to report.
func wellKept() Facts {
	yesterday := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	return Facts{
		Snapshots: 5, LastBackup: yesterday, OtherMembers: 3,
		Copies:  Copies{Wanted: 3, Hosts: 3, Least: 3, Elsewhere: 3, Online: 3, Survives: 3, Complete: true},
		Sites:   Sites{Other: true, Hosts: []api.Text{"nas"}},
		Hosts:   []Host{{Name: "nas", Met: true, Online: true}},
		Folders: []Folder{{Path: "/photos", LastBackup: yesterday, Configured: true, Scheduled: true}},
	}
}

func lackACopy(f *Facts) { f.Copies.Least, f.Copies.Elsewhere, f.Copies.Complete = 2, 2, false }

func TestJudge(t *testing.T) {
	type codes = []api.ReasonCode
	failure, failedDrill := &api.Reason{Code: api.ReasonOther}, &api.DrillResult{Outcome: api.DrillFailed}
	for name, c := range map[string]struct {
		change  func(*Facts)
		verdict api.Verdict
		short   bool
		reasons codes
	}{
		"all is well":   {func(*Facts) {}, api.Safe, false, nil},
		"retired":       {func(f *Facts) { f.Revoked = true }, api.AtRisk, true, codes{api.ReasonRevoked}},
		"no snapshot":   {func(f *Facts) { f.Snapshots, f.Folders[0].LastBackup = 0, time.Time{} }, api.NoBackup, false, codes{api.ReasonNoSnapshot}},
		"a lost ledger": {func(f *Facts) { f.Copies.Rebuilding = true }, api.Unknown, true, codes{api.ReasonLedgerRebuilding}},
		"a lost chunk":  {func(f *Facts) { f.Copies.Missing = 1 }, api.AtRisk, true, codes{api.ReasonDataMissing}},
		"no host":       {func(f *Facts) { f.Copies = Copies{Wanted: 3, Complete: true} }, api.LocalOnly, false, codes{api.ReasonNoHost}},
		"not sent yet":  {func(f *Facts) { f.Copies.Elsewhere = 0 }, api.LocalOnly, true, codes{api.ReasonNotCopied}},
		"a copy short":  {lackACopy, api.Short, true, codes{api.ReasonTooFewCopies}},

		"all in one home":                  {func(f *Facts) { f.Sites = Sites{Lacking: true} }, api.Safe, false, codes{api.ReasonOneSite}},
		"an unknown site promises nothing": {func(f *Facts) { f.Sites = Sites{MaybeOther: true} }, api.Safe, false, codes{api.ReasonSitesUnknown}},
		"k copies, none at the other site": {func(f *Facts) { f.Sites.Lacking = true }, api.Short, true, codes{api.ReasonNotOffSite}},
		"no room there": {func(f *Facts) { lackACopy(f); f.Sites.Lacking, f.Sites.RoomNeeded = true, 1 },
			api.Short, true, codes{api.ReasonNoRoomOffSite, api.ReasonTooFewCopies}},
		"no room on the only host": {func(f *Facts) { f.Copies.Elsewhere, f.Sites.Lacking, f.Sites.RoomNeeded = 0, true, 1 },
			api.LocalOnly, true, codes{api.ReasonNotCopied, api.ReasonNoRoomOffSite}},
		"room that was lacking once": {func(f *Facts) { f.Sites.RoomNeeded = 1 }, api.Safe, false, nil},

		"a failed drill overrules the counts": {func(f *Facts) { f.BadDrill = failedDrill }, api.AtRisk, true, codes{api.ReasonDrillFailed}},
		"also where they are short": {func(f *Facts) { lackACopy(f); f.BadDrill = failedDrill },
			api.AtRisk, true, codes{api.ReasonDrillFailed, api.ReasonTooFewCopies}},
		"but adds nothing to no copy": {func(f *Facts) { f.Copies.Elsewhere, f.BadDrill = 0, failedDrill }, api.LocalOnly, true, codes{api.ReasonNotCopied}},
		"a drill met bad copies": {func(f *Facts) { f.BadDrill = &api.DrillResult{Outcome: api.DrillDamaged} },
			api.Short, true, codes{api.ReasonDrillDamage}},

		"overdue":          {func(f *Facts) { f.Folders[0].Overdue, f.Folders[0].Failure = true, failure }, api.Overdue, false, codes{api.ReasonFolderOverdue}},
		"failing":          {func(f *Facts) { f.Folders[0].Failure = failure }, api.Failing, false, codes{api.ReasonFolderFailed}},
		"a new folder":     {func(f *Facts) { f.Folders[0].LastBackup = time.Time{} }, api.NoBackup, false, codes{api.ReasonFolderNew}},
		"an empty folder":  {func(f *Facts) { f.Folders[0].Empty = true }, api.NoBackup, false, codes{api.ReasonFolderEmpty}},
		"left by a laptop": {func(f *Facts) { f.Folders = []Folder{{LeftBy: "laptop"}} }, api.NoBackup, false, codes{api.ReasonFolderUnattended}},
		"a locked file":    {func(f *Facts) { f.Skipped = 1 }, api.Failing, false, codes{api.ReasonFilesSkipped}},
		"a disk is gone":   {func(f *Facts) { f.Losses = []api.Reason{{Code: api.ReasonDiskUnmounted}} }, api.Failing, false, codes{api.ReasonDiskUnmounted}},
		"copies come before folders": {func(f *Facts) { lackACopy(f); f.Skipped = 1 },
			api.Short, true, codes{api.ReasonTooFewCopies, api.ReasonFilesSkipped}},

		"a sudden change is in the backup": {func(f *Facts) { f.Losses = []api.Reason{{Code: api.ReasonSuddenChange}} }, api.Safe, false, codes{api.ReasonSuddenChange}},
		"an unconfirmed phrase":            {func(f *Facts) { f.Machine.PhraseUnconfirmed = true }, api.Safe, false, codes{api.ReasonPhraseUnconfirmed}},
		"backups by hand show their age":   {func(f *Facts) { f.Folders[0].Scheduled = false }, api.Safe, false, codes{api.ReasonUnscheduled}},
		"a host that is away is no news":   {func(f *Facts) { f.Hosts[0].Online = false }, api.Safe, false, nil},
		"one in doubt is":                  {func(f *Facts) { f.Hosts[0].LostCopy = true }, api.Safe, false, codes{api.ReasonHostInDoubt}},
		"a host asleep is not the router's fault": {func(f *Facts) { lackACopy(f); f.Hosts[0].Online, f.Machine.Enclosed = false, true },
			api.Short, true, codes{api.ReasonTooFewCopies, api.ReasonHostsAway}},
		"one that never answered may be": {func(f *Facts) { lackACopy(f); f.Hosts[0], f.Machine.Enclosed = Host{}, true },
			api.Short, true, codes{api.ReasonTooFewCopies, api.ReasonHostsAway, api.ReasonNoWayIn}},
	} {
		facts := wellKept()
		c.change(&facts)
		j := Judge(facts)
		var got codes
		for _, r := range j.Reasons {
			got = append(got, r.Code)
		}
		if j.Verdict != c.verdict || j.Short != c.short || !slices.Equal(got, c.reasons) {
			t.Errorf("%s: %s, short %t, for %v", name, j.Verdict, j.Short, got)
		}
		if endsSafe := len(j.Reasons) > 0 && j.Reasons[0].Verdict != ""; endsSafe == (j.Verdict == api.Safe) {
			t.Errorf("%s: the first reason does not give the verdict: %+v", name, j.Reasons)
		}
	}
}

func TestSpareHostsAreThoseBesideTheLastCopy(t *testing.T) {
	facts := wellKept()
	facts.Copies.Survives = 2 // Evicted data has no copy here, which changes nothing once this machine is lost.
	if got := Judge(facts).SpareHosts; got != 2 {
		t.Errorf("got %d", got)
	}
}

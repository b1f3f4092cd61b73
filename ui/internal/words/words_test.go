package words

import (
	"errors"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
)

func safeView() link.View {
	return link.View{Heard: true, Loaded: true, State: api.State{SetUp: true}, Folders: []api.Folder{{Path: "/photos"}},
		Status: api.Status{Safe: true, Verdict: api.Safe, PhraseConfirmed: true, Copies: api.Copies{Wanted: 3, Least: 3, Online: 3, Survives: 3}}}
}

func TestOnlyAFreshSafeStatusIsCalledSafe(t *testing.T) {
	if m := Verdict(safeView()); m.Tone != look.Good || !strings.Contains(m.Detail, "any 2 others") || len(Reminders(safeView())) > 0 {
		t.Fatalf("got %+v", m)
	}
	spoilers := map[string]func(*link.View){
		"no answer":       func(v *link.View) { v.Trouble = errors.New("gone") },
		"not fetched yet": func(v *link.View) { v.Loaded = false },
		"revoked":         func(v *link.View) { v.Status.Revoked = true },
		"a failed folder": func(v *link.View) { v.Folders[0].Failure = "no" },
		"a late folder":   func(v *link.View) { v.Folders[0].Overdue = true },
	}
	for _, verdict := range []api.Verdict{api.NoBackup, api.LocalOnly, api.Short, api.Overdue, api.Failing, api.AtRisk, api.Unknown, "from a newer kith"} {
		spoilers[string(verdict)] = func(v *link.View) { v.Status.Verdict, v.Status.Safe = verdict, false }
	}
	for name, spoil := range spoilers {
		v := safeView()
		spoil(&v)
		if m := Verdict(v); m.Tone == look.Good || m.Headline == "" || strings.Contains(m.Headline, "safe") {
			t.Errorf("%s: got %+v", name, m)
		}
	}
}

func TestSafeOwnsUpToASingleCopy(t *testing.T) {
	v := safeView()
	v.Status.Copies = api.Copies{Wanted: 1, Least: 1, Online: 1}
	if m := Verdict(v); !strings.Contains(m.Detail, "would be lost with it") {
		t.Errorf("got %+v", m)
	}
}

func TestPlainRewordsAdviceAndLeavesNamesAlone(t *testing.T) {
	for message, want := range map[api.Text]string{
		"Backed up 2 files (1 kB) as snapshot 0a1b2c3d. 1 path could not be read.": "Backed up 2 files (1 kB). 1 item could not be read.",
		"Forgot 3 snapshots.": "Deleted 3 old backups.",
		`"/x" is not a configured folder: see ` + "`kith folder list`": `"/x" is not a configured folder.`,
		"open /my snapshot of a chunk --force: permission denied":      "Open /my snapshot of a chunk --force: kith is not allowed to open it.",
		"/a\u202egpj\xff\n is odd":                                     `/a\u202egpj\xff\n is odd.`,
	} {
		if got := Plain(message); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTheMeterFollowsTheRecentRate(t *testing.T) {
	var m Meter
	at, p := time.Now(), api.Progress{Stage: api.Sending, TotalBytes: 2e9}
	got := m.Read(p, at)
	if got != "0 B of 2.0 GB" {
		t.Errorf("at first: %s", got)
	}
	for _, rate := range []int64{10e6, 1e6} {
		for range 60 {
			at, p.Bytes = at.Add(time.Second), p.Bytes+rate
			got = m.Read(p, at)
		}
	}
	if want := "660 MB of 2.0 GB · 1.0 MB/s · about 22 minutes left"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if got = m.Read(p, at.Add(time.Minute)); got != "660 MB of 2.0 GB" {
		t.Errorf("when stalled: %s", got)
	}
}

func TestWhen(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 30, 0, 0, time.UTC)
	for hours, want := range map[time.Duration]string{-1: "yesterday at 23:30", 23: "today at 23:30", 24: "tomorrow at 00:30", 48: "3 Jan at 00:30", -48: "30 Dec 2025 at 00:30"} {
		if got := when(now.Add(hours*time.Hour), now); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

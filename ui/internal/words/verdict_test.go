package words

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
)

func viewOf(verdict api.Verdict, reasons ...api.Reason) link.View {
	return link.View{Heard: true, Loaded: true, State: api.State{SetUp: true}, Folders: []api.Folder{{Path: "/photos"}},
		Status: api.Status{Safe: verdict == api.Safe, Verdict: verdict, Reasons: reasons, PhraseConfirmed: true,
			Copies: api.Copies{Wanted: 3, Least: 3, Online: 3, Survives: 2, SpareHosts: 2}}}
}

func headlines(messages []Message) (all []string) {
	for _, m := range messages {
		all = append(all, m.Headline)
	}
	return all
}

func TestOnlyAFreshSafeStatusIsCalledSafe(t *testing.T) {
	if m := Verdict(viewOf(api.Safe)); m.Tone != look.Good || !strings.Contains(m.Detail, "any 2 others") || len(Reminders(viewOf(api.Safe))) > 0 {
		t.Fatalf("got %+v", m)
	}
	silent := viewOf(api.Safe)
	silent.Trouble = errors.New("gone")
	early := viewOf(api.Safe)
	early.Loaded = false
	views := []link.View{silent, early}
	for _, verdict := range []api.Verdict{api.NoBackup, api.LocalOnly, api.Short, api.Overdue, api.Failing, api.AtRisk, api.Unknown, "from a newer kith"} {
		views = append(views, viewOf(verdict))
		for _, code := range append(declaredCodes(t), "from a newer kith") {
			views = append(views, viewOf(verdict, api.Reason{Code: code, Verdict: verdict}))
		}
	}
	for _, v := range views {
		if m := Verdict(v); m.Tone == look.Good || m.Headline == "" || strings.Contains(m.Headline, "safe") {
			t.Errorf("%s with %+v: got %+v", v.Status.Verdict, v.Status.Reasons, m)
		}
	}
}

func TestSomeReasonsTurnASafeVerdictAmber(t *testing.T) {
	for code, want := range map[api.ReasonCode]look.Tone{
		api.ReasonPhraseUnconfirmed: look.Warn,
		api.ReasonSuddenChange:      look.Warn,
		api.ReasonHostInDoubt:       look.Warn,
		api.ReasonCopiesOffline:     look.Good,
	} {
		v := viewOf(api.Safe, api.Reason{Code: code})
		if m := Verdict(v); m.Tone != want || !strings.HasPrefix(m.Headline, "Your files are safe") || len(Reminders(v)) != 1 {
			t.Errorf("%s: got %+v and %+v", code, m, Reminders(v))
		}
	}
}

func TestSafeOwnsUpToASingleCopy(t *testing.T) {
	v := viewOf(api.Safe, api.Reason{Code: api.ReasonSingleCopy})
	if m := Verdict(v); !strings.Contains(m.Detail, "would be lost with it") || len(Reminders(v)) > 0 {
		t.Errorf("got %+v and %+v", m, Reminders(v))
	}
}

func TestLackingCopiesAreExplainedByTheHosts(t *testing.T) {
	v := viewOf(api.Short, api.Reason{Code: api.ReasonTooFewCopies, Verdict: api.Short, Count: 1, Total: 3},
		api.Reason{Code: api.ReasonHostsAway, Names: []api.Text{"nas", "attic"}})
	want := "Some have only 1 of 3. nas and attic are offline. kith sends the rest as soon as a member can take it."
	if m := Verdict(v); m.Detail != want || len(Reminders(v)) > 0 {
		t.Errorf("got %+v and %+v", m, Reminders(v))
	}
	v.State.Running = []api.Progress{{Stage: api.Sending}}
	if m := Verdict(v); m.Tone != look.Busy {
		t.Errorf("while sending: got %+v", m)
	}
}

func TestAFailureGoesBeforeWhatIsUnfinished(t *testing.T) {
	v := viewOf(api.LocalOnly, api.Reason{Code: api.ReasonNoHost, Verdict: api.LocalOnly},
		api.Reason{Code: api.ReasonFolderFailed, Verdict: api.Failing, Path: "/photos", Cause: &api.Reason{Code: api.ReasonSourceMissing, Path: "/photos"}},
		api.Reason{Code: api.ReasonPhraseUnconfirmed})
	if m := Verdict(v); m.Tone != look.Bad || m.Detail != "photos was not backed up. It does not exist: is its disk plugged in?" {
		t.Errorf("got %+v", m)
	}
	want := []string{"Your latest backup is only on this computer", "Write down your recovery phrase"}
	if got := headlines(Reminders(v)); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWhatAcceptEndsOffersIt(t *testing.T) {
	acceptable := []api.ReasonCode{api.ReasonSuddenChange, api.ReasonDiskUnmounted, api.ReasonFolderEmpty, api.ReasonFolderUnattended, api.ReasonLateSnapshot,
		api.ReasonFolderUnrestored}
	for _, code := range declaredCodes(t) {
		m, _ := finding(api.Reason{Code: code, Path: "/photos/usb"})
		if offered := m.Acceptance.Label != "" && m.Acceptance.Path == "/photos/usb"; offered != slices.Contains(acceptable, code) {
			t.Errorf("%s: got %+v", code, m.Acceptance)
		}
	}
}

func TestAStatusOfTheFirstReleaseIsShownInItsOwnEnglish(t *testing.T) {
	v := viewOf(api.Overdue)
	v.Status.Summary = "Overdue: /photos has no snapshot."
	v.Status.Advice = "Run `kith backup`."
	v.Status.Warnings = []api.Text{"Nothing is hosted: no disk."}
	if m := Verdict(v); m.Tone != look.Bad || m.Detail != "Overdue: /photos has no snapshot. Run `kith backup`." {
		t.Errorf("got %+v", m)
	}
	if got := Reminders(v); len(got) != 1 || got[0].Detail != "Nothing is hosted: no disk." {
		t.Errorf("got %+v", got)
	}

	v = viewOf(api.Safe)
	v.Status.PhraseConfirmed = false
	if got := Reminders(v); Verdict(v).Tone != look.Warn || len(got) != 1 || got[0].Step != WritePhrase {
		t.Errorf("with no phrase written down: got %+v and %+v", Verdict(v), got)
	}
}

package shell

import (
	"errors"
	"testing"
	"time"

	"kith/app/api"
	"kith/ui/internal/link"
)

func TestBadNewsIsToldOnceADay(t *testing.T) {
	fine := link.View{Heard: true, Loaded: true, State: api.State{SetUp: true}, Status: api.Status{Verdict: api.Short}}
	failing, silent := fine, fine
	failing.Status.Reasons = []api.Reason{{Code: api.ReasonTooFewCopies, Verdict: api.Short}, {Code: api.ReasonFolderFailed, Verdict: api.Failing}}
	silent.Trouble = errors.New("gone")
	var a alarm
	now := time.Now()
	for i, step := range []struct {
		after time.Duration
		view  link.View
		told  bool
	}{
		{0, fine, false},
		{time.Minute, failing, true},
		{time.Hour, failing, false},
		{24 * time.Hour, failing, true},
		{time.Minute, fine, false},
		{time.Minute, failing, true},
		{time.Minute, silent, false}, // A daemon may be restarting.
		{time.Minute, failing, false},
		{time.Minute, silent, false},
		{5 * time.Minute, silent, true},
	} {
		now = now.Add(step.after)
		if news := a.news(step.view, now); (news != "") != step.told {
			t.Errorf("step %d: told %q", i, news)
		}
	}
}

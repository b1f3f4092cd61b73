package shell

import (
	"time"

	"fyne.io/fyne/v2"

	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/words"
)

const (
	// remindAfter is how soon the same bad news is told again.
	remindAfter = 24 * time.Hour
	// troubleGrace lets a daemon restart without a word.
	troubleGrace = 5 * time.Minute
)

// An alarm notifies of failures and overdue backups, and of nothing else.
type alarm struct {
	told         string
	toldAt       time.Time
	troubleSince time.Time
}

func (a *alarm) check(v link.View) {
	if headline := a.news(v, time.Now()); headline != "" {
		// It names no file: other people may see it, and some systems read it as markup.
		go fyne.CurrentApp().SendNotification(fyne.NewNotification(headline, "Open kith to see what to do."))
	}
}

// news returns what the user has not been told yet, if anything.
func (a *alarm) news(v link.View, now time.Time) string {
	if v.Trouble == nil || a.troubleSince.IsZero() {
		a.troubleSince = now
	}
	verdict := words.Verdict(v)
	mayBeRestarting := v.Trouble != nil && now.Sub(a.troubleSince) < troubleGrace
	stillLoading := v.Trouble == nil && !v.Loaded
	if mayBeRestarting || stillLoading {
		return ""
	}
	if verdict.Tone != look.Bad {
		a.told = ""
		return ""
	}
	mayMendItself := v.Trouble == nil && v.State.BackingUp
	toldLately := verdict.Headline == a.told && now.Sub(a.toldAt) < remindAfter
	if mayMendItself || toldLately {
		return ""
	}
	a.told, a.toldAt = verdict.Headline, now
	return verdict.Headline
}

package words

import (
	"slices"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
)

// withoutReasons words a status that has none: one that is safe with nothing to add, or
// any from a daemon of the first release. What that daemon says in English is shown as it is.
func withoutReasons(v link.View) []Message {
	s := v.Status
	verdict := inEnglish(s.Verdict, join(sentence(s.Summary), sentence(s.Advice)))
	if s.Verdict == api.Safe {
		verdict = survival(s.Copies)
		verdict.Detail = join(verdict.Detail, sentence(s.Advice))
	}
	if s.Verdict == api.Failing && !slices.ContainsFunc(v.Folders, func(f api.Folder) bool { return f.Failure != "" }) {
		verdict.Tone = look.Warn // Files were skipped, which is not worth a notification.
	}
	var reminders []Message
	if !s.PhraseConfirmed { // A warning says so too, but has no step.
		reminders = append(reminders, ownFinding(api.Reason{Code: api.ReasonPhraseUnconfirmed}))
	}
	if !s.PhraseConfirmed && s.Verdict == api.Safe {
		verdict.Tone = look.Warn
		verdict.Headline = caveats[api.ReasonPhraseUnconfirmed]
	}
	for _, warning := range s.Warnings {
		reminders = append(reminders, attention(warning))
	}
	return append([]Message{verdict}, reminders...)
}

// inEnglish words a verdict other than Safe, of which the window knows only the service's own text.
func inEnglish(verdict api.Verdict, detail string) Message {
	switch verdict {
	case api.NoBackup:
		return message(look.Warn, "Not all your files are backed up yet", detail, SeeFolders)
	case api.LocalOnly:
		return message(look.Warn, "Your latest backup is only on this computer", detail, SeeSwarm)
	case api.Short:
		return message(look.Warn, "Your files need more copies", detail, SeeSwarm)
	case api.Overdue:
		return message(look.Bad, "Your backup is overdue", detail, SeeFolders)
	case api.Failing:
		return message(look.Bad, "The last backup did not get all your files", detail, SeeActivity)
	case api.AtRisk:
		return message(look.Bad, "Some of your backups may be lost", detail, CheckBackups)
	default:
		return message(look.Warn, "kith is not sure where your copies are", detail, CheckBackups)
	}
}

// attention is a reminder of which the window knows only the service's own text.
func attention(text api.Text) Message {
	return message(look.Warn, "Something needs your attention", sentence(text), NoStep)
}

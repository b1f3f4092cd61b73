package words

import (
	"strings"

	"kith/app"
	"kith/app/api"
)

// Reason words a reason from its code and values, in whole sentences. For a code
// that it does not know, it gives the service's own text.
func Reason(r api.Reason) string {
	// Each of these knows the codes of one topic, and returns "" for any other.
	topics := []func(api.Reason) string{machineText, settingText, backupText, checkText, browseText, restoreText,
		phraseText, setupText, joinText, memberText, costText, leaveText, recoveryText, connectText, findingText}
	for _, topic := range topics {
		if text := topic(r); text != "" {
			return text
		}
	}
	return sentence(r.Text)
}

// Error words any error.
func Error(err error) string {
	reason := app.CauseOf(err)
	reason.Text = api.Text(strings.ReplaceAll(string(reason.Text), "\n", "; ")) // Joined errors take a line each.
	return Reason(*reason)
}

// Warning words the warning in a frame.
func Warning(f api.Frame) string { return Reason(orEnglish(f.Cause, f.Warning)) }

// Happening words a line of the activity.
func Happening(h api.Happening) string { return Reason(orEnglish(h.Cause, h.Message)) }

// Problem says what went wrong at a path, where the path is shown already.
func Problem(p api.Problem) string {
	reason := orEnglish(p.Cause, p.Reason)
	// The system's error may name a temporary file, which would mean nothing to the user.
	return Reason(withoutPath(reason, func(api.Text) bool { return true }))
}

// Failure says why a folder's backup failed, where the folder has been named already.
func Failure(f api.Folder) string { return whyAt(f.Path, orEnglish(f.FailureCause, f.Failure)) }

// whyAt words a reason about a path that has been named already.
func whyAt(named api.Text, r api.Reason) string {
	return Reason(withoutPath(r, func(path api.Text) bool { return path == named }))
}

// withoutPath takes the paths that match out of a reason and its causes, so that they are worded as "it".
func withoutPath(r api.Reason, matches func(api.Text) bool) api.Reason {
	if matches(r.Path) {
		r.Path = ""
	}
	if r.Cause != nil {
		r.Cause = new(withoutPath(*r.Cause, matches))
	}
	return r
}

// orEnglish stands in for the cause that a daemon of the first release does not send.
func orEnglish(cause *api.Reason, english api.Text) api.Reason {
	if cause == nil {
		return api.Reason{Code: api.ReasonOther, Text: english}
	}
	return *cause
}

// sentence gives the service's own text a capital and a full stop, and changes no word of it.
func sentence(text api.Text) string {
	s := text.String()
	if s != "" && !strings.ContainsAny(s[len(s)-1:], ".?!") {
		s += "."
	}
	return Capital(s)
}

// join puts sentences together, and leaves out those that are empty.
func join(sentences ...string) string {
	var kept []string
	for _, s := range sentences {
		if s != "" {
			kept = append(kept, s)
		}
	}
	return strings.Join(kept, " ")
}

// why words a reason's cause, or returns "" if it has none.
func why(r api.Reason) string {
	if r.Cause == nil {
		return ""
	}
	return whyAt(r.Path, *r.Cause)
}

// subject is a reason's path at the start of a sentence.
func subject(r api.Reason) string {
	if r.Path == "" {
		return "It"
	}
	return Path(r.Path)
}

// object is a reason's path inside a sentence.
func object(r api.Reason) string {
	if r.Path == "" {
		return "it"
	}
	return Path(r.Path)
}

// quoted returns one of a reason's names in quotes, such as what the user typed.
func quoted(r api.Reason, i int) string {
	if i >= len(r.Names) {
		return `""`
	}
	return `"` + r.Names[i].String() + `"`
}

// verb picks the form that agrees with a reason's names.
func verb(r api.Reason, one, several string) string { return Agree(len(r.Names), one, several) }

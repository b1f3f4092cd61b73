// Package wording puts reasons into English, for the command line, the log and the
// text fields of the API. Nothing may depend on its words: programs go by the reasons.
package wording

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"kith/app/api"
)

// Text returns a reason in English. One that no topic knows keeps the text that it came with.
func Text(r api.Reason) api.Text {
	// Each of these knows the codes of one topic, and returns "" for any other.
	topics := []func(api.Reason) string{verdictText, jobText, memberText, sourceText, searchText, restoreText, setupText, leaveText, recoveryText, connectText, settingText}
	for _, topic := range topics {
		if text := topic(r); text != "" {
			return api.Text(text)
		}
	}
	return r.Text
}

// Filled returns the reason with its Text.
func Filled(r api.Reason) *api.Reason {
	r.Text = Text(r)
	return &r
}

// Error makes the error of a failed call from its kind and its reason.
func Error(kind api.Code, r api.Reason) error {
	filled := Filled(r)
	return &api.Error{Code: kind, Message: filled.Text, Cause: filled}
}

// because returns the text of a reason's cause, or "" if it has none.
func because(r api.Reason) string {
	if r.Cause == nil {
		return ""
	}
	if r.Cause.Text != "" {
		return string(r.Cause.Text)
	}
	return string(Text(*r.Cause))
}

func size(bytes int64) string { return humanize.Bytes(uint64(max(bytes, 0))) }

func plural(n int64, noun string) string {
	return humanize.Comma(n) + " " + english.PluralWord(int(n), noun, "")
}

// names lists the first few of a reason's names, and counts the rest.
func names(r api.Reason) string {
	const shown = 5
	all := api.Strings(r.Names)
	if len(all) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(all[:shown], ", "), len(all)-shown)
	}
	return english.WordSeries(all, "and")
}

// agree picks the form of a verb that goes with a reason's names.
func agree(r api.Reason, one, several string) string {
	if len(r.Names) == 1 {
		return one
	}
	return several
}

var plainWord = regexp.MustCompile(`^[\pL\pN_/.][\pL\pN_/.,:+@-]*$`)

// shellWord quotes a user's text, so that it stays text in a command that is pasted into a shell.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

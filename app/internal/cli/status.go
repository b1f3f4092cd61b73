package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"kith/app/api"
)

// shownElections is how many of the last elections status prints.
const shownElections = 3

func statusCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "status", Short: "Am I safe, and if not, what to do", Args: takes(0, 0),
		Long:    "Say whether your backups are safe, by what the hosts have confirmed, and what to do if not.\nThe exit code is 0 either way; --json has \"safe\".",
		Example: "  kith status\n  kith status --json | jq .safe",
		RunE:    c.connected(brief, func(s session, _ []string) error { return simply(s, api.GetStatus, api.None{}, c.printStatus) }),
	}
}

func (c *cli) printStatus(s api.Status) {
	fmt.Println(s.Summary)
	if s.Advice != "" {
		fmt.Println(s.Advice)
	}
	for _, warning := range s.Warnings {
		fmt.Println("!", warning)
	}
	if c.quiet {
		return
	}
	fmt.Println()
	rows := [][]string{{"Device", fmt.Sprintf("%s (%s), %s", s.Name, short(s.Device), map[bool]string{true: "serving", false: "not serving"}[s.Serving])}}
	add := func(when bool, label, format string, args ...any) {
		if when {
			rows = append(rows, []string{label, fmt.Sprintf(format, args...)})
		}
	}
	add(s.Site != "" || s.SiteGuess != nil, "Site", "%s%s", cmp.Or(s.Site, "unknown"), map[bool]string{true: " (guessed)"}[s.Site != "" && s.SiteGuess != nil])
	add(!s.LastBackup.IsZero(), "Last backup", "%s (%s), %s in all", when(s.LastBackup), humanize.Time(s.LastBackup), plural(s.Snapshots, "snapshot"))
	add(!s.NextBackup.IsZero(), "Next backup", "%s", when(s.NextBackup))
	if d := s.LastDrill; d != nil {
		add(true, "Last drill", "%s (%s), %s", when(d.Time), humanize.Time(d.Time), d.Outcome)
	}
	for _, job := range s.Restores {
		add(true, "Restore", "%s", describeRestore(job))
	}
	add(s.Needed.Chunks > 0, "Copies", "%d confirmed of %d wanted, %d online now", s.Copies.Least, s.Copies.Wanted, s.Copies.Online)
	add(s.Owed.Chunks > 0, "Lacking copies", "%s of %s", size(s.Owed.Bytes), size(s.Needed.Bytes))
	if s.Sending != nil {
		add(true, "Sending", "%s", describeTransfer(*s.Sending))
	}
	if s.PassingOn != nil {
		add(true, "Passing on", "%s", describeTransfer(*s.PassingOn))
	}
	add(true, "Private space", "%s", fullness(s.Private))
	add(true, "Public space", "%s", fullness(s.Public))
	for i, address := range s.Addresses {
		add(true, map[bool]string{true: "Addresses"}[i == 0], "%s", address)
	}
	for i, e := range s.Elections[:min(len(s.Elections), shownElections)] {
		add(true, map[bool]string{true: "Elections"}[i == 0], "%s, called by %s: pruned %s, freed %s, %s",
			when(e.Time), e.Caller, plural(e.PrunedCopies, "copy"), size(e.FreedBytes), plural(e.Messages, "message"))
	}
	table(rows...)
	if len(s.Members) > 1 {
		fmt.Println()
		printMembers(s.Members)
	}
	if s.SiteGuess != nil {
		fmt.Printf("\n%s\n", s.SiteGuess.Text)
	}
}

func describeTransfer(t api.Transfer) string {
	text := size(t.BytesPerSecond) + "/s"
	if t.BytesLeft > 0 {
		text = size(t.BytesLeft) + " to go, at " + text
	}
	if t.SecondsLeft > 0 {
		var now time.Time
		text += ", about " + humanize.RelTime(now, now.Add(time.Duration(t.SecondsLeft)*time.Second), "left", "")
	}
	return text
}

func fullness(s api.Space) string {
	limit := "no limit"
	if s.Limit >= 0 {
		limit = "limit " + size(s.Limit)
	}
	return fmt.Sprintf("%s in %s, %s", size(s.Bytes), plural(s.Chunks, "chunk"), limit)
}

func activityCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "activity", Short: "List what kith has lately done, and what it skipped", Args: takes(0, 0), Example: "  kith activity",
		RunE: c.connected(brief, func(s session, _ []string) error {
			return simply(s, api.Activity, api.None{}, func(all []api.Happening) {
				if len(all) == 0 {
					c.say("Nothing has happened yet.")
				}
				for i := range all {
					h := all[len(all)-1-i]
					fmt.Printf("%s  %s\n", when(h.Time), h.Message)
					for _, p := range h.Problems {
						fmt.Printf("%s%s: %s\n", strings.Repeat(" ", 23), p.Path, p.Reason)
					}
				}
			})
		}),
	}
}

package screen

import (
	"fmt"
	"slices"

	"kith/app/api"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Check reads every backup of this computer, and replaces the copies that are bad.
func (s *Settings) Check() {
	t := s.checking
	perform(t, "Checking", api.Check, api.CheckRequest{ReadData: true, Repair: true}, func(r api.CheckResult, err error) {
		checked := fmt.Sprintf("Checked %s (%s).", words.Count(r.Snapshots, "backup"), words.Size(r.Checked.Bytes))
		if r.BadCopies > 0 {
			checked += fmt.Sprintf(" Found %s.", words.Count(r.BadCopies, "bad copy"))
		}
		if slices.ContainsFunc(s.env.Link.View().Status.Members, func(m api.Member) bool { return m.Mine && !m.Self }) {
			checked = "The backups of your other computers were not checked. " + checked
		}
		switch {
		case t.failed(err):
		case r.Snapshots == 0:
			t.say(look.Idle, "This computer has no backup to check yet.")
		case len(r.Damage) > 0 || r.LostChunks > 0:
			var files []api.Problem
			for _, damage := range r.Damage {
				files = append(files, damage.Files...)
			}
			t.say(look.Bad, fmt.Sprintf("%s Some files can no longer be restored from %s. Back up now to save again those that you still have.",
				checked, words.Count(len(r.Damage), "backup")), s.env.problemsButton("What cannot be restored", files))
		case r.UnreachableChunks > 0:
			t.say(look.Warn, checked+" Some parts are only on computers that are offline, so check again when they are on.")
		case r.Short:
			t.say(look.Warn, checked+" Every file can be restored, but some still lack copies. Home says why.")
		default:
			t.succeeded(checked + " Every file can be restored.")
		}
	})
}

// listDeleted offers the deleted backups, newest first, to bring one back.
func (e Env) listDeleted(t *task) {
	perform(t, "Looking", api.Snapshots, api.SnapshotsRequest{Forgotten: true}, func(deleted []api.Snapshot, err error) {
		if t.failed(err) {
			return
		}
		if len(deleted) == 0 {
			t.say(look.Idle, "No backup has been deleted.")
			return
		}
		const offered = 200
		slices.Reverse(deleted)
		options := dateOptions(deleted[:min(len(deleted), offered)])
		choice := part.NewChoice(options...)
		choice.Set(options[0].Value, "")
		var sheet *part.Sheet
		sheet = part.Open(e.Canvas, "Bring back a deleted backup", part.Column(part.Near, choice,
			part.Muted("If its folder keeps no backup of that age, the next backup deletes it again. So restore from it first, or change the folder's options.")),
			"Cancel", part.NewButton("Bring it back", func() {
				sheet.Close()
				perform(t, "Bringing it back", api.Undelete, api.UndeleteRequest{Snapshots: []string{choice.Value()}}, func(_ api.UndeleteResult, err error) {
					if !t.failed(err) {
						t.succeeded("It is back.", part.NewButton("Open Restore", func() { e.Take(words.SeeRestore) }))
					}
				})
			}).Primary())
	})
}

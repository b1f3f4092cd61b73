package words

import (
	"fmt"
	"slices"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
)

// A Step is where the user can do something about a Message. It is also its button's label.
type Step string

// The steps.
const (
	NoStep       Step = ""
	SeeFolders   Step = "Open Folders"
	AddFolders   Step = "Choose folders"
	SeeRestore   Step = "Restore my files"
	SeeSwarm     Step = "Open Swarm"
	SeeStorage   Step = "Open Storage"
	SeeActivity  Step = "See which"
	CheckBackups Step = "Check my backups"
	WritePhrase  Step = "Write it down"
)

// A Message is one sentence about a state, and what to do about it. The headline
// never quotes a name, so it may go to the tray and to notifications as it is.
type Message struct {
	Tone             look.Tone
	Headline, Detail string
	Step             Step
}

// Verdict answers "are my files safe?". It says yes only if the service has just said so.
func Verdict(v link.View) Message {
	s := v.Status
	switch {
	case v.Trouble != nil:
		return Message{look.Bad, "kith cannot check your backups just now", Error(v.Trouble) + " kith keeps trying by itself.", NoStep}
	case v.Heard && !v.State.SetUp:
		return Message{look.Idle, "kith is not set up yet", "", NoStep}
	case !v.Loaded:
		return Message{look.Idle, "Looking at your backups…", "", NoStep}
	case s.Revoked:
		return Message{look.Bad, "This computer was removed from its swarm", "New backups get no copies elsewhere. Ask whoever runs the swarm.", SeeSwarm}
	case s.Verdict == api.AtRisk:
		return Message{look.Bad, "Some of your backups may be lost",
			"Part of them is not on this computer, and no other has confirmed it lately. Switch on your swarm's computers, and then check.", CheckBackups}
	}
	if trouble := BackupTrouble(v); trouble.Headline != "" {
		return trouble
	}
	switch s.Verdict {
	case api.Safe:
		return safe(s)
	case api.NoBackup:
		return noBackup(v)
	case api.LocalOnly, api.Short:
		return short(v)
	case api.Failing:
		return skipped(s)
	default:
		return Message{look.Warn, "kith is not sure where your copies are", "Switch on your swarm's computers, and then check.", CheckBackups}
	}
}

// BackupTrouble tells of a folder whose backup has failed or is overdue. Its headline is empty if none has.
func BackupTrouble(v link.View) Message {
	if i := slices.IndexFunc(v.Folders, func(f api.Folder) bool { return f.Failure != "" }); i >= 0 {
		f := v.Folders[i]
		return Message{look.Bad, "The last backup failed", fmt.Sprintf("%s was not backed up. %s", Base(f.Path), Failure(f)), SeeFolders}
	}
	if i := slices.IndexFunc(v.Folders, func(f api.Folder) bool { return f.Overdue }); i >= 0 {
		f, since := v.Folders[i], "has never been backed up"
		if !f.LastBackup.IsZero() {
			since = "was last backed up " + When(f.LastBackup)
		}
		return Message{look.Bad, "Your backup is overdue", fmt.Sprintf("%s %s. Back up now, and leave kith running.", Base(f.Path), since), NoStep}
	}
	return Message{}
}

func safe(s api.Status) Message {
	m := Message{look.Good, "Your files are safe", "They would survive the loss of this computer", NoStep}
	if others := s.Copies.Survives - 1; others > 0 {
		m.Detail += " and any " + Count(others, "other")
	}
	if m.Detail += "."; s.Copies.Survives == 0 {
		m.Detail += " But what did not fit here is on just one other computer, and would be lost with it."
	}
	if s.Copies.Least < s.Copies.Wanted {
		m.Detail += fmt.Sprintf(" They have %s; with more members they would have %d.", Count(s.Copies.Least, "copy"), s.Copies.Wanted)
	}
	return m
}

func skipped(s api.Status) Message {
	return Message{look.Warn, "Some files were not backed up", fmt.Sprintf("The last backup could not read %s.", Count(s.Skipped, "item")), SeeActivity}
}

func noBackup(v link.View) Message {
	s := v.Status
	switch {
	case v.State.BackingUp && s.LastBackup.IsZero():
		return Message{look.Busy, "Making your first backup", "Your files are not safe until it has finished. You can close this window.", NoStep}
	case v.State.BackingUp:
		return Message{look.Busy, "Backing up a new folder", "It is not safe until that has finished. You can close this window.", NoStep}
	case !s.LastBackup.IsZero():
		return Message{look.Warn, "A folder has no backup yet", "Back up now to include it.", NoStep}
	case len(v.Folders) > 0:
		return Message{look.Warn, "Your files are not backed up yet", "Back up now to make the first backup.", NoStep}
	case s.Snapshots > 0:
		return Message{look.Warn, "This computer has no backup yet",
			fmt.Sprintf("You have %s from before. Restore what you need, and then choose the folders to keep safe.", Count(s.Snapshots, "backup")), SeeRestore}
	}
	return Message{look.Warn, "Your files are not backed up yet", "Choose the folders that you would hate to lose.", AddFolders}
}

func short(v link.View) Message {
	s := v.Status
	var hosts int
	var away []api.Text
	for _, m := range s.Members {
		if !m.Self && m.Offered != 0 {
			if hosts++; !m.Online {
				away = append(away, m.Name)
			}
		}
	}
	m := Message{look.Warn, "Your latest backup is only on this computer", "", SeeSwarm}
	if s.Verdict == api.Short {
		m.Headline = "Your files need more copies"
		m.Detail = fmt.Sprintf("Some have only %d of %d. ", s.Copies.Least, min(s.Copies.Wanted, max(hosts, s.Copies.Least+1)))
	}
	switch {
	case len(s.Members) <= 1:
		m.Detail += "If this computer is lost, so is the backup. Invite someone you trust, or join their swarm."
	case hosts == 0:
		m.Detail += "No other member gives space. Ask one to give some, under Storage on their computer."
	case v.State.Paused:
		m.Detail, m.Step = m.Detail+"Resume to send the rest.", NoStep
	case v.State.BackingUp || slices.ContainsFunc(v.State.Running, func(p api.Progress) bool { return p.Stage == api.Sending }):
		return Message{look.Busy, "Sending copies to your swarm", "Your latest changes are not safe until that has finished. You can close this window.", NoStep}
	case len(away) > 0:
		m.Detail += fmt.Sprintf("%s %s offline. kith sends the rest as soon as it can.", Names(away), Agree(len(away), "is", "are"))
	default:
		m.Detail += "kith sends the rest as soon as a member can take it. If this lasts, they may be full: ask for more space, or invite someone."
	}
	return m
}

// Reminders are what needs attention besides the verdict.
func Reminders(v link.View) (all []Message) {
	if !v.Loaded || v.Trouble != nil {
		return nil
	}
	s, verdict := v.Status, Verdict(v)
	add := func(when bool, m Message) {
		if when && m != verdict {
			all = append(all, m)
		}
	}
	trouble := BackupTrouble(v)
	add(trouble.Headline != "", trouble)
	add(verdict == trouble && (s.Verdict == api.LocalOnly || s.Verdict == api.Short), short(v))
	add(s.Skipped > 0, skipped(s))
	add(!s.PhraseConfirmed, Message{look.Warn, "Write down your recovery phrase", "You need it if this computer is ever lost.", WritePhrase})
	add(len(v.Folders) == 0 && !s.LastBackup.IsZero(), Message{look.Warn, "No folder is being backed up", "Changes since the last backup are not safe.", AddFolders})
	add(s.Cloned, Message{look.Warn, "Another computer is using this one's identity",
		"One was copied from the other. Old backups free no space until kith is set up afresh here, with your recovery phrase.", NoStep})
	add(s.NotHosting != "", Message{look.Warn, "This computer keeps nothing for others", Plain(s.NotHosting), SeeStorage})
	add(s.Safe && s.Copies.Online == 0, Message{look.Idle, "Some copies are out of reach", "The computers that keep them are offline just now.", SeeSwarm})
	return all
}

// NextBackup says when the next backup begins.
func NextBackup(v link.View) string {
	switch next := v.Status.NextBackup; {
	case v.State.Paused && v.State.PausedUntil.IsZero():
		return "Paused until you resume"
	case v.State.Paused:
		return "Paused until " + When(v.State.PausedUntil)
	case v.State.BackingUp:
		return "Running now"
	case v.State.Waiting == "on battery":
		return "When you plug in"
	case next.IsZero():
		return "When you ask for one"
	default:
		return Capital(Due(next))
	}
}

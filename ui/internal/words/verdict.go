package words

import (
	"slices"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
)

// Verdict answers "are my files safe?". It says yes only if the service has just said so.
func Verdict(v link.View) Message {
	switch {
	case v.Trouble != nil:
		return message(look.Bad, "kith cannot check your backups just now", Error(v.Trouble)+" kith keeps trying by itself.", NoStep)
	case v.Heard && !v.State.SetUp:
		return message(look.Idle, "kith is not set up yet", "", NoStep)
	case !v.Loaded:
		return message(look.Idle, "Looking at your backups…", "", NoStep)
	}
	return messages(v)[0]
}

// Reminders are what needs attention besides the verdict.
func Reminders(v link.View) []Message {
	if !v.Loaded || v.Trouble != nil {
		return nil
	}
	return messages(v)[1:]
}

// messages words a status. The first is the verdict, and the others are the reminders.
func messages(v link.View) []Message {
	s := v.Status
	if len(s.Reasons) == 0 {
		return withoutReasons(v)
	}
	var all []Message
	if s.Verdict == api.Safe {
		all = append(all, safe(v))
	}
	for _, r := range s.Reasons {
		if len(all) > 0 && toldElsewhere(v, r) {
			continue
		}
		if m := inView(v, r); !slices.Contains(all, m) {
			all = append(all, m)
		}
	}
	// Only the verdict reaches the tray and the notifications, so a failure goes before what is merely unfinished.
	if i := slices.IndexFunc(all, func(m Message) bool { return m.Tone == look.Bad }); i > 0 {
		all = slices.Concat(all[i:i+1], all[:i], all[i+1:])
	}
	return all
}

// hostCodes are the reasons that say why copies are lacking.
var hostCodes = []api.ReasonCode{api.ReasonHandedOver, api.ReasonHostsAway, api.ReasonNoWayIn, api.ReasonHostsFull, api.ReasonHostFailing,
	api.ReasonHostDiskMissing, api.ReasonHostInDoubt}

// has reports whether a status has a reason with one of the codes.
func has(s api.Status, codes ...api.ReasonCode) bool {
	return slices.ContainsFunc(s.Reasons, func(r api.Reason) bool { return slices.Contains(codes, r.Code) })
}

// toldElsewhere reports whether a reason needs no reminder, as another part of Home covers it.
func toldElsewhere(v link.View, r api.Reason) bool {
	switch r.Code {
	case api.ReasonPaused: // NextBackup says it.
		return true
	case api.ReasonFolderNew:
		return has(v.Status, api.ReasonNoSnapshot)
	case api.ReasonFewHosts: // It qualifies Safe, and is otherwise the least of the user's worries.
		return true
	case api.ReasonTooFewCopies: // The copies that are lacking are those off-site.
		return has(v.Status, api.ReasonNotOffSite, api.ReasonNoRoomOffSite)
	case api.ReasonSingleCopy, api.ReasonOneSite, api.ReasonSitesUnknown:
		return v.Status.Verdict == api.Safe
	case api.ReasonUnscheduled:
		return len(v.Folders) > 0
	default:
		return slices.Contains(hostCodes, r.Code) && has(v.Status, api.ReasonNotCopied, api.ReasonTooFewCopies, api.ReasonNotOffSite)
	}
}

// inView words a reason with what the service is doing about it just now.
func inView(v link.View, r api.Reason) Message {
	m, known := finding(r)
	switch {
	case !known && r.Verdict != "":
		return inEnglish(r.Verdict, sentence(r.Text))
	case !known:
		return attention(r.Text)
	case r.Code == api.ReasonNoSnapshot && v.State.BackingUp:
		return message(look.Busy, "Making your first backup", "Your files are not safe until it has finished. You can close this window.", NoStep)
	case r.Code == api.ReasonNoSnapshot && len(v.Folders) > 0:
		return message(look.Warn, "Your files are not backed up yet", "Back up now to make the first backup.", NoStep)
	case r.Code == api.ReasonFolderNew && v.State.BackingUp:
		return message(look.Busy, "Backing up a new folder", "It is not safe until that has finished. You can close this window.", NoStep)
	case r.Code == api.ReasonUnscheduled:
		return message(look.Warn, "No folder is being backed up", "Changes since the last backup are not safe.", AddFolders)
	case r.Code == api.ReasonNotCopied, r.Code == api.ReasonTooFewCopies, r.Code == api.ReasonNotOffSite:
		return lackingCopies(v, m)
	}
	return m
}

// lackingCopies adds to a message why copies are lacking, and when they will be sent.
func lackingCopies(v link.View, m Message) Message {
	sending := v.State.BackingUp || slices.ContainsFunc(v.State.Running, func(p api.Progress) bool { return p.Stage == api.Sending })
	if sending && !v.State.Paused {
		return message(look.Busy, "Sending copies to your swarm", "Your latest changes are not safe until that has finished. You can close this window.", NoStep)
	}
	m.Detail = join(m.Detail, details(v.Status, hostCodes...))
	if v.State.Paused {
		m.Detail = join(m.Detail, "Resume to send the rest.")
		m.Step = NoStep
	} else {
		m.Detail = join(m.Detail, "kith sends the rest as soon as a member can take it.")
	}
	return m
}

// details joins what there is to say of the reasons that have one of the codes.
func details(s api.Status, codes ...api.ReasonCode) (text string) {
	for _, r := range s.Reasons {
		if m, ok := finding(r); ok && slices.Contains(codes, r.Code) {
			text = join(text, m.Detail)
		}
	}
	return text
}

// caveats are the reasons that turn a safe verdict amber, each with the headline that it then has.
var caveats = map[api.ReasonCode]string{
	api.ReasonSuddenChange:      "Your files are safe, but many changed at once",
	api.ReasonLateSnapshot:      "Your files are safe, but a later backup has turned up",
	api.ReasonHostInDoubt:       "Your files are safe, but a copy was lost",
	api.ReasonPhraseUnconfirmed: "Your files are safe if you have your phrase",
}

func safe(v link.View) Message {
	s := v.Status
	m := survival(s.Copies)
	m.Detail = join(m.Detail, details(s, api.ReasonSingleCopy, api.ReasonOneSite, api.ReasonSitesUnknown, api.ReasonFewHosts))
	if len(v.Folders) > 0 {
		m.Detail = join(m.Detail, details(s, api.ReasonUnscheduled))
	}
	for _, r := range s.Reasons {
		if headline, ok := caveats[r.Code]; ok {
			m.Tone = look.Warn
			m.Headline = headline
			break
		}
	}
	return m
}

// survival is the safe verdict, with what the files would survive.
func survival(copies api.Copies) Message {
	lost := "this computer"
	if copies.SpareHosts > 0 {
		lost += " and any " + Count(copies.SpareHosts, "other")
	}
	if copies.OffSite {
		lost = "this whole home"
	}
	return message(look.Good, "Your files are safe", "They would survive the loss of "+lost+".", NoStep)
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
	case v.State.Waiting == api.WaitingOnBattery:
		return "When you plug in"
	case next.IsZero():
		return "When you ask for one"
	default:
		return Capital(Due(next))
	}
}

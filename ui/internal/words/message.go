package words

import (
	"kith/app/api"
	"kith/ui/internal/look"
)

// A Message is one sentence about a state, and what to do about it. The headline
// never quotes a name, so it may go to the tray and to notifications as it is.
type Message struct {
	Tone             look.Tone
	Headline, Detail string
	Step             Step
	// Acceptance is set if the user may answer that the state is as they want it.
	Acceptance Acceptance
}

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

// An Acceptance is the step of calling api.Accept for a path, with the words that ask first.
type Acceptance struct {
	Path api.Text
	// Label is on the button. Question and Consequence are asked when it is pressed.
	Label, Question, Consequence string
}

func message(tone look.Tone, headline, detail string, step Step) Message {
	return Message{Tone: tone, Headline: headline, Detail: detail, Step: step}
}

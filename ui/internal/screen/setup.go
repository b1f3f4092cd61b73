package screen

import (
	"context"
	"strings"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/login"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// A way is one of the three ways to set a computer up.
type way struct {
	title, meaning, doing string
	joins, recovers       bool
}

var ways = []way{
	{title: "Start a new swarm", meaning: "You are the first. You can invite family and friends afterwards.", doing: "Setting up"},
	{title: "Join a swarm", meaning: "Someone has sent you an invitation.", doing: "Looking for the swarm", joins: true},
	{title: "Recover my backups", meaning: "You have used kith before, and have your recovery phrase.", doing: "Looking for your backups", recovers: true},
}

var spaces = []part.Option[string]{
	{Label: "None", Value: "0"}, {Label: "10 GB", Value: "10 GB"}, {Label: "50 GB", Value: "50 GB"}, {Label: "100 GB", Value: "100 GB"},
	{Label: "250 GB", Value: "250 GB"}, {Label: "500 GB", Value: "500 GB"}, {Label: "1 TB", Value: "1 TB"}, {Label: "2 TB", Value: "2 TB"},
}

const invitationHint = "Paste it here. It starts with kith1-"

// settings fetches the settings, by key.
func settings(ctx context.Context, service api.Transport) (map[string]string, error) {
	list, err := api.GetSettings.Call(ctx, service, api.None{})
	values := map[string]string{}
	for _, s := range list {
		values[s.Key] = s.Value
	}
	return values, err
}

// askSetup is the second step, which gives the computer its place in a swarm.
func (w *Guide) askSetup(way way) {
	name, space := part.NewEntry(""), part.NewChoice(spaces...)
	invitation := part.NewArea(invitationHint, 3)
	phrase := part.NewArea("The 24 words, in order", 3)
	member := part.NewEntry("")
	atLogin := part.NewCheck("Start kith when I log in, so that backups run by themselves", true)
	next := part.NewButton("Continue", nil)
	task := newTask(w.env, next)
	link.Go(w.env.Link, settings, func(values map[string]string, err error) {
		if !task.failed(err) && name.Text == "" {
			name.SetText(values["name"])
			space.Set(values["public"], values["public"])
		}
	})
	next.OnTapped = func() {
		setup, peers := api.Setup{Name: name.Text, Public: space.Value()}, strings.Fields(member.Text)
		done := func(result api.SetupResult, err error) {
			if !task.failed(err) {
				w.afterSetup(result, atLogin.Checked, task, next)
			}
		}
		switch {
		case way.joins:
			perform(task, way.doing, api.Join, api.JoinRequest{Setup: setup, Invite: api.Text(invitation.Text)}, done)
		case way.recovers:
			perform(task, way.doing, api.Recover, api.RecoverRequest{Setup: setup, Phrase: api.Text(phrase.Text), Peers: peers}, done)
		default:
			perform(task, way.doing, api.Init, api.InitRequest{Setup: setup}, done)
		}
	}
	var body []fyne.CanvasObject
	w.steps = 5
	if way.joins {
		body = append(body, part.Field("Your invitation", invitation))
	} else if way.recovers {
		w.steps = 2
		body = append(body, part.Field("Your recovery phrase", phrase), part.Field("The address of any member", member,
			part.Small("They find it in their kith under Swarm, My address. An invitation will do too.")))
	}
	body = append(body, part.Pair(
		part.Field("This computer's name", name, part.Small("The other members see it.")),
		part.Field("Space to give to others", space, part.Small("It is used only as they need it."))), atLogin, task)
	w.step(2, way.title, body, part.NewButton("Back", func() {
		task.stop()
		w.Welcome()
	}), next)
}

func (w *Guide) afterSetup(result api.SetupResult, atLogin bool, task *task, next *part.Button) {
	next.OnTapped = func() {
		if result.Phrase != "" {
			w.showPhrase(result.Phrase, w.askFolders)
		} else {
			w.done(words.SeeRestore)
		}
	}
	if atLogin {
		if err := login.Set(w.env.Home, true); err != nil {
			task.say(look.Warn, "kith could not be set to start at login. "+words.Error(err)+" All else is set up, so you can continue.")
			return
		}
	}
	next.OnTapped()
}

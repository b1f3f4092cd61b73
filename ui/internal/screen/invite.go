package screen

import (
	"fmt"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/container"
	qrcode "github.com/skip2/go-qrcode"

	"kith/app"
	"kith/app/api"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// qrSide gives even a long invitation more than two pixels for each square.
const qrSide = 300

func (s *Swarm) invite() {
	perform(s.task, "Making an invitation", api.Invite, api.InviteRequest{}, func(result api.InviteResult, err error) {
		if s.task.failed(err) {
			return
		}
		advice := part.Column(part.Near,
			part.Body("Send it to one person you trust, or let them scan it. In their kith, they choose Join a swarm."),
			part.Muted(fmt.Sprintf("It works once, until %s. Leave kith running until they have joined.", words.When(result.Expires))),
			part.Small(result.Invite).Clipped())
		part.Open(s.env.Canvas, "Your invitation is ready", part.Row(part.Apart, qrCode(result.Invite), part.Grow(advice)),
			"Close", copyButton("Copy invitation", func() string { return result.Invite }))
	})
}

func qrCode(invitation string) fyne.CanvasObject {
	code, err := qrcode.New(strings.ToUpper(invitation), qrcode.Low) // Capitals make a smaller code, and an invitation ignores case.
	if err != nil {
		return part.Sized(qrSide/2, 0, part.Muted("This one is too long for a QR code, so copy it instead."))
	}
	return container.NewGridWrap(fyne.NewSquareSize(qrSide), canvas.NewImageFromImage(code.Image(-6)))
}

func (s *Swarm) showAddress() {
	addresses := s.env.Link.View().Status.Addresses
	part.Open(s.env.Canvas, "This computer's address", part.Column(part.Near,
		part.Body("Send this to a member who has lost their computer. With it and their own recovery phrase, they get their backups back."),
		part.Card(part.Small(strings.Join(addresses, "\n")))),
		"Close", copyButton("Copy address", func() string { return strings.Join(addresses, " ") }))
}

func (s *Swarm) askInvitation() {
	invitation, join := part.NewArea(invitationHint, 3), part.NewButton("Join it", nil).Primary()
	task := newTask(s.env, join)
	sheet := part.Open(s.env.Canvas, "Join another swarm", part.Column(part.Near,
		part.Body("You keep your backups and your recovery phrase."), invitation, task), "Cancel", join)
	sheet.OnClosed = task.stop
	join.OnTapped = func() { s.joinSwarm(task, api.JoinRequest{Invite: api.Text(invitation.Text)}, sheet.Close) }
}

// joinSwarm joins another swarm. If that would strand what is kept here for the old one, it says so, and asks.
func (s *Swarm) joinSwarm(t *task, request api.JoinRequest, joined func()) {
	perform(t, "Looking for the swarm", api.Join, request, func(_ api.SetupResult, err error) {
		switch {
		case err == nil:
			joined()
		case app.CauseOf(err).Code == api.ReasonJoinStrands:
			request.Force = true
			s.offerForce(t, err, "Join anyway", func() { s.joinSwarm(t, request, joined) })
		default:
			t.failed(err)
		}
	})
}

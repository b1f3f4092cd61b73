package screen

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Swarm lists the members, and changes who they are.
type Swarm struct {
	part.Box
	env         Env
	summary     *part.Text
	rows        *part.Rows[api.Member]
	join, leave *part.Button
	task        *task
	admin       bool
}

// NewSwarm returns the screen.
func NewSwarm(e Env) *Swarm {
	s := &Swarm{env: e, summary: part.Muted(""), task: newTask(e, nil)}
	s.rows = part.NewRows(part.Column(part.Near), s.row)
	s.join = part.NewButton("Join another swarm", s.askInvitation)
	s.leave = part.NewButton("Leave this swarm", s.askToLeave)
	s.Hold(s, part.Page(
		titleBar("Swarm", part.NewButton("My address", s.showAddress), part.NewButton("Invite someone", s.invite).With(theme.ContentAddIcon()).Primary()),
		s.summary, s.task, s.rows.Container, part.Row(0, s.join, s.leave)))
	return s
}

// Update implements Screen.
func (s *Swarm) Update(v link.View) {
	members, online := slices.Clone(v.Status.Members), 0
	slices.SortFunc(members, func(a, b api.Member) int {
		return cmp.Or(trueFirst(a.Self, b.Self), trueFirst(a.Mine, b.Mine), alphabetically(a.Name, b.Name), strings.Compare(a.Device, b.Device))
	})
	for _, m := range members {
		if m.Self {
			s.admin = m.Admin
		} else if m.Online {
			online++
		}
	}
	alone := len(members) <= 1
	if alone {
		s.summary.Set("This computer is on its own, so its backups have no copy anywhere else. Invite someone you trust, or join their swarm.")
	} else {
		s.summary.Set(fmt.Sprintf("%d of %s online. Members cannot read what they keep for each other.",
			online, words.Count(len(members)-1, "other computer")))
	}
	s.rows.Set(members)
	part.Show(s.join, alone)
	part.Show(s.leave, !alone)
}

func (s *Swarm) row() (fyne.CanvasObject, func(api.Member)) {
	var member api.Member
	badge, name, state := part.NewPicture(nil, 22), part.Strong("").Clipped(), part.Small("")
	forMe, here := part.Body("").Whole(), part.Body("").Whole()
	figure := func(label string, value *part.Text) fyne.CanvasObject {
		return part.Sized(72, 0, part.Column(0, value, part.Small(label).Whole()))
	}
	figures := part.Row(part.Apart, figure("kept for you", forMe), figure("kept by you", here))
	remove := part.NewButton("Remove", func() { s.askToRemove(member) })
	card := part.Panel(part.Pad(10, part.Apart, part.Row(part.Near+2, badge, part.Grow(part.Column(0, name, state)), figures, part.Sized(82, 36, remove))))
	return card, func(m api.Member) {
		member = m
		tone, facts := look.Off, []string{"Offline"}
		if m.Self {
			tone, facts[0] = look.Good, "This computer"
		} else if m.Online {
			tone, facts[0] = look.Good, "Online"
		}
		if m.Mine && !m.Self {
			facts = append(facts, "yours")
		}
		facts = append(facts, gives(m.Offered))
		badge.Set(tone.Badge())
		name.Set(m.Name.String())
		state.Set(strings.Join(facts, " · "))
		forMe.Set(words.Size(m.HoldsForMe))
		here.Set(words.Size(m.HeldHere))
		part.Show(figures, !m.Self)
		part.Show(remove, !m.Self && (m.Mine || s.admin))
	}
}

func gives(bytes int64) string {
	switch {
	case bytes == 0:
		return "gives no space"
	case bytes < 0 || bytes >= 1<<60:
		return "gives all its space"
	}
	return "gives " + words.Size(bytes)
}

func (s *Swarm) offerForce(t *task, refusal error, verb string, force func()) {
	t.say(look.Warn, words.Error(refusal), part.NewButton(verb, func() {
		s.env.confirm(verb+"?", "Some backups, yours or other people's, will have fewer copies than they should, and some may be lost for good.", "Accept the risk", force)
	}))
}

func (s *Swarm) askToLeave() {
	s.env.confirm("Leave this swarm?", "kith first hands over what it keeps for others, and fetches your own backups back. "+
		"Afterwards they are only on this computer, and you need a new invitation to return.", "Leave it", func() { s.leaveSwarm(false) })
}

func (s *Swarm) leaveSwarm(force bool) {
	perform(s.task, "Leaving the swarm", api.Leave, api.LeaveRequest{Force: force}, func(_ api.LeaveResult, err error) {
		if api.CodeOf(err) == api.NeedForce {
			s.offerForce(s.task, err, "Leave anyway", func() { s.leaveSwarm(true) })
		} else if !s.task.failed(err) {
			s.task.succeeded("You have left the swarm.")
		}
	})
}

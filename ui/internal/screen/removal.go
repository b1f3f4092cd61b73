package screen

import (
	"fmt"
	"strings"

	"kith/app"
	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// askToRemove has the service work out what a removal would cost, and then asks.
func (s *Swarm) askToRemove(m api.Member) {
	request := api.MemberRequest{Member: api.Text(m.Device), WholeOwner: !m.Mine}
	perform(s.task, "Working out what it would cost", api.PlanRemoval, request, func(plan api.MemberResult, err error) {
		// A daemon of the first release cannot say, but can still remove.
		if err != nil && app.CauseOf(err).Code != api.ReasonServiceOutdated {
			s.task.failed(err)
			return
		}
		s.env.confirm(fmt.Sprintf("Remove %s?", m.Name), removalQuestion(m, plan.Costs), "Remove it", func() { s.remove(m, request) })
	})
}

// removalQuestion gives each cost a paragraph. With none, it says what any removal does.
func removalQuestion(m api.Member, costs []api.Reason) string {
	var paragraphs []string
	if m.Mine {
		paragraphs = append(paragraphs, "Do this for a computer that is lost, stolen or given away. This one then looks after its backups.")
	} else if len(costs) == 0 {
		paragraphs = append(paragraphs, "Its owner loses their place in the swarm, with all of their computers. What they keep for others is "+
			"copied elsewhere first, if they are online. Their own backups are deleted after 30 days.")
	}
	for _, cost := range costs {
		paragraphs = append(paragraphs, words.Reason(cost))
	}
	return strings.Join(paragraphs, "\n\n")
}

func (s *Swarm) remove(m api.Member, request api.MemberRequest) {
	perform(s.task, "Removing "+m.Name.String(), api.RemoveMember, request, func(_ api.MemberResult, err error) {
		switch {
		case err == nil:
			s.task.succeeded(fmt.Sprintf("Removed %s.", m.Name))
		case api.CodeOf(err) == api.NeedPhrase:
			s.askPhrase(m, request)
		case api.CodeOf(err) == api.NeedForce:
			request.Force = true
			s.offerForce(s.task, err, "Remove anyway", func() { s.remove(m, request) })
		default:
			s.task.failed(err)
		}
	})
}

// askPhrase stays open while the phrase is wrong, so that it need not be typed again.
// The device has forgotten the phrase already, so confirming it only checks it.
func (s *Swarm) askPhrase(m api.Member, request api.MemberRequest) {
	phrase, notice := part.NewArea("The 24 words, in order", 3), part.NewNotice()
	cancel := func() {}
	var sheet *part.Sheet
	sheet = part.Open(s.env.Canvas, "Type your recovery phrase", part.Column(part.Near,
		part.Body("kith asks for it so that someone who steals this computer cannot remove anyone."), phrase, notice),
		"Cancel", part.NewButton("Remove it", func() {
			request.Phrase = api.Text(strings.TrimSpace(phrase.Text))
			if request.Phrase == "" {
				notice.Say(look.Warn, "Type the phrase first.")
				return
			}
			cancel()
			cancel = link.Call(s.env.Link, api.ConfirmPhrase, api.ConfirmRequest{Phrase: request.Phrase}, func(_ api.PhraseResult, err error) {
				if !failed(notice, err) {
					sheet.Close()
					s.remove(m, request)
				}
			})
		}).Risky())
	sheet.OnClosed = func() { cancel() }
}

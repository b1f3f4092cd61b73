package handover

import (
	"testing"

	"kith/election/internal/message"
	"kith/internal/redundancy"
)

// withDeposits reads a deposit's claims as a list of winners.
type withDeposits struct{ roster }

func (withDeposits) Parties(d message.Deposit) (winners, claimants []message.Peer) {
	for _, winner := range d.Claims {
		winners = append(winners, message.Peer(winner))
	}
	return winners, []message.Peer{claimant}
}

func TestNoVoucherForALoserThatWouldTakeTheOffSiteCopy(t *testing.T) {
	home, away := &redundancy.Site{Named: true}, &redundancy.Site{Named: true}
	r := withDeposits{roster{copies: k, sites: map[message.Peer]*redundancy.Site{0: home, 1: home, 2: away, 3: away, claimant: home}}}
	const loser = 3
	for winners, want := range map[string]bool{"\x00\x01": false, "\x00\x01\x03": false, "\x00\x02": true} {
		disk := &holder{view: view{claims: 1}}
		h := New(Config{Roster: r, Work: func(do func(Disk), done func()) {
			do(disk)
			done()
		}})
		var answer message.Message
		request := &message.Vouch{Nonce: message.Nonce{1}, Deposits: []message.Deposit{{Claims: []byte(winners)}}}
		h.Vouch(loser, message.Message{Kind: message.KindVouch, Vouch: request}, func(m message.Message) { answer = m })
		if vouched := answer.Vouch != nil && answer.Vouch.Proofs[0] != (message.Proof{}); vouched != want {
			t.Errorf("with the winners %q, it vouched: %t", winners, vouched)
		}
	}
}

package handover

import (
	"slices"

	"kith/election/internal/message"
	"kith/internal/redundancy"
)

const (
	// maxVouchingBytes bounds the requests that wait for the disk.
	maxVouchingBytes = 32 << 20
	// overheadBytes is charged for a request, and again for each deposit.
	overheadBytes = 160
)

// Vouch serves a loser's request, and passes its reply to send.
//
// It looks at the marks both before and after the disk work. The first look is
// the one that safety rests on: a chunk that is leaving now could be proved,
// dropped and unmarked before the second.
func (h *Host) Vouch(loser message.Peer, request message.Message, send func(message.Message)) {
	nonce, asked := request.Vouch.Nonce, request.Vouch.Deposits
	cost := request.Vouch.ClaimBytes() + overheadBytes*(1+len(asked))
	if h.vouching[nonce] || h.vouchingBytes+cost > maxVouchingBytes {
		send(request.Busy()) // the loser repeats its request until it is answered
		return
	}
	var staying []message.Deposit
	var places []int
	for i, d := range asked {
		if !h.leaving[d.Chunk] && h.keepsSites(loser, d) {
			staying = append(staying, d)
			places = append(places, i)
		}
	}
	if len(staying) == 0 {
		send(request.Answer())
		return
	}
	h.vouching[nonce] = true
	h.vouchingBytes += cost
	var proofs []message.Proof
	h.Work(func(disk Disk) { proofs = disk.Vouch(nonce, staying) }, func() {
		delete(h.vouching, nonce)
		h.vouchingBytes -= cost
		answer := request.Answer()
		answer.Vouch = &message.Vouch{Proofs: make([]message.Proof, len(asked))}
		for j, i := range places {
			if j < len(proofs) && !h.leaving[asked[i].Chunk] {
				answer.Vouch.Proofs[i] = proofs[j]
			}
		}
		send(answer)
	})
}

// Deposits is a Roster that can also read a deposit's claims, which are in the disk's own encoding.
type Deposits interface {
	// Parties returns the hosts that the loser has asked to vouch, and the devices that claim the chunk.
	Parties(message.Deposit) (winners, claimants []message.Peer)
}

// keepsSites reports whether the winners of a handover would keep the chunk's sites. A loser
// on the first release does not look at sites, but it cannot delete without its vouchers.
func (h *Host) keepsSites(loser message.Peer, d message.Deposit) bool {
	reader, ok := h.Roster.(Deposits)
	if !ok {
		return true
	}
	winners, claimants := reader.Parties(d)
	winners = slices.DeleteFunc(winners, func(w message.Peer) bool { return w == loser })
	spread := redundancy.SpreadFor(h.Roster.Copies(), residents(h.Roster, claimants...))
	return redundancy.KeepsSites(spread, residents(h.Roster, loser)[0], membersAmong(h.Roster, winners))
}

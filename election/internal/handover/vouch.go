package handover

import "kith/election/internal/message"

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
func (h *Host) Vouch(request message.Message, send func(message.Message)) {
	nonce, asked := request.Vouch.Nonce, request.Vouch.Deposits
	cost := request.Vouch.ClaimBytes() + overheadBytes*(1+len(asked))
	if h.vouching[nonce] || h.vouchingBytes+cost > maxVouchingBytes {
		send(request.Busy()) // the loser repeats its request until it is answered
		return
	}
	var staying []message.Deposit
	var places []int
	for i, d := range asked {
		if !h.leaving[d.Chunk] {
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

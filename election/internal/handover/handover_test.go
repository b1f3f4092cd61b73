package handover

import (
	"math/rand/v2"
	"testing"

	"kith/election/internal/message"
)

// plainDisk holds every chunk, proves each with the nonce, and drops what it is told to.
type plainDisk struct{ claimants []message.Peer }

func (d plainDisk) Offer(nonce message.Nonce, parcels []Parcel) {
	for i := range parcels {
		parcels[i].Proof, parcels[i].Claimants = message.Proof(nonce), d.claimants
	}
}

func (plainDisk) Vouch(nonce message.Nonce, _ []message.Deposit) []message.Proof {
	return []message.Proof{message.Proof(nonce)}
}

func (plainDisk) Drop([]Parcel) []bool { return []bool{true} }

func TestWhichVouchersLetALoserDelete(t *testing.T) {
	type peers = []message.Peer
	const self, sibling, sibling2, bob1, bob2, cleo, stranger, liar = 0, 1, 2, 3, 4, 5, 6, 7
	owners := map[message.Peer]uint64{self: 1, sibling: 1, sibling2: 1, bob1: 2, bob2: 2, cleo: 3, liar: 4}
	for _, c := range []struct {
		name             string
		called, roster   int // k, according to each
		winners, claimed peers
		deletes          bool
	}{
		{"k vouchers", 2, 2, peers{bob1, cleo}, nil, true},
		{"one short", 2, 2, peers{cleo}, nil, false},
		{"no winners", 1, 1, nil, nil, false},
		{"one machine twice", 2, 2, peers{sibling, sibling}, nil, false},
		{"itself", 2, 2, peers{self, cleo}, nil, false},
		{"a removed device", 2, 2, peers{stranger, cleo}, nil, false},
		{"a wrong proof", 2, 2, peers{liar, cleo}, nil, false},
		{"a call with a lower k than the roster", 1, 2, peers{cleo}, nil, false},
		{"a roster with a lower k than the call", 2, 1, peers{cleo}, nil, false},
		{"two hosting owners would become one", 2, 2, peers{bob1, bob2}, nil, false},
		{"there was only one hosting owner", 2, 2, peers{sibling, sibling2}, nil, true},
		{"a single copy has one owner", 1, 1, peers{cleo}, nil, true},
		{"a claimant would have only its own copy", 1, 1, peers{cleo}, peers{cleo}, false},
		{"a claimant has another copy too", 1, 1, peers{cleo, bob1}, peers{cleo, bob1}, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := New(Config{
				Self: self, Roster: roster{copies: c.roster, owners: owners}, Rand: rand.New(rand.NewPCG(1, 2)),
				Work: func(do func(Disk), done func()) { do(plainDisk{c.claimed}); done() },
			})
			ask := func(to message.Peer, request message.Message, ended func(message.Message)) {
				proof := message.Proof(request.Vouch.Nonce)
				if to == liar {
					proof[0]++
				}
				ended(message.Message{Vouch: &message.Vouch{Proofs: []message.Proof{proof}}})
			}
			deleted := -1
			h.Leave([]Parcel{{To: c.winners}}, c.called, ask, func(dropped []Parcel) { deleted = len(dropped) })
			if deleted < 0 || deleted == 1 != c.deletes || len(h.leaving) > 0 {
				t.Errorf("deleted %d chunks, and %d marks remain", deleted, len(h.leaving))
			}
		})
	}
}

func TestANewClaimAbortsTheHandover(t *testing.T) {
	h := newHolder(0, []message.Peer{1, 2}, 1, true, roster{copies: k})
	for _, in := range []input{
		{verb: leave}, {verb: run}, {verb: finish},
		{answered, 1, 1}, {answered, 2, 1},
		{verb: newClaim, claims: 2},
		{verb: run}, {verb: finish},
	} {
		h.apply(in)
	}
	if h.claims != 3 || h.marked {
		t.Errorf("claims are %b, and the mark is %t", h.claims, h.marked)
	}
}

func TestAChunkThatIsLeavingIsVouchedForToNobody(t *testing.T) {
	for name, script := range map[string][]input{
		"marked before the request": {{verb: leave}, {asked, 3, 1}},
		"marked during the proof":   {{asked, 3, 1}, {verb: run, peer: 3}, {verb: leave}, {verb: finish, peer: 3}},
		"waiting for the disk to drop it": {
			{verb: leave}, {verb: run}, {verb: finish}, {answered, 1, 1}, {answered, 2, 1}, {asked, 3, 1},
		},
	} {
		h := newHolder(0, []message.Peer{1, 2}, 1, true, roster{copies: k})
		for _, in := range script {
			h.apply(in)
		}
		if h.reply == nil || h.reply.claims != 0 {
			t.Errorf("%s: the reply is %#v, want a refusal", name, h.reply)
		}
	}
}

func TestRequestsThatWaitForTheDiskAreBounded(t *testing.T) {
	jobs, busy := 0, 0
	h := New(Config{Work: func(func(Disk), func()) { jobs++ }})
	deposits := []message.Deposit{{Claims: make([]byte, message.MaxClaimBytes)}}
	for i := range 200 {
		body := &message.Vouch{Nonce: message.Nonce{byte(i / 2)}, Deposits: deposits} // each comes twice
		h.Vouch(1, message.Message{Kind: message.KindVouch, Vouch: body}, func(m message.Message) {
			if m.Kind == message.KindBusy {
				busy++
			}
		})
	}
	if want := maxVouchingBytes/message.MaxClaimBytes - 1; jobs != want || busy != 200-want {
		t.Errorf("%d jobs and %d busy replies, want %d jobs", jobs, busy, want)
	}
}

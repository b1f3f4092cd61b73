// Package handover is the only way in which a host that stays in its swarm
// deletes a chunk that some device claims.
//
// The loser is the host that gives up its copy, the winners are those picked
// to keep theirs, and k is how many copies the swarm wants. A winner vouches
// by storing the loser's claims and proving that it has the chunk's bytes.
//
// An election starts a handover, and so does a host that moves chunks away.
// The package knows nothing of either: whoever picks the winners, however
// badly, can only cause too many copies to be kept. A handover has no undo
// window, as the chunk can still be fetched from those that vouched.
//
// A host marks the chunk leaving, then collects vouchers from hosts that are
// not leaving, and deletes if it has k of them. Of all the hosts that delete,
// take the last to set its mark. Its k vouchers had the chunk and no mark
// after that moment. Any of them that went on to delete would have set its
// mark later still, so none does, and k copies remain. No clock is involved.
//
// The same argument keeps the copy outside a claimant's site. A host there
// deletes only if a voucher is outside that site too, so the last of those
// hosts to set its mark leaves one. Likewise a host deletes only if its
// vouchers are at two sites, or all at its own. So of the hosts outside any
// one site, the last to set its mark leaves a copy outside that site.
//
// The marks live in memory. A crash forgets them together with the vouchers
// that they stood for, which is the same as giving up.
package handover

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"kith/election/internal/message"
	"kith/internal/redundancy"
)

// Holder is a host with a copy, by the short names that elections use.
type Holder = redundancy.Holder[message.Peer, uint64]

// Parcel is a chunk on its way out.
type Parcel struct {
	Chunk message.ChunkID
	Size  int64
	// To lists the winners when the parcel is offered, and those of them
	// that vouched when it is dropped. It may be replaced but not written to.
	To []message.Peer

	// The rest is filled in by Disk.Offer.
	Proof     message.Proof  // of this host's own copy
	Claims    []byte         // all the claims on it, in the disk's own encoding
	Claimants []message.Peer // the devices that still need it
}

// Disk is the disk work of a handover. What fails yields zero values.
type Disk interface {
	// Offer fills in each parcel that may be handed over, and takes out of
	// its To any peer that could not be given its claimants' catalog records.
	Offer(nonce message.Nonce, parcels []Parcel)
	// Vouch returns a proof for each deposit, which is a chunk's ID with the
	// loser's claims on it, but only where the chunk was still present when
	// those claims had been adopted durably.
	Vouch(nonce message.Nonce, deposits []message.Deposit) []message.Proof
	// Drop deletes each chunk whose claims are still the parcel's, in one
	// step with that comparison, and reports which it deleted.
	Drop(parcels []Parcel) []bool
}

// Roster is what a handover must know of the swarm.
type Roster interface {
	// Copies returns k.
	Copies() int
	// Owner returns a short name for peer's owner, if peer is a member.
	Owner(peer message.Peer) (owner uint64, member bool)
}

// Sites is a Roster that also knows where the members live. With any other, sites play no part.
type Sites interface {
	// Site returns where a peer lives, and the site that its copies count for. They differ while it visits another.
	Site(peer message.Peer) (home, ofCopies *redundancy.Site)
}

// HolderOf looks a peer up, and reports whether it is a member.
func HolderOf(r Roster, peer message.Peer) (Holder, bool) {
	owner, member := r.Owner(peer)
	h := Holder{Device: peer, Owner: owner}
	if sites, ok := r.(Sites); ok {
		_, h.Site = sites.Site(peer)
	}
	return h, member
}

// membersAmong looks peers up, and leaves out those that are no members.
func membersAmong(r Roster, peers []message.Peer) (holders []Holder) {
	for _, peer := range peers {
		if h, member := HolderOf(r, peer); member {
			holders = append(holders, h)
		}
	}
	return holders
}

// residents looks peers up with the sites at which they live, which is what counts for a loser and
// for a claimant. A retired device is no member, but its claims and its site still count.
func residents(r Roster, peers ...message.Peer) []Holder {
	holders := make([]Holder, len(peers))
	for i, peer := range peers {
		holders[i], _ = HolderOf(r, peer)
		if sites, ok := r.(Sites); ok {
			holders[i].Site, _ = sites.Site(peer)
		}
	}
	return holders
}

// Config connects a Host to its surroundings.
type Config struct {
	Self   message.Peer
	Roster Roster
	Rand   *rand.Rand
	// Work has do run, at any later time, and calls done after it.
	Work func(do func(Disk), done func())
}

// Ask sends a request and later calls ended, once, with the answer or with the zero Message.
type Ask func(to message.Peer, request message.Message, ended func(answer message.Message))

// Host plays both parts of the handover, loser and winner, for one device.
type Host struct {
	Config
	leaving map[message.ChunkID]bool

	vouching      map[message.Nonce]bool // the requests that wait for the disk
	vouchingBytes int
}

// New returns a Host with nothing leaving.
func New(c Config) *Host {
	return &Host{Config: c, leaving: map[message.ChunkID]bool{}, vouching: map[message.Nonce]bool{}}
}

// departure is one batch of parcels, from their marking to their unmarking.
type departure struct {
	*Host
	nonce    message.Nonce
	copies   int
	parcels  []Parcel
	vouchers [][]message.Peer // for each parcel
	waiting  int              // requests that have not ended
	ask      Ask
	ended    func(dropped []Parcel)
}

// Leave hands over up to message.MaxDeposits parcels, and calls ended with
// those that it deleted. Each needs as many vouchers as copies or the roster
// says, whichever is more. A chunk that is leaving already is left to the
// handover that marked it.
func (h *Host) Leave(parcels []Parcel, copies int, ask Ask, ended func(dropped []Parcel)) {
	d := &departure{Host: h, copies: copies, ask: ask, ended: ended}
	for i := 0; i < len(d.nonce); i += 8 {
		binary.LittleEndian.PutUint64(d.nonce[i:], h.Rand.Uint64())
	}
	for _, p := range parcels {
		if !h.leaving[p.Chunk] {
			h.leaving[p.Chunk] = true
			d.parcels = append(d.parcels, p)
		}
	}
	d.vouchers = make([][]message.Peer, len(d.parcels))
	h.Work(func(disk Disk) { disk.Offer(d.nonce, d.parcels) }, d.askWinners)
}

func (d *departure) askWinners() {
	var winners []message.Peer
	asked := map[message.Peer][]int{}
	room := message.MaxClaimBytes
	for i, p := range d.parcels {
		if p.Proof == (message.Proof{}) || len(p.Claims) > room {
			continue
		}
		room -= len(p.Claims)
		for _, w := range p.To {
			if w == d.Self || slices.Contains(asked[w], i) {
				continue // a machine counts once, and this one not at all
			}
			if asked[w] == nil {
				winners = append(winners, w)
			}
			asked[w] = append(asked[w], i)
		}
	}
	d.waiting = len(winners)
	if d.waiting == 0 {
		d.decide()
	}
	for _, w := range winners {
		d.askWinner(w, asked[w])
	}
}

func (d *departure) askWinner(winner message.Peer, parcels []int) {
	body := &message.Vouch{Nonce: d.nonce}
	for _, i := range parcels {
		body.Deposits = append(body.Deposits, message.Deposit{Chunk: d.parcels[i].Chunk, Claims: d.parcels[i].Claims})
	}
	d.ask(winner, message.Message{Kind: message.KindVouch, Vouch: body}, func(answer message.Message) {
		if answer.Vouch != nil && len(answer.Vouch.Proofs) == len(parcels) {
			for j, i := range parcels {
				if answer.Vouch.Proofs[j] == d.parcels[i].Proof {
					d.vouchers[i] = append(d.vouchers[i], winner)
				}
			}
		}
		d.waiting--
		if d.waiting == 0 {
			d.decide()
		}
	})
}

// decide deletes the parcels that have enough vouchers, and keeps the others.
// A chunk stays marked as leaving until the disk has deleted it, however long
// that takes: unmarked, this host could vouch for a copy that is about to go.
func (d *departure) decide() {
	var going []Parcel
	for i, p := range d.parcels {
		p.To = d.vouchers[i]
		if d.mayDrop(p) {
			going = append(going, p)
		} else {
			delete(d.leaving, p.Chunk)
		}
	}
	if len(going) == 0 {
		d.ended(nil)
		return
	}
	var gone []bool
	d.Work(func(disk Disk) { gone = disk.Drop(going) }, func() {
		var dropped []Parcel
		for i, p := range going {
			delete(d.leaving, p.Chunk)
			if i < len(gone) && gone[i] {
				dropped = append(dropped, p)
			}
		}
		d.ended(dropped)
	})
}

// mayDrop reports whether the vouchers in p.To make this host's copy surplus.
func (d *departure) mayDrop(p Parcel) bool {
	self := residents(d.Roster, d.Self)[0]
	return redundancy.MayDrop(max(d.copies, d.Roster.Copies()), self, membersAmong(d.Roster, p.To), residents(d.Roster, p.Claimants...))
}

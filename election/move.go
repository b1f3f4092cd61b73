package election

import (
	"slices"

	"kith/election/internal/exchange"
	"kith/election/internal/message"
)

// A move is a handover outside any election, to hosts that the driver has picked.
type move struct {
	id       uint64
	requests *exchange.Exchange
}

// Move hands chunks over to the hosts in their To, as a host does to shrink or to
// even out. It is the same handover as a loser's, so it is as safe whichever hosts
// are named. ended is called once, inside a later call to the Machine, with the
// parcels that were deleted.
func (m *Machine) Move(parcels []Parcel, ended func(dropped []Parcel)) {
	defer m.runDeferred()
	mv := &move{id: m.cfg.Rand.Uint64()}
	mv.requests = exchange.New(mv.id, m.send, m.later)
	m.moves = append(m.moves, mv)
	ask := func(to Peer, request Message, answered func(Message)) {
		mv.requests.Send(exchange.Request{To: to, Message: request, Patience: vouchTicks, Ended: answered})
	}
	var all []Parcel
	var next func(dropped []Parcel)
	next = func(dropped []Parcel) {
		all = append(all, dropped...)
		if n := min(len(parcels), message.MaxDeposits); n > 0 {
			batch := parcels[:n]
			parcels = parcels[n:]
			m.handover().Leave(batch, m.cfg.Swarm.Copies(), ask, next)
			return
		}
		m.moves = slices.DeleteFunc(m.moves, func(other *move) bool { return other == mv })
		ended(all)
	}
	next(nil)
}

func (m *Machine) findMove(id uint64) *move {
	if i := slices.IndexFunc(m.moves, func(mv *move) bool { return mv.id == id }); i >= 0 {
		return m.moves[i]
	}
	return nil
}

package redundancy

// A Goal is how many copies the chunks of one device should have.
type Goal[D, O comparable] struct {
	Claimant D
	Copies   int // The swarm's k.
	Others   int // How many hosts the swarm has besides the claimant.
	// HostsOwn says that the claimant's public space has some of its own chunks. Another host
	// may just have handed any of them over, and still be listed among the holders.
	HostsOwn bool
}

// elsewhere counts the holders other than the claimant.
func (g Goal[D, O]) elsewhere(holders []Holder[D, O]) int {
	if holds(holders, g.Claimant) {
		return len(holders) - 1
	}
	return len(holders)
}

// Recoverable reports whether a chunk can be read once the claimant's machine is gone.
func (g Goal[D, O]) Recoverable(holders []Holder[D, O]) bool { return g.elsewhere(holders) > 0 }

// Missing returns how many more copies a chunk with these holders needs. The
// claimant's own public copy counts, so that pushing never undoes an election, but
// one copy must be elsewhere. With fewer than k other hosts, all of them will do.
func (g Goal[D, O]) Missing(holders []Holder[D, O]) int {
	elsewhere := g.elsewhere(holders)
	towardK := min(Lacking(g.Copies, holders), g.Others-elsewhere)
	offTheMachine := min(g.Others, 1) - elsewhere
	return max(0, towardK, offTheMachine)
}

// MayEvict reports whether the claimant may delete the copy in its private space, given
// the holders that have just confirmed theirs.
func (g Goal[D, O]) MayEvict(holders []Holder[D, O]) bool {
	return g.Recoverable(holders) && g.Missing(holders) == 0
}

// Survival is what a chunk can be counted on to come through.
type Survival struct {
	// Copies stops at k, because any member's election may prune the rest at any moment.
	Copies int
	// Elsewhere is how many of those are sure to be on other machines than the claimant's.
	Elsewhere int
	// Machines is how many machines, whichever they are, can be lost at once.
	Machines int
}

// Survives says what a chunk with these holders comes through. local says that the
// claimant also has it in its private space.
func (g Goal[D, O]) Survives(holders []Holder[D, O], local bool) Survival {
	elsewhere := g.elsewhere(holders)
	own := len(holders) - elsewhere
	if g.HostsOwn && g.Copies > 1 && len(holders) >= g.Copies { // No host hands over with fewer.
		own = 1
	}
	s := Survival{Copies: min(len(holders), g.Copies)}
	// An election may leave the claimant's own copy as one of the k, but never as the only one.
	s.Elsewhere = max(s.Copies-own, min(elsewhere, 1))
	s.Machines = s.Elsewhere
	if !local && own == 0 { // The claimant has no copy, so one of the others must remain.
		s.Machines = max(s.Elsewhere-1, 0)
	}
	return s
}

package swarm

// A Sender is the part of a Node that has to do with how chunks travel.
type Sender interface {
	// SpareLAN says whether the bandwidth limits leave out the local network.
	SpareLAN(spare bool)
}

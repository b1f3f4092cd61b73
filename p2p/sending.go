package p2p

func (u unreleased) SpareLAN(spare bool) { u.n.mesh.Throttle.SpareLAN(spare) }

package sim

import (
	"kith/election"
	"kith/election/internal/message"
)

// peer drives one machine, and is its view of the swarm.
type peer struct {
	w       *world
	name    election.Peer
	machine *election.Machine // made on first use
	twin    *election.Machine // see scenario.noMarks
	disk    *disk             // nil if it holds nothing

	awake, down bool
	side        bool // of a partition
	crashes     int
	fatalJob    int // it crashes during this many more jobs

	load     int
	finalist bool
}

func (p *peer) Copies() int                 { return p.w.Copies }
func (p *peer) Neighbours() []election.Peer { return p.w.links[p.name] }

func (p *peer) Members() int {
	return max(p.w.Peers+p.w.off, int(float64(p.w.Peers)*p.w.SizeError))
}

func (p *peer) Owner(of election.Peer) (uint64, bool) {
	return uint64(of) % uint64(p.w.owners), true
}

func (p *peer) start(m **election.Machine) *election.Machine {
	if *m == nil {
		*m = election.New(election.Config{Self: p.name, Swarm: p, Rand: p.w.rng})
	}
	return *m
}

func (p *peer) call() {
	if p.down {
		return
	}
	m := p.start(&p.machine)
	if _, err := m.Call(p.w.Protocol, 0, 0); err == nil { // a busy peer calls none
		p.flush(m)
	}
}

// move hands over outside any election, to winners that nobody agreed on.
func (p *peer) move() {
	if p.down {
		return
	}
	var parcels []election.Parcel
	for _, held := range p.disk.List(0, 0, p.w.chunks) {
		parcel := election.Parcel{Chunk: held.Chunk}
		for range 2 * p.w.Copies {
			parcel.To = append(parcel.To, election.Peer(p.w.ledger.hosts[p.w.rng.IntN(p.w.Holders)]))
		}
		parcels = append(parcels, parcel)
	}
	p.start(&p.machine).Move(parcels, func([]election.Parcel) {})
	p.flush(p.machine)
}

func (p *peer) step(from election.Peer, msg election.Message) {
	if p.down {
		return
	}
	m := p.start(&p.machine)
	if p.w.noMarks && msg.Kind == message.KindVouch {
		m = p.start(&p.twin)
	}
	if err := m.Step(from, msg); err != nil {
		p.w.err = err
	}
	p.flush(m)
}

// flush does what m asks for.
func (p *peer) flush(m *election.Machine) {
	ready := m.Ready()
	for _, env := range ready.Messages {
		p.w.send(p, env)
	}
	for _, job := range ready.Jobs {
		p.work(m, job)
	}
	for _, r := range ready.Results {
		if r.Caller == p.name {
			p.w.results = append(p.w.results, r)
		}
	}
	if !p.awake && !m.Idle() {
		p.awake, p.w.awake = true, append(p.w.awake, p)
	}
}

// work runs a job after a while, and tells m after another. A crash may come
// before either.
func (p *peer) work(m *election.Machine, job election.Job) {
	w, crashes, usual := p.w, p.crashes, max(p.w.diskSteps, 1)
	if p.fatalJob--; p.fatalJob == 0 {
		w.after(1+w.rng.IntN(2*usual+4), p.crash)
	}
	w.after(w.latency(usual), func() {
		if p.crashes != crashes {
			return
		}
		job.Run(p.disk)
		w.after(w.latency(usual), func() {
			if p.crashes == crashes {
				m.Done(job)
				p.flush(m)
			}
		})
	})
}

// crash forgets all that is not on the disk.
func (p *peer) crash() {
	p.crashes++
	p.down, p.machine, p.twin = true, nil, nil
	if p.w.chance(0.5) {
		p.w.after(1+p.w.rng.IntN(5*stepsPerTick), func() { p.down = false })
	}
}

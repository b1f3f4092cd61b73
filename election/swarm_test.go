package election

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
)

// swarm is a few machines, all linked, whose messages arrive in order. Tests
// that need randomness or scale are in package sim.
type swarm struct {
	t      testing.TB
	claims []byte // that each parcel carries
	copies int
	nodes  []*node
	queue  []delivery
	ticks  int
}

type delivery struct {
	from Peer
	Envelope
}

// node is a machine with its disk, on which every chunk is claimed by someone else.
type node struct {
	*Machine
	s       *swarm
	name    Peer
	owner   uint64
	chunks  []Holding // in order of ID
	results []Result

	hung     bool // it takes no messages and no ticks
	gone     bool // and its peers can tell
	diskBusy bool // its jobs wait
	jobs     []Job
}

func newSwarm(t testing.TB, peers, copies int) *swarm {
	s := &swarm{t: t, copies: copies}
	for name := range Peer(peers) {
		n := &node{s: s, name: name, owner: uint64(name)}
		n.Machine = New(Config{Self: name, Swarm: n, Rand: rand.New(rand.NewPCG(1, uint64(name)))})
		s.nodes = append(s.nodes, n)
	}
	return s
}

// someChunks returns count chunks in order of ID, whose sizes count up from 1.
func someChunks(count int) []Holding {
	rng, chunks := rand.New(rand.NewPCG(2, 3)), make([]Holding, count)
	for i := range chunks {
		binary.BigEndian.PutUint64(chunks[i].Chunk[:], rng.Uint64())
		chunks[i].Size = int64(i + 1)
	}
	slices.SortFunc(chunks, func(a, b Holding) int { return bytes.Compare(a.Chunk[:], b.Chunk[:]) })
	return chunks
}

func (s *swarm) storeEverywhere(count int) {
	for _, n := range s.nodes {
		n.chunks = someChunks(count)
	}
}

func (s *swarm) call(caller int, first uint64, smallest int64) {
	s.t.Helper()
	if _, err := s.nodes[caller].Call(RE, first, smallest); err != nil {
		s.t.Fatal(err)
	}
	s.nodes[caller].flush()
}

// deliver passes messages until there are none, or until stop, if not nil, is true of the next.
func (s *swarm) deliver(stop func(delivery) bool) {
	for len(s.queue) > 0 && (stop == nil || !stop(s.queue[0])) {
		d := s.queue[0]
		s.queue = s.queue[1:]
		if to := s.nodes[d.To]; to.gone {
			s.nodes[d.from].Undelivered(d.Envelope)
			s.nodes[d.from].flush()
		} else if !to.hung {
			if err := to.Step(d.from, d.Message); err != nil {
				s.t.Fatal(err)
			}
			to.flush()
		}
	}
}

func (s *swarm) tick() {
	s.ticks++
	for _, n := range s.nodes {
		if !n.hung && !n.gone {
			n.Tick()
			n.flush()
		}
	}
	s.deliver(nil)
}

// rest ticks until every live machine is idle, and fails the test past limit ticks.
func (s *swarm) rest(limit int) {
	s.t.Helper()
	s.deliver(nil)
	for slices.ContainsFunc(s.nodes, func(n *node) bool { return !n.hung && !n.gone && !n.Idle() }) {
		if s.ticks >= limit {
			s.t.Fatalf("still running after %d ticks", limit)
		}
		s.tick()
	}
}

// wantCopies checks that there are chunks chunks, with least to most copies each.
func (s *swarm) wantCopies(chunks, least, most int) {
	s.t.Helper()
	count := map[ChunkID]int{}
	for _, n := range s.nodes {
		for _, c := range n.chunks {
			count[c.Chunk]++
		}
	}
	if len(count) != chunks {
		s.t.Fatalf("%d chunks remain of %d", len(count), chunks)
	}
	for id, copies := range count {
		if copies < least || copies > most {
			s.t.Fatalf("chunk %x has %d copies, want %d to %d", id[:4], copies, least, most)
		}
	}
}

func (n *node) flush() {
	for {
		ready := n.Ready()
		for _, env := range ready.Messages {
			n.s.queue = append(n.s.queue, delivery{n.name, env})
		}
		n.results = append(n.results, ready.Results...)
		if n.jobs = append(n.jobs, ready.Jobs...); len(n.jobs) == 0 || n.diskBusy {
			return
		}
		job := n.jobs[0]
		n.jobs = n.jobs[1:]
		job.Run(n)
		n.Done(job)
	}
}

func (n *node) Members() int { return len(n.s.nodes) }
func (n *node) Copies() int  { return n.s.copies }

func (n *node) Owner(p Peer) (uint64, bool) {
	if p >= Peer(len(n.s.nodes)) {
		return 0, false
	}
	return n.s.nodes[p].owner, true
}

func (n *node) Neighbours() (peers []Peer) {
	for _, other := range n.s.nodes {
		if other != n {
			peers = append(peers, other.name)
		}
	}
	return peers
}

func (n *node) find(id ChunkID) (int, bool) {
	return slices.BinarySearchFunc(n.chunks, id, func(c Holding, id ChunkID) int { return bytes.Compare(c.Chunk[:], id[:]) })
}

func (n *node) List(first uint64, smallest int64, limit int) (held []Holding) {
	for _, c := range n.chunks {
		if c.Chunk.Position() >= first && c.Size >= smallest && len(held) < limit {
			held = append(held, c)
		}
	}
	return held
}

func (n *node) Offer(nonce Nonce, parcels []Parcel) {
	for i := range parcels {
		if _, held := n.find(parcels[i].Chunk); held {
			parcels[i].Proof, parcels[i].Claims = Proof(nonce), n.s.claims
		}
	}
}

func (n *node) Vouch(nonce Nonce, deposits []Deposit) []Proof {
	proofs := make([]Proof, len(deposits))
	for i, d := range deposits {
		if _, held := n.find(d.Chunk); held {
			proofs[i] = Proof(nonce)
		}
	}
	return proofs
}

func (n *node) Drop(parcels []Parcel) []bool {
	gone := make([]bool, len(parcels))
	for i, p := range parcels {
		var at int
		if at, gone[i] = n.find(p.Chunk); gone[i] {
			n.chunks = slices.Delete(n.chunks, at, at+1)
		}
	}
	return gone
}

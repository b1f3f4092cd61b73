package main

import (
	"fmt"
	"math"

	"kith/election"
	"kith/election/sim"
)

// The paper's swarm, and its busiest case.
const (
	paperPeers  = 50_000
	mostHolders = paperPeers / 2
)

func oneRun(protocol election.Protocol, holders, copies int) sim.Options {
	return sim.Options{Protocol: protocol, Peers: paperPeers, Holders: holders, Copies: copies, Runs: 1, Seed: 1}
}

func messagesChart(l *lab) chart {
	c := chart{
		name: "messages", title: "Requests to keep one chunk, 50,000 peers",
		x: axis{label: "peers that hold the chunk (%)", ticks: []float64{0, 10, 20, 30, 40, 50}},
		y: axis{label: "requests", ticks: []float64{1e4, 1e5, 1e6, 1e7, 1e8}, log: true},
	}
	bare := series{name: "PQ by the paper's formula", claim: true}
	for percent := 1.0; percent <= 50; percent++ {
		bare.points = append(bare.points, point{percent, percent / 100 * paperPeers * math.Sqrt(paperPeers*math.Log(paperPeers))})
	}
	for _, line := range []struct {
		protocol election.Protocol
		copies   int
	}{{election.PQ, 100}, {election.RE, 100}, {election.RE, 10}, {election.RE, 1}} {
		s := series{name: fmt.Sprintf("%s, k = %d", names[line.protocol], line.copies)}
		for _, percent := range []int{1, 5, 20, 50} {
			m := l.measure(oneRun(line.protocol, paperPeers*percent/100, line.copies))
			s.points = append(s.points, point{float64(percent), m.Requests})
		}
		c.series = append(c.series, s)
	}
	tenth := bare.points[len(bare.points)-1].y / 10
	c.series = append(c.series, bare, series{name: "paper: RE is below this at 50%", claim: true, points: []point{{40, tenth}, {50, tenth}}})
	return c
}

var names = map[election.Protocol]string{election.PQ: "PQ", election.RE: "RE"}

func loadChart(l *lab) chart {
	c := chart{
		name: "load", title: "Load per peer: 50,000 peers, 50% holders, k = 100",
		x: axis{label: "peers, sorted by load (%)", ticks: []float64{0, 20, 40, 60, 80, 100}},
		y: axis{label: "requests received", ticks: []float64{1, 10, 100, 1000}, log: true},
	}
	for _, protocol := range []election.Protocol{election.PQ, election.RE} {
		s := series{name: names[protocol]}
		for percent, load := range l.measure(oneRun(protocol, mostHolders, 100)).Percentiles {
			s.points = append(s.points, point{float64(percent), max(float64(load), 1)})
		}
		c.series = append(c.series, s)
	}
	even := math.Sqrt(paperPeers*math.Log(paperPeers)) * mostHolders / paperPeers
	c.series = append(c.series, series{name: "paper: PQ's load is even", claim: true, points: []point{{0, even}, {100, even}}})
	return c
}

func accuracyChart(l *lab) chart {
	c := chart{
		name: "accuracy", title: "Elections that leave exactly k copies (RE)",
		x: axis{label: "peers", ticks: []float64{1, 10, 100, 1e3, 1e4, 1e5}, log: true},
		y: axis{label: "exact (%)", ticks: []float64{98.5, 99, 99.5, 100}},
	}
	exact := func(peers, holders, copies int) point {
		const runs = 1000
		m := l.measure(sim.Options{Protocol: election.RE, Peers: peers, Holders: holders, Copies: copies, Runs: runs, Seed: 1})
		return point{float64(peers), 100 * float64(m.Exact) / runs}
	}
	// Two holders are the hardest case: no third can mend quorums that miss.
	pair, six := series{name: "2 holders, k = 1"}, series{name: "6 holders, k = 3"}
	for _, peers := range []int{6, 16, 50, 110, 132, 500, 5000, paperPeers} {
		pair.points = append(pair.points, exact(peers, 2, 1))
		six.points = append(six.points, exact(peers, 6, 3))
	}
	papers := series{name: "500 holders, k = 1, 3, 10, 100"}
	for _, copies := range []int{1, 3, 10, 100} {
		papers.points = append(papers.points, exact(paperPeers, 500, copies))
	}
	c.series = []series{pair, six, papers, {name: "paper: always, with 500 holders", claim: true, points: []point{{2e4, 100}, {1e5, 100}}}}
	return c
}

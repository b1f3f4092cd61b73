package sim

import (
	"fmt"
	"testing"

	"kith/election"
)

// BenchmarkThePapersSwarm times one run at 50,000 peers, and reports its cost.
func BenchmarkThePapersSwarm(b *testing.B) {
	for _, o := range []Options{
		{Holders: 500, Copies: 3, Protocol: election.RE, Sampling: Direct},
		{Holders: 500, Copies: 100, Protocol: election.RE, Sampling: Direct},
		{Holders: 500, Copies: 3, Protocol: election.RE, Sampling: Walk},
		{Holders: 25_000, Copies: 100, Protocol: election.RE, Sampling: Direct},
		{Holders: 25_000, Copies: 100, Protocol: election.PQ, Sampling: Direct},
	} {
		b.Run(fmt.Sprintf("%s-%s-holders=%d-k=%d", o.Protocol, o.Sampling, o.Holders, o.Copies), func(b *testing.B) {
			o.Peers, o.Runs = 50_000, b.N
			sum := run(b, o)
			b.ReportMetric(sum.Requests, "requests")
			b.ReportMetric(sum.WalkHops, "hops")
			b.ReportMetric(sum.Finalists, "finalists")
			b.ReportMetric(sum.Left, "copies")
		})
	}
}

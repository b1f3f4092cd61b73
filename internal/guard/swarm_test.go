//go:build guard

package guard

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// copies is k, the number of copies that these swarms keep.
const copies = 2

// A swarm is some hosts with daemons. The first of them founded it.
type swarm struct {
	t          *testing.T
	hosts      []*machine
	invitation string
}

// newSwarm starts one host of each of the given versions.
func newSwarm(t *testing.T, versions ...*version) *swarm {
	founder := newMachine(t, versions[0], "host-1")
	s := &swarm{t: t, hosts: []*machine{founder}, invitation: founder.Found(copies)}
	for _, v := range versions[1:] {
		host := s.join(v, fmt.Sprint("host-", len(s.hosts)+1))
		processes.Serve(host)
		s.hosts = append(s.hosts, host)
	}
	s.awaitHosts()
	return s
}

func (s *swarm) join(v *version, name string, args ...string) *machine {
	s.t.Helper()
	m := newMachine(s.t, v, name)
	m.Join(s.invitation, args...)
	return m
}

// addOwner adds a member that hosts nothing and runs no daemon.
func (s *swarm) addOwner(v *version, name string) *machine {
	s.t.Helper()
	return s.join(v, name, "--public", "0")
}

// awaitHosts returns when each host is connected to all the others, and knows that they offer space.
func (s *swarm) awaitHosts() {
	s.t.Helper()
	for _, host := range s.hosts {
		rig.Eventually(s.t, host.String()+" sees all the hosts", func() bool {
			seen := 0
			for _, member := range ask[[]api.Member](host, "member", "list") {
				if member.Online && member.Offered > 0 {
					seen++
				}
			}
			return seen == len(s.hosts)
		})
	}
}

// configureHosts changes a setting on each running host.
func (s *swarm) configureHosts(key, value string) {
	s.t.Helper()
	for _, host := range s.hosts {
		host.Run("config", "set", key, value)
	}
}

// recoverOwner makes a new device of a machine's owner, from the phrase and one host's address.
func (s *swarm) recoverOwner(lost *machine, v *version) *machine {
	s.t.Helper()
	m := newMachine(s.t, v, lost.Name+"-"+v.name)
	m.Recover(lost.Phrase, "--peer", s.hosts[0].Status().Addresses[0])
	return m
}

// chunks returns the names of the chunk files in the private or the public space.
func (m *machine) chunks(space string) []string {
	return slices.Sorted(maps.Keys(m.Chunks(space)))
}

// copiesOnDisk counts the copies of each chunk on the hosts' disks.
func (s *swarm) copiesOnDisk() map[string]int { return processes.Copies(s.hosts...) }

// countChunks returns how many of the chunks have from least to most copies on the hosts' disks.
func (s *swarm) countChunks(chunks []string, least, most int) int {
	counts := s.copiesOnDisk()
	matching := 0
	for _, chunk := range chunks {
		if least <= counts[chunk] && counts[chunk] <= most {
			matching++
		}
	}
	return matching
}

// haveTheirCopies reports whether each of the chunks has at least k copies.
func (s *swarm) haveTheirCopies(chunks []string) bool {
	return s.countChunks(chunks, copies, len(s.hosts)) == len(chunks)
}

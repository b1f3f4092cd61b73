// Package swarmtest makes swarms for the tests of the packages above the mesh: of real
// devices on loopback, or of peers on a network in memory.
package swarmtest

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/roster"
)

// A Member is a device with an owner of its own, and a public space with no limit.
// It speaks only the mesh's protocols until a test adds others.
type Member struct {
	*mesh.Mesh
	Disk
	Name    string
	Owner   crypto.Owner
	Offered int64 // What Start publishes.
}

// New returns n members of a swarm that wants three copies, the founder first. Only
// a founder that had others to invite has started.
func New(t testing.TB, n int) []*Member {
	members := make([]*Member, n)
	var invitation string
	for i := range members {
		m := &Member{Name: fmt.Sprint("host", i), Owner: crypto.NewPhrase().Owner(), Offered: 1 << 40}
		device := m.Owner.NewDevice()
		m.Disk = newDisk(t, device)
		c := mesh.Config{Path: filepath.Join(m.Home, "swarm"), Device: device, Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Log: m.Log}
		if i == 1 {
			invitation = must.Get(members[0].Invite(t.Context(), n, time.Now().Add(time.Hour)))
		}
		if i == 0 {
			must.Do(mesh.Found(c, 3))
		} else {
			must.Do(mesh.Join(t.Context(), c, invitation))
		}
		m.Mesh = must.Get(mesh.Open(c))
		t.Cleanup(func() { _ = m.Close() }) // The test may have closed it.
		members[i] = m
	}
	return members
}

// Start starts a whole swarm, and returns when each member knows the others' offers
// and addresses, and has its links.
func Start(t testing.TB, members []*Member) {
	t.Helper()
	for _, m := range members {
		must.Do(m.SetProfile(mesh.Profile{Name: m.Name, Offered: m.Offered}))
		must.Do(m.Start())
	}
	started := func(m roster.Member) bool { return m.Name != "" && len(m.Addresses) > 0 }
	for _, m := range members {
		WaitUntil(t, "all members are known and linked", func() bool {
			links := len(members) - 1
			if len(members) > 32 { // In a big swarm, not all are neighbours.
				links = 8
			}
			return len(m.Roster().Devices(started)) == len(members) && len(m.Neighbours()) >= links
		})
	}
}

// WaitUntil fails the test if done does not report true within five minutes.
func WaitUntil(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(5 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

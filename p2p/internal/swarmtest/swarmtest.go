// Package swarmtest makes swarms of real devices on loopback, for the tests of the
// packages above the mesh.
package swarmtest

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/roster"
)

// A Member is a device with an owner of its own, and a public space with no limit.
// It speaks only the mesh's protocols until a test adds others.
type Member struct {
	*mesh.Mesh
	Name, Home string
	Owner      crypto.Owner
	Offered    int64 // What Start publishes.
	Public     *space.Public
	Catalogs   *catalog.Store
	Log        *slog.Logger
}

// New returns n members of a swarm that wants three copies, the founder first. Only
// a founder that had others to invite has started.
func New(t testing.TB, n int) []*Member {
	members := make([]*Member, n)
	var invitation string
	for i := range members {
		m := &Member{Name: fmt.Sprint("host", i), Home: t.TempDir(), Owner: crypto.NewPhrase().Owner(),
			Offered: 1 << 40, Log: slog.New(slog.DiscardHandler)}
		c := mesh.Config{Path: filepath.Join(m.Home, "swarm"), Device: m.Owner.NewDevice(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Log: m.Log}
		if i == 1 {
			invitation = Must(members[0].Invite(t.Context(), n, time.Now().Add(time.Hour)))
		}
		if i == 0 {
			Check(mesh.Found(c, 3))
		} else {
			Check(mesh.Join(t.Context(), c, invitation))
		}
		m.Mesh, m.Public = Must(mesh.Open(c)), Must(space.OpenPublic(m.Home, c.Device.ID()))
		m.Public.SetLimits(space.Limits{Bytes: math.MaxInt64})
		m.Catalogs = Must(catalog.Open(filepath.Join(m.Home, "catalogs"), c.Device))
		t.Cleanup(func() {
			_ = m.Close() // The test may have closed it.
			Check(m.Public.Close())
		})
		members[i] = m
	}
	return members
}

// Start starts a whole swarm, and returns when each member knows the others' offers
// and addresses, and has its links.
func Start(t testing.TB, members []*Member) {
	t.Helper()
	for _, m := range members {
		Check(m.SetProfile(mesh.Profile{Name: m.Name, Offered: m.Offered}))
		Check(m.Start())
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

// Store puts chunks in the public space under a device's claim.
func (m *Member) Store(claimant crypto.DeviceID, chunks []crypto.Chunk) {
	for batch := range slices.Chunk(chunks, 256) {
		var notes []space.Note
		for _, c := range batch {
			notes = append(notes, space.Note{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: claimant, Number: 1}}})
		}
		in := Must(m.Public.Offer(context.Background(), claimant, notes, func(space.Note) bool { return true }))
		for _, c := range batch {
			Check(in.Add(c))
		}
		Must(in.Commit())
		in.Close()
	}
}

// Stray leaves a chunk in the public space with its claims unknown, as losing the index does.
func (m *Member) Stray(c crypto.Chunk) {
	path := m.Path(c.ID())
	Check(os.MkdirAll(filepath.Dir(path), 0o700))
	Check(os.WriteFile(path, c.Bytes(), 0o600))
	Check(m.Public.AdoptStrays(c.ID()[0]))
}

// Path returns where the public space keeps a chunk.
func (m *Member) Path(id crypto.ID) string {
	return filepath.Join(m.Home, "public", id.String()[:2], id.String())
}

// Must returns v, or panics with err.
func Must[T any](v T, err error) T {
	Check(err)
	return v
}

// Check panics with err, if there is one. Unlike t.Fatal, it works on any goroutine.
func Check(err error) {
	if err != nil {
		panic(err)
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

package prune

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/election"
	"kith/p2p/internal/mesh"
	"kith/p2p/internal/transfer"
)

// member is a real device on loopback, with an owner of its own.
type member struct {
	*Driver
	home     string
	id       crypto.DeviceID
	mesh     *mesh.Mesh
	public   *space.Public
	catalogs *catalog.Store
	resign   func() // Ends its Serve.
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func waitUntil(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(5 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

// newSwarm returns n hosts that serve, know each other, and want three copies.
func newSwarm(t testing.TB, n int) []*member {
	configs := make([]mesh.Config, n)
	for i := range configs {
		configs[i] = mesh.Config{
			Path: filepath.Join(t.TempDir(), "swarm"), Device: crypto.NewPhrase().Owner().NewDevice(),
			Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Log: slog.New(slog.DiscardHandler),
		}
	}
	check(mesh.Found(configs[0], 3))
	members := []*member{startMember(t, configs[0])}
	invitation := must(members[0].mesh.Invite(t.Context(), n, time.Now().Add(time.Hour)))
	// All join before any starts, which spares a large swarm a wave of gossip for each.
	for _, cfg := range configs[1:] {
		check(mesh.Join(t.Context(), cfg, invitation))
	}
	for _, cfg := range configs[1:] {
		members = append(members, startMember(t, cfg))
	}
	for _, m := range members {
		waitUntil(t, "all hosts are known and linked", func() bool {
			hosts := 0
			for _, other := range m.mesh.Roster().Members() {
				if other.Hosts() && len(other.Addresses) > 0 {
					hosts++
				}
			}
			return hosts == n && len(m.mesh.Neighbours()) >= min(n-1, 8)
		})
	}
	return members
}

func startMember(t testing.TB, cfg mesh.Config) *member {
	home := filepath.Dir(cfg.Path)
	m := &member{home: home, id: cfg.Device.ID(), mesh: must(mesh.Open(cfg))}
	m.public = must(space.OpenPublic(home, m.id))
	m.public.SetLimits(space.Limits{Bytes: math.MaxInt64})
	m.catalogs = must(catalog.Open(filepath.Join(home, "catalogs"), cfg.Device))
	client := transfer.NewClient(transfer.NewHost(m.mesh, m.public, m.catalogs, cfg.Log))
	m.Driver = New(Config{Mesh: m.mesh, Public: m.public, Transfer: client, Path: filepath.Join(home, "elections"), Log: cfg.Log})
	m.serve(t)
	check(m.mesh.SetProfile(mesh.Profile{Name: fmt.Sprintf("%.8s", m.id), Offered: 1 << 40}))
	check(m.mesh.Start())
	t.Cleanup(func() {
		m.resign()
		check(m.mesh.Close())
		check(m.public.Close())
	})
	return m
}

func (m *member) serve(t testing.TB) {
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { check(m.Serve(ctx)) })
	m.resign = func() { cancel(); serving.Wait() }
	waitUntil(t, "it serves", func() bool { return m.shift.Load() != nil })
}

// someChunks returns n different chunks. The later ones are larger.
func someChunks(n int) []crypto.Chunk {
	chunks := make([]crypto.Chunk, n)
	for i := range chunks {
		sealed := binary.BigEndian.AppendUint64(make([]byte, 100+i%1000), uint64(i))
		chunks[i] = must(crypto.Verify(crypto.Hash(sealed), sealed))
	}
	return chunks
}

// store puts chunks in the public space under a claim of the given device.
func (m *member) store(claimant *member, chunks []crypto.Chunk) {
	for batch := range slices.Chunk(chunks, 256) {
		var notes []space.Note
		for _, c := range batch {
			notes = append(notes, space.Note{ID: c.ID(), Size: c.Size(), Claims: claim.Set{{Device: claimant.id, Number: 1}}})
		}
		in := must(m.public.Offer(context.Background(), claimant.id, notes, func(space.Note) bool { return true }))
		for _, c := range batch {
			check(in.Add(c))
		}
		must(in.Commit())
		in.Close()
	}
}

func (m *member) path(id crypto.ID) string {
	return filepath.Join(m.home, "public", id.String()[:2], id.String())
}

func (m *member) elect(t testing.TB) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	r, err := m.Elect(ctx, election.RE)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// holders returns who has each chunk's file on its disk.
func holders(members []*member) map[crypto.ID][]*member {
	found := map[crypto.ID][]*member{}
	for _, m := range members {
		for _, path := range must(filepath.Glob(filepath.Join(m.home, "public", "??", "*"))) {
			id := must(crypto.ParseID(filepath.Base(path)))
			found[id] = append(found[id], m)
		}
	}
	return found
}

func wantCopies(t testing.TB, members []*member, chunks []crypto.Chunk, least, most int) {
	t.Helper()
	found := holders(members)
	for _, c := range chunks {
		if n := len(found[c.ID()]); n < least || n > most {
			t.Fatalf("chunk %.8s has %d copies, want %d to %d", c.ID(), n, least, most)
		}
	}
}

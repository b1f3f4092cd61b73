package prune

import (
	"context"
	"encoding/binary"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"kith/crypto"
	"kith/election"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

type member struct {
	*swarmtest.Member
	*Driver
	resign func() // Ends its Serve.
}

// newSwarm returns n hosts that serve, know each other, and want three copies.
func newSwarm(t testing.TB, n int) (members []*member) {
	swarm := swarmtest.New(t, n)
	for _, device := range swarm {
		m := &member{Member: device}
		client := transfer.NewClient(transfer.NewHost(m.Mesh, m.Public, m.Catalogs, m.Log))
		m.Driver = New(Config{Mesh: m.Mesh, Public: m.Public, Transfer: client, Path: filepath.Join(m.Home, "elections"), Log: m.Log})
		m.serve(t)
		t.Cleanup(func() { m.resign() })
		members = append(members, m)
	}
	swarmtest.Start(t, swarm)
	return members
}

func (m *member) serve(t testing.TB) {
	ctx, cancel := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { must.Do(m.Serve(ctx)) })
	m.resign = func() { cancel(); serving.Wait() }
	swarmtest.WaitUntil(t, "it serves", func() bool { return m.runner.Load() != nil })
}

// someChunks returns n different chunks. The later ones are larger.
func someChunks(n int) []crypto.Chunk {
	chunks := make([]crypto.Chunk, n)
	for i := range chunks {
		sealed := binary.BigEndian.AppendUint64(make([]byte, 100+i%1000), uint64(i))
		chunks[i] = must.Get(crypto.Verify(crypto.Hash(sealed), sealed))
	}
	return chunks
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
		for _, path := range must.Get(filepath.Glob(filepath.Join(m.Home, "public", "??", "*"))) {
			id := must.Get(crypto.ParseID(filepath.Base(path)))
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

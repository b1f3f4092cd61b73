package p2p

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
)

// openNode founds a swarm with three copies or, given an invitation, joins one.
func openNode(t testing.TB, invitation string, public int64) *Node {
	id := Identity{Home: t.TempDir(), Device: crypto.NewPhrase().Owner().NewDevice(), Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
	if invitation == "" {
		must.Do(Found(id, 3))
	} else {
		must.Do(Join(t.Context(), id, invitation))
	}
	c := Config{Identity: id, Log: slog.New(slog.DiscardHandler), Catalogs: must.Get(catalog.Open(filepath.Join(id.Home, "catalogs"), id.Device))}
	c.Private, c.Public = must.Get(space.OpenPrivate(id.Home, c.Catalogs)), must.Get(space.OpenPublic(id.Home, id.Device.ID()))
	n := must.Get(Open(c, Settings{Public: space.Limits{Bytes: public}, AwayGrace: time.Hour, UndoWindow: time.Hour}))
	t.Cleanup(func() {
		must.Do(n.Close())
		must.Do(c.Private.Close())
		must.Do(c.Public.Close())
	})
	must.Do(n.Start())
	n.Refresh(t.Context())
	return n
}

// An idleSwarm is an owner and three hosts.
type idleSwarm struct {
	t      testing.TB
	owner  *Node
	hosts  []*Node
	chunks int
}

func newIdleSwarm(t testing.TB) *idleSwarm {
	s := &idleSwarm{t: t, owner: openNode(t, "", 0)}
	invitation := must.Get(s.owner.Invite(t.Context(), 3, time.Now().Add(time.Hour)))
	for range 3 {
		s.hosts = append(s.hosts, openNode(t, invitation, 1<<30))
	}
	return s
}

func (s *idleSwarm) growTo(chunks int) {
	run, sealer := s.owner.config.Private.Begin(func(space.Entry) bool { return false }), crypto.NewSealer(s.owner.Secret())
	defer run.Close()
	for ; s.chunks < chunks; s.chunks++ {
		must.Do(run.Put(s.t.Context(), sealer.Prepare(fmt.Append(nil, s.chunks)).Seal(), false))
	}
	must.Get(run.Flush())
	must.Get(s.owner.config.Catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
	s.round()
	if census := must.Get(s.owner.Census()); !census.Safe() || census.Least != 3 || census.All.Chunks != int64(chunks) {
		s.t.Fatalf("%+v", census)
	}
}

// round has every member check once, and returns the bytes that all of them sent.
func (s *idleSwarm) round() int64 {
	sent := func() (total int64) {
		for _, n := range append(s.hosts, s.owner) {
			bytes, _ := n.Traffic()
			total += bytes
		}
		return total
	}
	before := sent()
	pass := must.Get(s.owner.BeginPass(s.t.Context()))
	must.Get(pass.Scrub(s.t.Context(), crypto.ID{}))
	must.Do(pass.Finish(s.t.Context()))
	pass.Close()
	for _, host := range s.hosts {
		must.Get(host.Heal(s.t.Context(), false))
	}
	return sent() - before
}

func TestIdleChecksCostTheSameForMoreChunks(t *testing.T) {
	s := newIdleSwarm(t)
	s.growTo(40)
	few := s.round()
	s.growTo(400)
	if many := s.round(); few == 0 || many > few*11/10 {
		t.Errorf("a round sent %d bytes for 40 chunks, and %d for 400", few, many)
	}
}

func BenchmarkIdleChecks(b *testing.B) {
	s := newIdleSwarm(b)
	for _, chunks := range []int{10_000, 100_000} {
		s.growTo(chunks)
		b.Run(fmt.Sprint(chunks, " chunks"), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(float64(s.round()), "sent-B/round")
			}
		})
	}
}

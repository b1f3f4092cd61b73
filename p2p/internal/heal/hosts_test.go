package heal

import (
	"context"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/rostertest"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

// A pipedSwarm is a device that claims chunks, and its hosts, on a network in memory.
type pipedSwarm struct {
	t      *testing.T
	copies int
	owner  *pipedHost
	hosts  []*pipedHost
	// handOversFail keeps every copy, as when the other holders do not vouch.
	handOversFail bool
}

type pipedHost struct {
	*swarmtest.Peer
	healer *Healer
}

// withHosts runs a test on a fake clock. Each host has an owner of its own.
func withHosts(t *testing.T, copies, hosts int, test func(*testing.T, *pipedSwarm)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		members := []rostertest.Host{{}}
		for i := range hosts {
			members = append(members, rostertest.Host{Owner: 1 + i, Offered: 1 << 30})
		}
		s := &pipedSwarm{t: t, copies: copies}
		var all []*pipedHost
		for _, p := range swarmtest.InMemory(t, copies, members...) {
			host := transfer.NewHost(p, p.Public, p.Catalogs, p.Log)
			healer := New(Config{Mesh: p, Host: host, Client: transfer.NewClient(host), Public: p.Public, Catalogs: p.Catalogs,
				HandOver: s.handOverFrom(p), Path: filepath.Join(p.Home, "healing"), Log: p.Log})
			healer.SetTiming(Timing{AwayGrace: grace, UndoWindow: time.Hour})
			all = append(all, &pipedHost{p, healer})
		}
		s.owner, s.hosts = all[0], all[1:]
		test(t, s)
	})
}

// handOverFrom deletes whatever it is asked to. It fails the test if that leaves a chunk
// fewer than k copies on hosts that are online, where the real handover would refuse.
func (s *pipedSwarm) handOverFrom(from *swarmtest.Peer) func(context.Context, []space.Note) (space.Usage, error) {
	return func(_ context.Context, notes []space.Note) (moved space.Usage, err error) {
		if s.handOversFail {
			return moved, nil
		}
		var handovers []space.Handover
		for _, n := range notes {
			var vouchers []crypto.DeviceID
			for _, h := range s.hosts {
				if _, err := h.Public.Get(n.ID); err == nil && n.HeldBy(h.Self()) && from.Online(h.Self()) {
					vouchers = append(vouchers, h.Self())
				}
			}
			if len(vouchers) < s.copies {
				s.t.Errorf("a chunk was handed over to only %d hosts", len(vouchers))
			}
			handovers = append(handovers, space.Handover{ID: n.ID, Claims: n.Claims, Vouchers: vouchers})
		}
		dropped, err := from.Public.Drop(handovers)
		for _, size := range dropped {
			moved.Chunks++
			moved.Bytes += size
		}
		return moved, err
	}
}

// store puts n new chunks of the owner's on some hosts, which know of each other.
func (s *pipedSwarm) store(n int, holders ...*pipedHost) []crypto.Chunk {
	chunks := swarmtest.Chunks(n)
	notes := make([]space.Note, n)
	for i, c := range chunks {
		notes[i].ID = c.ID()
		for _, h := range holders {
			notes[i].Holders = append(notes[i].Holders, h.Self())
		}
	}
	for _, h := range holders {
		h.Store(s.owner.Self(), chunks)
		must.Get(h.Public.Merge(h.Self(), notes))
	}
	return chunks
}

func (s *pipedSwarm) check(h *pipedHost) Report {
	return must.Get(h.healer.Check(s.t.Context(), false))
}

func (s *pipedSwarm) checkThoroughly(h *pipedHost) Report {
	return must.Get(h.healer.Check(s.t.Context(), true))
}

// wantHeld checks how many of the chunks each host has on its disk.
func (s *pipedSwarm) wantHeld(when string, chunks []crypto.Chunk, want ...int) {
	s.t.Helper()
	for i, h := range s.hosts {
		if got := h.Count(chunks); got != want[i] {
			s.t.Errorf("%s: host %d has %d of the chunks, want %d", when, i, got, want[i])
		}
	}
}

// fill lowers a host's limit to what it holds.
func (h *pipedHost) fill() {
	h.Public.SetLimits(space.Limits{Bytes: must.Get(h.Public.Usage()).Bytes})
}

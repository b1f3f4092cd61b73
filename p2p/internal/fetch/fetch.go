// Package fetch gets chunks from the holders at home, or else whichever are quickest, and
// moves on from one that is slow, gone or wrong.
package fetch

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// sweepEvery is how often a long job dials the hosts again.
const sweepEvery = 2 * time.Minute

// A Mesh says which members can be asked, and how lively they are.
type Mesh interface {
	Self() crypto.DeviceID
	Roster() *roster.Roster
	Online(crypto.DeviceID) bool
	// Changed returns a channel that is closed when the roster changes, or a member comes or goes.
	Changed() <-chan struct{}
	// Reach connects to members, and returns those that answered.
	Reach(context.Context, []crypto.DeviceID) []crypto.DeviceID
	// Near reports whether a member is in the same home as this device just now.
	Near(context.Context, crypto.DeviceID) bool
	// LastHeard returns when a byte last came from a member.
	LastHeard(crypto.DeviceID) time.Time
	// DownloadLimit is in bytes a second, or zero for no limit.
	DownloadLimit() int64
}

// An UnavailableError says why no host gave a chunk.
type UnavailableError struct {
	ID crypto.ID
	// Offline names the hosts that hold it, or may, and did not answer.
	Offline []string
	// Damaged names the hosts whose copy did not match its ID.
	Damaged []string
}

func (e *UnavailableError) Error() string {
	text := fmt.Sprintf("no host that is online has chunk %.16s", e.ID)
	if len(e.Damaged) > 0 {
		text += "; the copy on " + strings.Join(e.Damaged, ", ") + " does not match its ID"
	}
	if len(e.Offline) > 0 {
		text += "; try again when one of these is back: " + strings.Join(e.Offline, ", ")
	}
	return text
}

// A Fetcher remembers how fast each host has been, for one job such as a restore.
// It is safe for concurrent use.
type Fetcher struct {
	Mesh   Mesh
	Client *transfer.Client
	// Likely connects to, and returns, the hosts that probably hold the chunks.
	// It is called when first needed, and nothing waits for it that can do without.
	Likely func(context.Context) []crypto.DeviceID
	// Without are hosts that are never asked.
	Without []crypto.DeviceID
	// Faulty, if set, is told of each copy that does not match its ID, and of each host
	// that says that its disk is not mounted.
	Faulty func(host crypto.DeviceID, id crypto.ID, why swarm.Doubt)

	window window

	mu      sync.Mutex
	hosts   map[crypto.DeviceID]*load
	typical time.Duration // How long a chunk takes.
	sweeps  map[scope]*sweep
}

// Get returns a verified chunk. known are hosts believed to hold it, if any.
func (f *Fetcher) Get(ctx context.Context, id crypto.ID, known []crypto.DeviceID) (crypto.Chunk, error) {
	if err := f.window.enter(ctx, f.Mesh.DownloadLimit()); err != nil {
		return crypto.Chunk{}, err
	}
	defer f.window.leave()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s := &search{Fetcher: f, id: id, holders: slices.Clone(known), attempts: map[crypto.DeviceID]*attempt{}, events: make(chan event)}
	return s.run(ctx)
}

// A scope is the set of hosts that a search asks. It widens each time that they all fail.
type scope int

const (
	knownHolders scope = iota
	likelyHosts
	wholeSwarm
)

// A sweep dials the hosts of one scope. The searches of a job share it.
type sweep struct {
	began time.Time
	done  chan struct{}
	hosts []crypto.DeviceID // Set once done is closed.
}

func (s *sweep) isDone() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

// sweepOf starts a sweep unless there is a recent one.
func (f *Fetcher) sweepOf(ctx context.Context, c scope) *sweep {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s := f.sweeps[c]; s != nil && (!s.isDone() || time.Since(s.began) < sweepEvery) {
		return s
	}
	if f.sweeps == nil {
		f.sweeps = map[scope]*sweep{}
	}
	s := &sweep{began: time.Now(), done: make(chan struct{})}
	f.sweeps[c] = s
	go func() {
		defer close(s.done)
		ctx := context.WithoutCancel(ctx) // Other searches may wait for it, and dials have their own timeouts.
		if c == likelyHosts {
			s.hosts = f.Likely(ctx)
		} else {
			s.hosts = f.Mesh.Reach(ctx, f.Mesh.Roster().Active())
		}
		for _, host := range s.hosts {
			f.with(host, func(l *load) { l.reached = c == wholeSwarm || f.Mesh.Online(host) })
		}
	}()
	return s
}

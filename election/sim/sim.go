// Package sim runs the election machines, the same that the daemon runs, on a
// simulated overlay with simulated faults. The same options give the same result.
package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"kith/election"
	"kith/election/internal/message"
)

// Sampling says how a run finds its mediators.
type Sampling string

const (
	// Walk takes every hop of every walk, and floods the call over the overlay.
	Walk Sampling = "walk"
	// Direct builds no overlay. Each walk ends at once on a uniformly random
	// peer, and the call goes straight from the caller to the holders.
	Direct Sampling = "direct"
)

const (
	// walkUpTo is the largest swarm that takes every hop unless told otherwise.
	walkUpTo = 2000
	maxPeers = 1_000_000
)

// Options describes the runs. Each has one chunk, on holders picked at random.
type Options struct {
	Peers    int               `json:"peers"`
	Holders  int               `json:"holders"`
	Copies   int               `json:"copies"`
	Runs     int               `json:"runs"`
	Seed     uint64            `json:"seed"`
	Protocol election.Protocol `json:"protocol"` // default RE
	Overlay  Overlay           `json:"overlay"`  // default PowerLaw
	Sampling Sampling          `json:"sampling"` // default Walk up to 2,000 peers, then Direct
	Faults
}

// Faults is what goes wrong. Even with none, messages overtake each other.
type Faults struct {
	Loss      float64 `json:"loss"`       // chance that a message is lost
	Duplicate float64 `json:"duplicate"`  // chance that it arrives twice
	Delay     float64 `json:"delay"`      // chance that it, or a disk job, takes up to 40 s
	Crash     float64 `json:"crash"`      // chance that a peer crashes; half come back
	Partition float64 `json:"partition"`  // chance that the swarm splits in two for a while
	Claims    float64 `json:"claims"`     // chance that a new claim arrives during a handover
	Rivals    int     `json:"rivals"`     // more elections, called at about the same time
	SizeError float64 `json:"size_error"` // factor by which the size estimate is off; 0 for none
}

// Summary is what the runs came to.
type Summary struct {
	Options // with the defaults filled in

	// Counts of runs, by the copies left. A chunk that began with fewer than k
	// is exact if it lost none.
	BelowK int `json:"below_k"`
	Exact  int `json:"exact"`
	AboveK int `json:"above_k"`
	// LostClaims counts the runs in which a claim ended on too few copies.
	LostClaims int `json:"lost_claims"`

	// Means per run.
	Requests  float64 `json:"requests"`          // to keep, sent to mediators
	Messages  float64 `json:"messages"`          // all but the walks'
	Handover  float64 `json:"handover_messages"` // the part of Messages that asks for and gives vouchers
	WalkHops  float64 `json:"walk_hops"`         // with Direct sampling, walks times their length
	Finalists float64 `json:"finalists"`         // holders that reached the quorum
	Left      float64 `json:"copies_left"`

	// Load has the requests that each peer received in the last run, ascending.
	Load []int `json:"-"`
}

// ErrOptions marks options that make no sense.
var ErrOptions = errors.New("cannot simulate")

// Run plays the runs one after another, and calls progress, if not nil, after each.
func Run(ctx context.Context, o Options, progress func(runs int)) (Summary, error) {
	o, err := o.complete()
	if err != nil {
		return Summary{}, fmt.Errorf("%w: %w", ErrOptions, err)
	}
	sum := Summary{Options: o}
	var w world
	for run := range o.Runs {
		if err := w.play(ctx, scenario{Options: o, chunks: 1, owners: o.Peers}, run); err != nil {
			return Summary{}, fmt.Errorf("run %d: %w", run, err)
		}
		sum.add(&w)
		if progress != nil {
			progress(run + 1)
		}
	}
	for _, mean := range []*float64{&sum.Requests, &sum.Messages, &sum.Handover, &sum.WalkHops, &sum.Finalists, &sum.Left} {
		*mean /= float64(o.Runs)
	}
	for i := range w.peers {
		sum.Load = append(sum.Load, w.peers[i].load)
	}
	slices.Sort(sum.Load)
	return sum, nil
}

func (s *Summary) add(w *world) {
	out := w.audit()
	switch {
	case out.below > 0:
		s.BelowK++
	case out.above > 0:
		s.AboveK++
	default:
		s.Exact++
	}
	s.LostClaims += min(out.lostClaims, 1)
	s.Left += float64(out.copies)
	s.Requests += float64(w.count.requests)
	s.Messages += float64(w.count.messages)
	s.Handover += float64(w.count.handover)
	s.WalkHops += float64(w.count.hops)
	s.Finalists += float64(w.count.finalists)
}

func (o Options) complete() (Options, error) {
	var err error
	if o.Protocol, err = election.ParseProtocol(string(o.Protocol)); err != nil {
		return o, err
	}
	if o.Overlay == "" {
		o.Overlay = PowerLaw
	}
	if o.Sampling == "" {
		if o.Sampling = Walk; o.Peers > walkUpTo {
			o.Sampling = Direct
		}
	}
	switch {
	case o.Peers < 2 || o.Peers > maxPeers:
		return o, fmt.Errorf("peers must be from 2 to %d", maxPeers)
	case o.Holders < 1 || o.Holders > o.Peers:
		return o, fmt.Errorf("holders must be from 1 to the number of peers, %d", o.Peers)
	case o.Copies < 1 || o.Copies > message.MaxCopies:
		return o, fmt.Errorf("copies must be from 1 to %d", message.MaxCopies)
	case o.Runs < 1:
		return o, errors.New("runs must be at least 1")
	case o.Sampling != Walk && o.Sampling != Direct:
		return o, fmt.Errorf("unknown sampling %q: use %s or %s", o.Sampling, Walk, Direct)
	}
	return o, errors.Join(o.Overlay.check(o.Peers), o.checkFaults())
}

func (f Faults) checkFaults() error {
	for _, chance := range []struct {
		name string
		p    float64
	}{
		{"loss", f.Loss}, {"duplicate", f.Duplicate}, {"delay", f.Delay},
		{"crash", f.Crash}, {"partition", f.Partition}, {"claims", f.Claims},
	} {
		if !(chance.p >= 0 && chance.p <= 1) {
			return fmt.Errorf("%s is a chance, and must be from 0 to 1", chance.name)
		}
	}
	if f.Rivals < 0 || f.Rivals > 100 {
		return errors.New("rivals must be from 0 to 100")
	}
	if f.SizeError != 0 && !(f.SizeError >= 0.01 && f.SizeError <= 100) {
		return errors.New("size error is a factor, and must be from 0.01 to 100")
	}
	return nil
}

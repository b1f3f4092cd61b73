package service

import (
	"context"
	"sync"
	"time"

	"kith/app/api"
	"kith/internal/swarm"
)

const (
	// catchUpAfter is how long after a host has appeared the others copy to it what it lacks.
	// Meanwhile owners that are on, and hosts with orders for it, get theirs under way.
	catchUpAfter = 15 * time.Second
	// Catching up takes at most 1/catchUpShare of the time, however often hosts come and go.
	// It reads the whole index.
	catchUpShare = 5
	// followEvery is how often the hosts that are at work for this device are asked how far they are.
	followEvery = 3 * time.Second
	// rateWindow is the time over which a rate is measured.
	rateWindow = 30 * time.Second
)

// keepCatchingUp repairs when a host appears, or could not be sent what was ordered for it,
// since that host may be gone again before the next check.
func (m *daemon) keepCatchingUp(ctx context.Context) {
	givenUp := swarm.Of(m.d.Node).OrderGivenUp()
	for rest := catchUpAfter; ; {
		select {
		case <-m.catchUp:
		case <-givenUp:
		case <-ctx.Done():
		}
		if !pause(ctx, rest, nil) {
			return
		}
		began := time.Now()
		sent, err := m.d.Hosting.CatchUp(ctx)
		m.failed(ctx, "make the copies that hosted chunks lack", err)
		rest = catchUpAfter
		if sent > 0 {
			m.log.Info("healed", "sent_bytes", sent)
			m.s.running.changed()
		} else {
			rest = min(max(rest, catchUpShare*time.Since(began)), startupDelay)
		}
	}
}

// keepFollowing has a pass learn of the copies that hosts have passed on for this device, and
// measures what this host passes on for others.
func (m *daemon) keepFollowing(ctx context.Context) {
	node := swarm.Of(m.d.Node)
	var passedOn meter
	defer m.s.running.passingOn.Store(nil)
	for pause(ctx, followEvery, nil) {
		if sent, left := node.PassingOn(); left.Moving > 0 {
			passedOn.note(sent)
			m.s.running.passingOn.Store(passedOn.transfer(left.Moving))
		} else {
			passedOn.reset(sent)
			m.s.running.passingOn.Store(nil)
		}
		if node.Follow(ctx) {
			m.send.ring()
		}
	}
}

// sending returns nil unless a job has something to send. While a backup is still reading,
// what it has yet to read stands in for what is left.
func (a *activity) sending() *api.Transfer {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range a.jobs {
		stages := map[api.Stage]api.Progress{}
		for _, stage := range j.stages {
			stages[stage.Stage] = stage
		}
		sending, began := stages[api.Sending]
		unsent, unread := sending.TotalBytes-sending.Bytes, stages[api.Reading].TotalBytes-stages[api.Reading].Bytes
		if began && (sending.TotalBytes == 0 || unsent > 0 || unread > 0) {
			return j.sent.transfer(max(unsent, 0) + max(unread, 0))
		}
	}
	return nil
}

// A meter works out a rate from readings of a count of bytes.
type meter struct {
	mu       sync.Mutex
	readings []reading
}

type reading struct {
	at    time.Time
	bytes int64
}

func (m *meter) note(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readings = append(m.readings, reading{time.Now(), bytes})
	for len(m.readings) > 2 && time.Since(m.readings[1].at) > rateWindow {
		m.readings = m.readings[1:]
	}
}

// reset forgets all but this reading, so that a time with nothing to send does not lower the rate.
func (m *meter) reset(bytes int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readings = []reading{{time.Now(), bytes}}
}

// transfer measures up to now, and not to the last reading, so that the rate falls when sending stalls.
func (m *meter) transfer(left int64) *api.Transfer {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := &api.Transfer{BytesLeft: left}
	if len(m.readings) > 1 {
		first, last := m.readings[0], m.readings[len(m.readings)-1]
		t.BytesPerSecond = int64(float64(last.bytes-first.bytes) / max(time.Since(first.at).Seconds(), 0.001))
	}
	if t.BytesPerSecond > 0 {
		t.SecondsLeft = (left + t.BytesPerSecond - 1) / t.BytesPerSecond
	}
	return t
}

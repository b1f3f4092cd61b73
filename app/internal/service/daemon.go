package service

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/settings"
	"kith/p2p"
)

const (
	// watchEvery is how often the settings' file is looked at.
	watchEvery = 2 * time.Second
	// startupDelay gives a daemon time to connect to its swarm before its first check or election.
	startupDelay = 5 * time.Minute
	// debounce lets members that come online at about the same time be handled together.
	debounce = 200 * time.Millisecond
	// retryEvery is how soon sending goes on after it gave way to another job.
	retryEvery = 2 * time.Second
)

// A daemon does the background work: healing, sending, elections, scheduled backups, restores and metrics.
// Each is one loop.
type daemon struct {
	s      *Service
	d      *device.Device
	log    *slog.Logger
	cancel context.CancelFunc
	loops  sync.WaitGroup

	// Each of these wakes one loop early.
	heal, catchUp, send, elect, schedule, metrics bell

	healNow atomic.Bool            // The next round of healing is due at once.
	waiting atomic.Pointer[string] // Why a backup that is due has not begun.
}

// A bell wakes a loop. Several rings before the loop looks count as one.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// pause waits for a time or a bell, and reports whether to go on.
func pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func startDaemon(s *Service, d *device.Device) (*daemon, error) {
	if err := d.Node.StartHosting(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	m := &daemon{s: s, d: d, log: s.Log, cancel: cancel,
		heal: make(bell, 1), catchUp: make(bell, 1), send: make(bell, 1), elect: make(bell, 1), schedule: make(bell, 1), metrics: make(bell, 1)}
	m.loops.Go(func() { m.failed(ctx, "take part in elections", d.Node.Serve(ctx)) })
	for _, loop := range []func(context.Context){m.watchSwarm, m.keepHealing, m.keepCatchingUp, m.keepSending, m.keepFollowing,
		m.keepElecting, m.keepSchedule, m.keepRestoring, m.keepMetrics} {
		m.loops.Go(func() { loop(ctx) })
	}
	s.Log.Info("serving", "name", d.Settings().Name, "addresses", d.Node.Addresses())
	return m, nil
}

func (m *daemon) stop() {
	m.cancel()
	m.loops.Wait()
}

func (m *daemon) failed(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil {
		m.log.Warn("could not "+what, "error", err)
	}
}

// report logs what a job would have told a user.
func (m *daemon) report(f api.Frame) {
	if f.Warning != "" {
		m.log.Warn(string(f.Warning))
	} else if f.Notice != "" {
		m.log.Info(string(f.Notice))
	}
}

func (m *daemon) settingsChanged(before, now *settings.Settings) {
	if now.Public < before.Public || now.UndoWindow < before.UndoWindow {
		m.healNow.Store(true)
	}
	for _, b := range []bell{m.heal, m.send, m.elect, m.schedule, m.metrics} {
		b.ring()
	}
}

// watchSwarm sends missing copies when a host comes online, and heals when the swarm loses a member
// or asks for more copies.
func (m *daemon) watchSwarm(ctx context.Context) {
	var hosts, former []string
	for copies, first := 0, true; ; first = false {
		changed := m.d.Node.Changed()
		var nowHosts, nowFormer []string
		for _, member := range m.d.Node.Members() {
			if member.Standing != p2p.Active {
				nowFormer = append(nowFormer, member.Device.String())
			} else if member.Online && member.Offered > 0 {
				nowHosts = append(nowHosts, fmt.Sprint(member.Device, member.Offered))
			}
		}
		lostOrMore := !first && (len(nowFormer) > len(former) || m.d.Node.Copies() > copies)
		if lostOrMore {
			m.healNow.Store(true)
			m.heal.ring()
		}
		if lostOrMore || slices.ContainsFunc(nowHosts, func(host string) bool { return !slices.Contains(hosts, host) }) {
			m.send.ring()
			m.catchUp.ring()
		}
		hosts, former, copies = nowHosts, nowFormer, m.d.Node.Copies()
		m.s.running.changed()
		if !pause(ctx, settings.Never, changed) || !pause(ctx, debounce, nil) {
			return
		}
	}
}

// checks times the periodic checks of one loop.
type checks struct {
	last  time.Time
	first bool
	// jitter scales the interval, so that the members of a swarm do not all check at the same moment.
	jitter float64
}

func newChecks(first bool) checks { return checks{time.Now(), first, 1 - rand.Float64()/8} }

// left returns how long until the next check.
func (c checks) left(s *settings.Settings) time.Duration {
	interval := s.CheckInterval
	if c.first {
		interval = min(interval, startupDelay)
	}
	return time.Duration(float64(interval)*c.jitter) - time.Since(c.last)
}

func (m *daemon) keepHealing(ctx context.Context) {
	for next := newChecks(true); pause(ctx, next.left(m.d.Settings()), m.heal); {
		if !m.healNow.Swap(false) && next.left(m.d.Settings()) > 0 {
			continue // The settings changed, but not so that a check is due.
		}
		healed, err := m.d.Hosting.Heal(ctx, false)
		m.failed(ctx, "check the public space", err)
		if healed != (p2p.Healed{Excess: healed.Excess}) {
			m.log.Info("healed", "mended_chunks", healed.Mended, "sent_bytes", healed.Sent,
				"moved_bytes", healed.Moved.Bytes, "expired_bytes", healed.Expired.Bytes)
			m.s.running.changed()
		}
		next = newChecks(false)
	}
}

// keepSending sends the copies that chunks lack: at the start, when woken, and at each periodic
// check. At a check it also verifies a part of the private space.
func (m *daemon) keepSending(ctx context.Context) {
	for next, wait := newChecks(true), time.Duration(0); pause(ctx, wait, m.send); {
		scrub, done := next.left(m.d.Settings()) <= 0, true
		if !m.s.journal.Read().IsPaused() {
			err := m.s.running.follow(ctx, &job{scheduled: true}, m.report, func(ctx context.Context, report device.Reporter) (err error) {
				done, err = m.d.Sender.PushInBackground(ctx, scrub, report)
				return err
			})
			m.failed(ctx, "send what is owed", err)
		}
		if done && scrub {
			next = newChecks(false)
		}
		wait = next.left(m.d.Settings())
		if !done {
			wait = retryEvery
		}
	}
}

// keepRestoring does the restores that were left to the daemon. A folder that has come back is due for its backup.
func (m *daemon) keepRestoring(ctx context.Context) {
	m.d.Restorer.ServeBackground(ctx, m.report, func() {
		m.s.running.changed()
		m.schedule.ring()
	})
}

// keepElecting calls an election when no member has called one for an interval. Each waits a random
// time longer. The first calls it, and the others see that and start waiting again.
func (m *daemon) keepElecting(ctx context.Context) {
	tried := time.Now()
	first := true
	jitter := 1 + rand.Float64()/4
	for wait := time.Duration(0); pause(ctx, min(wait, time.Hour), m.elect); {
		interval := m.d.Settings().ElectionInterval
		wait = interval
		if interval == settings.Never {
			continue
		}
		period := time.Duration(float64(interval) * jitter)
		wait = period - time.Since(tried)
		if first {
			wait = time.Duration(float64(min(interval, 2*startupDelay))*jitter) - time.Since(tried)
		}
		if recent := m.d.Node.Elections(); len(recent) > 0 && recent[0].Ended.Before(time.Now()) {
			wait = max(wait, period-time.Since(recent[0].Ended))
		}
		if wait > 0 {
			continue
		}
		if !m.d.Node.Alone() && m.d.Settings().Public > 0 {
			result, err := m.d.Node.ElectInTurn(ctx)
			m.failed(ctx, "hold an election", err)
			m.d.Elections.Note(result)
			if result.PrunedCopies > 0 {
				m.send.ring()
			}
			m.s.running.changed()
		}
		tried = time.Now()
		first = false
		jitter = 1 + rand.Float64()/4
	}
}

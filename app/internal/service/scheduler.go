package service

import (
	"context"
	"time"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/journal"
	"kith/app/internal/schedule"
	"kith/app/internal/settings"
)

const (
	// lookEvery bounds how late a backup is after the machine wakes: timers do not
	// count the time asleep, so the scheduler goes by the wall clock and looks often.
	lookEvery = 30 * time.Second
	// failedWait is the longest that a folder whose backup failed waits for another try.
	failedWait = 15 * time.Minute
)

// keepSchedule backs up the configured folders when they are due.
func (m *daemon) keepSchedule(ctx context.Context) {
	held := map[string]time.Time{}
	for wait := time.Duration(0); pause(ctx, wait, m.schedule); {
		for path, until := range held {
			if time.Until(until) > 400*24*time.Hour || time.Until(until) < 0 { // The wait is over, or a wrong clock set it.
				delete(held, path)
			}
		}
		due, next, err := m.d.Folders.Due(held)
		m.failed(ctx, "work out the schedule", err)
		wait = lookEvery
		if !next.IsZero() {
			wait = min(wait, time.Until(next))
		}
		reason := m.reasonToWait(due)
		if old := m.waiting.Swap(&reason); old == nil || *old != reason {
			m.s.running.changed()
		}
		if len(due) > 0 && reason == "" {
			m.backUp(ctx, due, held)
			wait = 0
		}
	}
}

// reasonToWait says why folders that are due must wait, or returns "" if they need not.
func (m *daemon) reasonToWait(due []settings.Folder) string {
	switch {
	case len(due) == 0:
		return ""
	case m.s.journal.Read().IsPaused():
		return api.WaitingPaused
	case !m.d.Settings().WaitOnBattery || !schedule.OnBattery():
		return ""
	}
	// An overdue backup runs on battery too, or a laptop that is only charged while off would have none.
	folders, _ := m.d.Folders.List()
	for _, f := range folders {
		if f.Overdue {
			return ""
		}
	}
	return api.WaitingOnBattery
}

func (m *daemon) backUp(ctx context.Context, due []settings.Folder, held map[string]time.Time) {
	var cancelled bool
	err := m.s.running.follow(ctx, &job{backup: true, scheduled: true}, m.report, func(ctx context.Context, report device.Reporter) error {
		// Sending is left to keepSending, so that it cannot hold up the next backup.
		_, err := m.d.Backups.BackupFolders(ctx, api.BackupRequest{NoWait: true}, due, report)
		cancelled = ctx.Err() != nil
		return err
	})
	m.send.ring()
	if cancelled && m.s.journal.Read().IsPaused() {
		return // It is still due when the pause ends.
	}
	// Hold each folder back, so that a failure is not retried at once. One that the user cancelled waits
	// for its next time, and any other for half of that, or failedWait if less. A folder that was backed
	// up is not due so soon anyway.
	now := time.Now()
	for _, f := range due {
		held[f.Path] = f.Schedule.Next(now, now)
		if !cancelled {
			held[f.Path] = now.Add(min(failedWait, held[f.Path].Sub(now)/2))
		}
	}
	if !cancelled {
		m.failed(ctx, "make a scheduled backup", err)
	}
}

func (s *Service) state() api.State {
	contents := s.journal.Read()
	state := api.State{SetUp: device.IsSetUp(s.Home), Paused: contents.IsPaused()}
	if state.Paused {
		state.PausedUntil = contents.PausedUntil
	}
	s.running.describe(&state)
	s.withDaemon(func(m *daemon) {
		if reason := m.waiting.Load(); reason != nil {
			state.Waiting = *reason
		}
	})
	return state
}

func (s *Service) withDaemon(use func(*daemon)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.daemon != nil {
		use(s.daemon)
	}
}

// pause holds back scheduled backups and sending, and stops those under way. They
// lose nothing by that: the next run takes up where they stopped.
func (s *Service) pause(req api.PauseRequest) (api.State, error) {
	var until time.Time
	if req.For != "" {
		length, err := settings.ParsePeriod(req.For)
		if err != nil {
			return api.State{}, api.Errorf(api.BadRequest, "%w", err)
		}
		until = time.Now().Add(length)
		time.AfterFunc(length, s.wake)
	}
	err := s.journal.Update(func(c *journal.Contents) { c.Paused, c.PausedUntil = true, until })
	s.running.cancel(func(j *job) bool { return j.scheduled })
	s.running.changed()
	return s.state(), err
}

func (s *Service) resume() (api.State, error) {
	err := s.journal.Update(func(c *journal.Contents) { c.Paused, c.PausedUntil = false, time.Time{} })
	s.wake()
	return s.state(), err
}

// wake has the daemon look for backups that are due and chunks that are owed.
func (s *Service) wake() {
	s.running.changed()
	s.withDaemon(func(m *daemon) {
		m.schedule.ring()
		m.send.ring()
	})
}

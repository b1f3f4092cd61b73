// Package service is what runs in the one process that owns a home. It opens the
// device when needed, keeps it in step with the settings, answers the local API
// and, as a daemon, does the background work.
package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"syscall"

	"kith/app/internal/device"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/place"
	"kith/app/internal/settings"
)

const settingsFile = "config.toml"

// Config is what a Service works with.
type Config struct {
	Home home.Dir
	Log  *slog.Logger
	// Serving makes it a daemon, from the moment that the home is set up.
	Serving bool
}

// A Service is safe for concurrent use.
type Service struct {
	Config
	journal *journal.Journal
	running activity

	// editing is held while the settings or the home's identity change.
	editing sync.Mutex
	// writing is held while the settings' file is read, changed and written. The device's jobs take only
	// this one, since whoever holds editing may be waiting for them to end.
	writing sync.Mutex

	mu       sync.Mutex
	idle     *sync.Cond // Signalled when users falls to zero, or closed is cleared.
	settings *settings.Settings
	loaded   os.FileInfo // The file that settings came from; nil if there was none.
	device   *device.Device
	daemon   *daemon
	users    int
	closed   bool // The device is being replaced, and may not be opened.
}

// New returns the service of a home, which the caller must own.
func New(c Config) (*Service, error) {
	j, err := journal.Open(c.Home.Path("journal.json"))
	if err != nil {
		return nil, err
	}
	s := &Service{Config: c, journal: j}
	s.idle = sync.NewCond(&s.mu)
	return s, nil
}

// Start opens the device now. For a daemon, that begins its work.
func (s *Service) Start() error {
	return s.use(func(*device.Device) error { return nil })
}

// Close waits for the calls under way, and closes the device.
func (s *Service) Close() error {
	s.editing.Lock()
	defer s.editing.Unlock()
	return s.shut()
}

// use runs a job on the open device, under the settings as they are on the disk now.
func (s *Service) use(job func(*device.Device) error) error {
	d, err := s.acquire()
	if err != nil {
		return err
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.users--
		if s.users == 0 {
			s.idle.Broadcast()
		}
	}()
	if err = job(d); errors.Is(err, syscall.ENOSPC) {
		err = fmt.Errorf("the disk is full; free some space and run it again, as nothing is lost (%w)", err)
	}
	return err
}

func (s *Service) acquire() (*device.Device, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.closed {
		s.idle.Wait()
	}
	if err := s.reload(); err != nil {
		return nil, err
	}
	if s.device == nil {
		d, err := device.Open(device.Config{Home: s.Home, Settings: s.settings, Journal: s.journal, Log: s.Log, Serving: s.Serving,
			Edit: s.edit, Machine: place.Here()})
		if err != nil {
			return nil, err
		}
		if s.Serving {
			if s.daemon, err = startDaemon(s, d); err != nil {
				return nil, errors.Join(err, d.Close())
			}
		}
		s.device = d
	}
	s.users++
	return s.device, nil
}

// currentSettings returns the settings as they are on the disk now.
func (s *Service) currentSettings() (*settings.Settings, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.reload()
	return s.settings, err
}

func sameFile(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size()
}

// reload applies the settings' file if it has changed. After an error, the last good settings stay
// in effect. The caller must hold s.mu.
func (s *Service) reload() error {
	path := s.Home.Path(settingsFile)
	info, _ := os.Stat(path) // Read reports any error that matters.
	if s.settings != nil && sameFile(info, s.loaded) {
		return nil
	}
	file, err := settings.Read(path)
	if err != nil {
		return err
	}
	next, err := file.Parse()
	if err != nil {
		return err
	}
	before := s.settings
	s.settings, s.loaded = next, info
	s.running.changed()
	if s.device == nil {
		return nil
	}
	err = s.device.Apply(next)
	if s.daemon != nil {
		s.daemon.settingsChanged(before, next)
	}
	return err
}

// shut waits for the device's users, stops the daemon and closes the device. New
// users then wait until closed is cleared. It needs s.editing.
func (s *Service) shut() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Calls still come in while it waits, so that a long restore does not block status.
	for s.users > 0 {
		s.idle.Wait()
	}
	d, daemon := s.device, s.daemon
	s.device, s.daemon, s.closed = nil, nil, true
	if d == nil {
		return nil
	}
	s.mu.Unlock()
	defer s.mu.Lock()
	if daemon != nil {
		daemon.stop()
	}
	return d.Close()
}

// replace runs change while the device is closed. A daemon then opens it again.
// It needs s.editing.
func (s *Service) replace(change func() error) error {
	err := s.shut()
	if err == nil {
		err = change()
	}
	s.mu.Lock()
	s.closed = false
	s.idle.Broadcast()
	s.mu.Unlock()
	s.running.changed()
	if s.Serving && device.IsSetUp(s.Home) {
		err = errors.Join(err, s.Start())
	}
	return err
}

// reopenIfNeeded restarts a device that needs it. It needs s.editing.
func (s *Service) reopenIfNeeded() error {
	s.mu.Lock()
	stale := s.device != nil && s.device.NeedsReopening()
	s.mu.Unlock()
	if !stale {
		return nil
	}
	return s.replace(func() error { return nil })
}

// Watch applies the settings whenever their file changes, until ctx ends.
func (s *Service) Watch(ctx context.Context) {
	var lastProblem string
	for pause(ctx, watchEvery, nil) {
		_, err := s.currentSettings()
		if err == nil && s.editing.TryLock() {
			if err = s.reopenIfNeeded(); err == nil && device.IsSetUp(s.Home) {
				err = s.Start() // In case a restart failed, as on a port that was taken.
			}
			s.editing.Unlock()
		}
		problem := ""
		if err != nil {
			problem = err.Error()
		}
		if problem != "" && problem != lastProblem {
			s.Log.Error("the new settings are not in effect", "error", problem)
		}
		lastProblem = problem
	}
}

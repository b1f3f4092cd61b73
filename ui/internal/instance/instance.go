// Package instance keeps the desktop app to one window for each home.
package instance

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gofrs/flock"
)

const (
	lookEvery = 250 * time.Millisecond
	patience  = 30 * time.Second
)

// ErrRunning means that another process has the window, and ErrSilent that it could not be raised.
var (
	ErrRunning = errors.New("kith's window is already open")
	ErrSilent  = errors.New("kith is already running, but does not answer: end it, and start it again")
)

// An Instance is the one process that has a home's window. A lock, which dies with
// the process, says which that is. A second one leaves a file to ask for the window.
type Instance struct {
	lock     *flock.Flock
	knock    string
	closed   chan struct{}
	watching sync.WaitGroup
}

// Become returns the instance, or ErrRunning once the other has been asked, if
// raise is set, to show its window.
func Become(home string, raise bool) (*Instance, error) {
	dir := filepath.Join(home, "run")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot use %s as kith's home: %w", home, err)
	}
	i := &Instance{lock: flock.New(filepath.Join(dir, "window.lock")), knock: filepath.Join(dir, "window.raise"), closed: make(chan struct{})}
	knocked := false
	for began := time.Now(); time.Since(began) < patience; time.Sleep(lookEvery) {
		locked, err := i.lock.TryLock()
		switch {
		case err != nil:
			return nil, fmt.Errorf("cannot lock kith's home: %w", err)
		case locked: // This may be a later try, if the other process was quitting.
			_ = os.Remove(i.knock)
			return i, nil
		case !raise:
			return nil, ErrRunning
		case !knocked:
			if err := os.WriteFile(i.knock, nil, 0o600); err != nil {
				return nil, fmt.Errorf("%w (%w)", ErrSilent, err)
			}
			knocked = true
		default: // The other process answers by removing the file.
			if _, err := os.Stat(i.knock); errors.Is(err, fs.ErrNotExist) {
				return nil, ErrRunning
			}
		}
	}
	return nil, ErrSilent
}

// OnKnock has raise called, from another goroutine, whenever the app is started again.
func (i *Instance) OnKnock(raise func()) {
	i.watching.Go(func() {
		for {
			select {
			case <-time.After(lookEvery):
				if os.Remove(i.knock) == nil {
					raise()
				}
			case <-i.closed:
				return
			}
		}
	})
}

// Close lets another process have the window.
func (i *Instance) Close() {
	close(i.closed)
	i.watching.Wait()
	_ = i.lock.Close()
}

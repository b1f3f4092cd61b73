// Package link joins the window to the service without ever making it wait: calls
// run on goroutines of their own, and their outcomes come back on the window's.
package link

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"fyne.io/fyne/v2"

	"kith/app/api"
)

const (
	pollEvery = 400 * time.Millisecond
	// silentAfter is how long a cheap call may take before the service counts as not answering.
	silentAfter = 10 * time.Second
	// staleAfter bounds the age of a status, since a backup falls overdue with no change to tell of it.
	staleAfter = 30 * time.Second
)

var errSilent = errors.New("it may be busy with a command that was started elsewhere")

// A View is all that is known of the service at one moment.
type View struct {
	// Trouble is why the service cannot be asked. The rest is then out of date.
	Trouble error
	// Heard says that State is known, and Loaded that Status and Folders are too.
	Heard, Loaded bool
	State         api.State
	Status        api.Status
	Folders       []api.Folder
	// Serial grows each time that Status is fetched.
	Serial int
}

// A Link is used from the window's goroutine only.
type Link struct {
	transport api.Transport
	ctx       context.Context
	stop      context.CancelFunc
	running   sync.WaitGroup
	stale     chan struct{}

	view                View
	stateErr, statusErr error
	listener            func(View)
}

// New returns a link that is not watching yet.
func New(t api.Transport) *Link {
	ctx, stop := context.WithCancel(context.Background())
	return &Link{transport: t, ctx: ctx, stop: stop, stale: make(chan struct{}, 1)}
}

// Watch has listener called with each new view, until Close.
func (l *Link) Watch(listener func(View)) {
	l.listener = listener
	l.running.Go(l.pollState)
	l.running.Go(l.fetchStatus)
}

// View returns the latest view.
func (l *Link) View() View { return l.view }

// Close stops the calls under way. Nothing is heard of them afterwards.
func (l *Link) Close() {
	l.stop()
	l.running.Wait()
}

// Refresh has the status fetched again.
func (l *Link) Refresh() {
	select {
	case l.stale <- struct{}{}:
	default:
	}
}

// Post runs f on the window's goroutine. It may be called from any.
func (l *Link) Post(f func()) {
	fyne.Do(func() {
		if l.ctx.Err() == nil {
			f()
		}
	})
}

// Go runs work in the background and then done, unless cancel was called first.
func Go[R any](l *Link, work func(context.Context, api.Transport) (R, error), done func(R, error)) (cancel func()) {
	ctx, cancel := context.WithCancel(l.ctx)
	l.running.Go(func() {
		result, err := work(ctx, l.transport)
		l.Post(func() {
			defer cancel()
			if ctx.Err() == nil {
				done(result, err)
			}
		})
	})
	return cancel
}

// Call is Go for one call.
func Call[Q, R any](l *Link, m api.Method[Q, R], request Q, done func(R, error)) (cancel func()) {
	return Go(l, func(ctx context.Context, t api.Transport) (R, error) { return m.Call(ctx, t, request) }, done)
}

func (l *Link) publish(change func()) {
	l.Post(func() {
		change()
		l.view.Trouble = cmp.Or(l.stateErr, l.statusErr)
		l.listener(l.view)
	})
}

func (l *Link) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
	return l.ctx.Err() == nil
}

func (l *Link) pollState() {
	var changes int64
	var refreshed time.Time
	for wait := time.Duration(0); l.sleep(wait); wait = pollEvery {
		ctx, cancel := context.WithTimeout(l.ctx, silentAfter)
		state, err := api.GetState.Call(ctx, l.transport, api.None{})
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			err = errSilent
		}
		l.publish(func() {
			l.stateErr = err
			if err != nil {
				l.view.Loaded = false
			} else {
				l.view.State, l.view.Heard = state, true
			}
		})
		if err != nil {
			refreshed = time.Time{}
		} else if state.Changes != changes || time.Since(refreshed) > staleAfter {
			changes, refreshed = state.Changes, time.Now()
			l.Refresh()
		}
	}
}

// fetchStatus is apart from pollState, so that progress moves while a big status is worked out.
func (l *Link) fetchStatus() {
	for {
		select {
		case <-l.stale:
		case <-l.ctx.Done():
			return
		}
		began := time.Now()
		status, err := api.GetStatus.Call(l.ctx, l.transport, api.None{})
		var folders []api.Folder
		if err == nil {
			folders, err = api.ListFolders.Call(l.ctx, l.transport, api.None{})
		}
		l.publish(func() {
			l.statusErr = err
			l.view.Loaded = err == nil
			if err == nil {
				l.view.Status = status
				l.view.Folders = folders
				l.view.Serial++
			} else if api.CodeOf(err) == api.NotSetUp {
				l.statusErr = nil
			}
		})
		rest := min(2*time.Since(began), 5*time.Second) // So that status does not keep the service busy.
		if err != nil && api.CodeOf(err) != api.NotSetUp {
			rest = time.Second
			l.Refresh()
		}
		l.sleep(rest)
	}
}

package backup

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A Problem is something that went wrong at one path.
type Problem struct {
	Path string // "" if it concerns no one path
	Err  error
}

func (p Problem) Error() string {
	if p.Path == "" {
		return p.Err.Error()
	}
	return fmt.Sprintf("%q: %v", p.Path, p.Err)
}

func (p Problem) Unwrap() error { return p.Err }

// Problems counts problems, and lists the first thousand by path.
type Problems struct {
	Count int
	List  []Problem
}

const maxListed = 1000

// A problemLog gathers Problems from many goroutines.
type problemLog struct {
	mu       sync.Mutex
	problems Problems
}

func (l *problemLog) add(path string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.problems.Count++; l.problems.Count <= maxListed {
		l.problems.List = append(l.problems.List, Problem{path, err})
	}
}

func (l *problemLog) result() Problems {
	slices.SortStableFunc(l.problems.List, func(a, b Problem) int { return strings.Compare(a.Path, b.Path) })
	return l.problems
}

// Progress is how far a Save or Restore has come. All but folders count as files.
type Progress struct {
	Files, Bytes int64
	// The totals are estimates, and zero while they are unknown.
	TotalFiles, TotalBytes int64
}

const progressInterval = 100 * time.Millisecond

// A meter counts progress from many goroutines.
type meter struct {
	files, bytes           atomic.Int64
	totalFiles, totalBytes atomic.Int64
}

func (m *meter) setTotals(files, bytes int64) {
	m.totalBytes.Store(bytes)
	m.totalFiles.Store(files)
}

func (m *meter) read() Progress {
	p := Progress{Files: m.files.Load(), Bytes: m.bytes.Load()}
	if total := m.totalFiles.Load(); total > 0 {
		p.TotalFiles, p.TotalBytes = max(total, p.Files), max(m.totalBytes.Load(), p.Bytes)
	}
	return p
}

// watch calls report at intervals, and once more from the function that stops it.
func (m *meter) watch(report func(Progress)) (stop func()) {
	if report == nil {
		return func() {}
	}
	done := make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				report(m.read())
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		watching.Wait()
		report(m.read())
	}
}

// A SourceError is a Save's failure that is the fault of one source alone.
type SourceError struct {
	Path string
	Err  error
}

func (e *SourceError) Error() string { return e.Err.Error() }

func (e *SourceError) Unwrap() error { return e.Err }

// The reasons that callers may want to tell apart.
var (
	// ErrEmptySource means that a source is missing, or empty where it had files.
	ErrEmptySource = errors.New("is its disk mounted? To back it up as it is, use --allow-empty")
	// ErrChanging marks a file that was saved as read, although it kept changing.
	ErrChanging = errors.New("it changed while it was read, so the saved copy may be inconsistent")
	// ErrDiffers marks a path that Restore left alone because something else is there.
	ErrDiffers = errors.New("something different is already there: use --overwrite to replace it")
	// ErrNoMatch means that Restore was asked for paths that the snapshot lacks.
	ErrNoMatch = errors.New("nothing in the snapshot matches: see its paths with kith ls")
)

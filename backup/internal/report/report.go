// Package report gathers the problems and the progress of a backup or restore from its goroutines.
package report

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// ErrChanging marks a file that was saved as read, although it kept changing.
var ErrChanging = errors.New("it changed while it was read, so the saved copy may be inconsistent")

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

// A Log gathers Problems from many goroutines.
type Log struct {
	mu       sync.Mutex
	problems Problems
}

// Add notes a problem.
func (l *Log) Add(path string, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.problems.Count++
	if l.problems.Count <= maxListed {
		l.problems.List = append(l.problems.List, Problem{path, err})
	}
}

// Result returns the problems, sorted by path. No Add may run beside it.
func (l *Log) Result() Problems {
	slices.SortStableFunc(l.problems.List, func(a, b Problem) int { return strings.Compare(a.Path, b.Path) })
	return l.problems
}

// Progress is how far the work has come. The totals are zero while they are unknown.
type Progress struct {
	Files, Bytes           int64
	TotalFiles, TotalBytes int64
}

const progressInterval = 100 * time.Millisecond

// A Meter counts progress from many goroutines.
type Meter struct {
	Files, Bytes           atomic.Int64
	totalFiles, totalBytes atomic.Int64
}

// SetTotals sets how much there is to do in all.
func (m *Meter) SetTotals(files, bytes int64) {
	m.totalBytes.Store(bytes)
	m.totalFiles.Store(files)
}

func (m *Meter) read() Progress {
	p := Progress{Files: m.Files.Load(), Bytes: m.Bytes.Load()}
	if total := m.totalFiles.Load(); total > 0 {
		p.TotalFiles = max(total, p.Files)
		p.TotalBytes = max(m.totalBytes.Load(), p.Bytes)
	}
	return p
}

// Watch calls report at intervals, and once more from the function that stops it.
func (m *Meter) Watch(report func(Progress)) (stop func()) {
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

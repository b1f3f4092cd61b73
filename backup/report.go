package backup

import (
	"errors"

	"kith/backup/internal/report"
	"kith/backup/internal/restore"
	"kith/backup/internal/save"
)

// The reasons that callers may want to tell apart.
var (
	// ErrEmptySource means that a source is missing, or empty where it had files.
	ErrEmptySource = save.ErrEmptySource
	// ErrChanging marks a file that was saved as read, although it kept changing.
	ErrChanging = report.ErrChanging
	// ErrDiffers marks a path that Restore left alone because something else is there.
	ErrDiffers = restore.ErrDiffers
	// ErrNoMatch means that Restore was asked for paths that the snapshot lacks.
	ErrNoMatch = restore.ErrNoMatch
)

// A Problem is something that went wrong at one path.
type Problem struct {
	Path string // "" if it concerns no one path
	Err  error
}

func (p Problem) Error() string { return report.Problem(p).Error() }

func (p Problem) Unwrap() error { return p.Err }

// Problems counts problems, and lists the first thousand by path.
type Problems struct {
	Count int
	List  []Problem
}

func publicProblems(found report.Problems) Problems {
	problems := Problems{Count: found.Count}
	for _, p := range found.List {
		problems.List = append(problems.List, Problem{p.Path, publicError(p.Err)})
	}
	return problems
}

// publicError gives an error the type that callers know it by. The packages below return
// these three as they are, so no wrapping is lost.
func publicError(err error) error {
	if problem, ok := errors.AsType[report.Problem](err); ok {
		return Problem(problem)
	}
	if source, ok := errors.AsType[*save.SourceError](err); ok {
		return (*SourceError)(source)
	}
	if renamed, ok := errors.AsType[restore.RenamedError](err); ok {
		return RenamedError(renamed)
	}
	return err
}

// Progress is how far a Save or Restore has come. All but folders count as files.
type Progress struct {
	Files, Bytes int64
	// The totals are estimates, and zero while they are unknown.
	TotalFiles, TotalBytes int64
}

func progressTo(watch func(Progress)) func(report.Progress) {
	if watch == nil {
		return nil
	}
	return func(p report.Progress) { watch(Progress(p)) }
}

package device

import (
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/space"
)

// A Reporter receives a job's progress, notices and warnings. It must be safe for concurrent use.
type Reporter func(api.Frame)

// tell sends the user a notice.
func (r Reporter) tell(reason api.Reason) {
	filled := wording.Filled(reason)
	r(api.Frame{Notice: filled.Text, Cause: filled})
}

// warn sends the user a warning: something is wrong, but the job goes on.
func (r Reporter) warn(reason api.Reason) {
	filled := wording.Filled(reason)
	r(api.Frame{Warning: filled.Text, Cause: filled})
}

// problemAt describes what went wrong at a path.
func problemAt(path string, reason api.Reason) api.Problem {
	filled := wording.Filled(reason)
	return api.Problem{Path: api.Text(path), Reason: filled.Text, Cause: filled}
}

func (r Reporter) files(stage api.Stage) func(backup.Progress) {
	return func(p backup.Progress) {
		r(api.Frame{Progress: &api.Progress{Stage: stage, Bytes: p.Bytes, TotalBytes: p.TotalBytes, Files: p.Files, TotalFiles: p.TotalFiles}})
	}
}

// poll reports a stage's bytes whenever they have changed, until stop is called.
func (r Reporter) poll(stage api.Stage, read func() (done, total int64)) (stop func()) {
	var last api.Progress
	tell := func() {
		done, total := read()
		if now := (api.Progress{Stage: stage, Bytes: done, TotalBytes: total}); now != last && done+total > 0 {
			last = now
			r(api.Frame{Progress: &now})
		}
	}
	stopped := make(chan struct{})
	var polling sync.WaitGroup
	polling.Go(func() {
		for {
			select {
			case <-time.After(100 * time.Millisecond):
				tell()
			case <-stopped:
				tell()
				return
			}
		}
	})
	return func() {
		close(stopped)
		polling.Wait()
	}
}

// warnOf passes on the first few of a job's warnings.
func (r Reporter) warnOf(warnings backup.Problems) {
	const shown = 20
	for _, w := range warnings.List[:min(len(warnings.List), shown)] {
		reason := cause.Of(w.Err)
		if w.Path != "" {
			reason = &api.Reason{Code: api.ReasonFileWarning, Path: api.Text(w.Path), Cause: reason}
		}
		r.warn(*reason)
	}
	if warnings.Count > shown {
		r.warn(api.Reason{Code: api.ReasonMoreWarnings, Count: int64(warnings.Count - shown)})
	}
}

func problems(list backup.Problems) []api.Problem {
	out := make([]api.Problem, len(list.List))
	for i, p := range list.List {
		out[i] = api.Problem{Path: api.Text(p.Path), Reason: api.Text(p.Err.Error()), Cause: cause.Of(p.Err)}
	}
	return out
}

func usage(u space.Usage) api.Usage { return api.Usage{Chunks: u.Chunks, Bytes: u.Bytes} }

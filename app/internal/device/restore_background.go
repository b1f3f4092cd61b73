package device

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"reflect"
	"slices"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/journal"
)

const (
	// maxBackground bounds the restores that are left to the daemon, and maxJobProblems the problems
	// that the journal keeps of each.
	maxBackground, maxJobProblems = 16, 20
	// A restore is tried again whenever a member comes online. It is also tried after retrySoon if it
	// stopped with an error or a host that it lacked seems to be on, and otherwise after retryAnyway.
	retrySoon, retryAnyway = 5 * time.Minute, 12 * time.Hour
)

// leaveToDaemon adds the restore to the journal, in place of any that asks for the same.
func (j *restoreJob) leaveToDaemon(ctx context.Context) (api.RestoreResult, error) {
	result := api.RestoreResult{Problems: []api.Problem{}, Background: true}
	if !j.req.Everything { // "latest" must stay the snapshot that it is now.
		result.Snapshot = j.snapshot.ID.String()
		j.req.Snapshot = result.Snapshot
	} else if err := j.checkPlan(ctx); err != nil {
		return result, err
	}
	var full bool
	err := j.journal.Update(func(c *journal.Contents) {
		c.Restores = slices.DeleteFunc(c.Restores, func(other journal.Restore) bool { return other.Ended && sameRequest(other.Request, j.req) })
		known := slices.ContainsFunc(c.Restores, func(other journal.Restore) bool { return sameRequest(other.Request, j.req) })
		full = !known && len(c.Restores) >= maxBackground
		if !known && !full {
			c.Restores = append(c.Restores, journal.Restore{ID: rand.Text(), BackgroundRestore: api.BackgroundRestore{Request: j.req, Since: time.Now(), Result: result}})
		}
	})
	if full {
		return result, api.Errorf(api.Failed, "%d restores are left to the daemon already: wait for those, or end them with `kith restore --cancel`", maxBackground)
	}
	if !j.serving {
		j.report.tell(api.Reason{Code: api.ReasonRestoreNeedsDaemon})
	}
	j.running.wakeUp()
	return result, err
}

// checkPlan refuses a restore of everything that could never find a folder.
func (j *restoreJob) checkPlan(ctx context.Context) error {
	history, silent, err := j.history.current(ctx)
	if err != nil {
		return err
	}
	planned, err := j.plan(history)
	if err == nil && len(planned)+len(silent) == 0 {
		return errNothingToRestore
	}
	return err
}

func sameRequest(a, b api.RestoreRequest) bool {
	if !slices.Equal(a.Include, b.Include) || !slices.Equal(a.Paths, b.Paths) {
		return false
	}
	a.Include, a.Paths = b.Include, b.Paths // An empty list may be nil in just one of them.
	return reflect.DeepEqual(a, b)
}

// CancelBackground ends the restores that were left to the daemon. What they have restored stays.
func (r *Restorer) CancelBackground(context.Context, api.None, Reporter) ([]api.BackgroundRestore, error) {
	var jobs []journal.Restore
	err := r.journal.Update(func(c *journal.Contents) { jobs, c.Restores = c.Restores, nil })
	defer r.running.interrupt()()
	cancelled := []api.BackgroundRestore{}
	for _, job := range jobs {
		cancelled = append(cancelled, job.BackgroundRestore)
		err = errors.Join(err, os.RemoveAll(r.home.Path(stashFolder, job.ID)))
	}
	return cancelled, err
}

// background describes the restores that were left to the daemon.
func (r *Restorer) background() []api.BackgroundRestore {
	r.running.Lock()
	defer r.running.Unlock()
	all := []api.BackgroundRestore{}
	for _, job := range r.journal.Read().Restores {
		if job.ID == r.running.id {
			job.Progress = new(r.running.progress)
		}
		all = append(all, job.BackgroundRestore)
	}
	return all
}

// ServeBackground does the restores that are left to the daemon, until ctx ends. It calls changed
// after each attempt.
func (r *Restorer) ServeBackground(ctx context.Context, report Reporter, changed func()) {
	for ctx.Err() == nil {
		// A restore that is added from now on ends the wait below.
		waiting, wake := context.WithCancel(ctx)
		r.running.Lock()
		r.running.wake = wake
		r.running.Unlock()

		online, patience := r.members.online(), time.Duration(0)
		for _, job := range r.journal.Read().Restores {
			if job.Ended {
				continue
			}
			if after := r.attemptInBackground(ctx, job, report); after > 0 && (patience == 0 || after < patience) {
				patience = after
			}
			changed()
		}
		if patience == 0 {
			<-waiting.Done()
		} else {
			timer := time.AfterFunc(patience, wake)
			_ = r.awaitNewcomer(waiting, online) // However the wait ends, it is time to try again.
			timer.Stop()
		}
		wake()
	}
}

// attemptInBackground makes one attempt, and returns how soon to make the next at the latest, or zero for never.
func (r *Restorer) attemptInBackground(ctx context.Context, job journal.Restore, report Reporter) time.Duration {
	ctx, stop := r.running.start(ctx, job)
	defer stop()
	if _, wanted := r.backgroundJob(job.ID); !wanted || ctx.Err() != nil { // It was cancelled, or has to give way.
		return 0
	}
	j := &restoreJob{Restorer: r, req: job.Request, stashDir: r.home.Path(stashFolder, job.ID), earlier: job.Result.Folders,
		background: true, id: job.ID, since: job.Since}
	j.report = func(f api.Frame) {
		if f.Progress != nil && f.Progress.Stage == api.Restoring {
			r.running.Lock()
			defer r.running.Unlock()
			r.running.progress = *f.Progress
		}
		report(f)
	}
	var result api.RestoreResult
	var err error
	if !j.req.Everything {
		j.snapshot, err = r.history.find(ctx, j.req.Snapshot, j.report)
	}
	if err == nil {
		result, err = j.attempt(ctx)
	}
	if ctx.Err() != nil {
		return 0
	}
	return j.recordAttempt(job, result, err)
}

// recordAttempt puts the outcome of an attempt in the journal, and returns how soon to make the next.
func (j *restoreJob) recordAttempt(job journal.Restore, result api.RestoreResult, err error) time.Duration {
	ended := err == nil && len(result.WaitingFor) == 0
	if ended {
		// Folders that were complete before this attempt have left their problems in the last result.
		for _, problem := range job.Result.Problems {
			known := slices.ContainsFunc(result.Problems, func(p api.Problem) bool { return p.Path == problem.Path })
			if !known && result.Differing > 0 && problem.Cause != nil && problem.Cause.Code == api.ReasonFileDiffers {
				result.Problems = append(result.Problems, problem)
			}
		}
		j.noteEnd(result)
		_ = os.RemoveAll(j.stashDir) // What is left goes when the device is next opened.
	}
	result.Background = true
	result.Problems = result.Problems[:min(len(result.Problems), maxJobProblems)]
	j.changeJob(func(job *journal.Restore) {
		if len(result.Folders) == 0 {
			result.Folders = job.Result.Folders
		}
		job.Result, job.Ended, job.Failure = result, ended, nil
		if len(result.WaitingFor) == 0 {
			job.Failure = cause.Of(err)
		}
	})
	if ended && result.Failed == 0 {
		j.journal.remember(func(c *journal.Contents) {
			c.Restores = slices.DeleteFunc(c.Restores, func(other journal.Restore) bool { return other.ID == j.id })
		})
	}
	online := api.Texts(j.members.namesOf(j.members.online()))
	switch {
	case ended:
		return 0
	case err != nil || slices.ContainsFunc(result.WaitingFor, func(name api.Text) bool { return slices.Contains(online, name) }):
		return retrySoon
	}
	return retryAnyway
}

func (r *Restorer) backgroundJob(id string) (journal.Restore, bool) {
	jobs := r.journal.Read().Restores
	if i := slices.IndexFunc(jobs, func(job journal.Restore) bool { return job.ID == id }); i >= 0 {
		return jobs[i], true
	}
	return journal.Restore{}, false
}

func (j *restoreJob) changeJob(change func(*journal.Restore)) {
	j.journal.remember(func(c *journal.Contents) {
		for i := range c.Restores {
			if c.Restores[i].ID == j.id {
				change(&c.Restores[i])
			}
		}
	})
}

// checkpoint remembers how far a restore that was left to the daemon has come with its folders.
func (j *restoreJob) checkpoint(sofar api.RestoreResult) {
	if !j.background {
		return
	}
	j.changeJob(func(job *journal.Restore) {
		job.Result.Folders = sofar.Folders
		job.Result.TotalFiles, job.Result.TotalBytes = sofar.TotalFiles, sofar.TotalBytes
	})
}

// isGivenUp reports whether the user has chosen to do without a folder since the restore was left to the daemon.
func (j *restoreJob) isGivenUp(f *plannedFolder) bool {
	job, _ := j.backgroundJob(j.id)
	return f.holder == j.keys.ID() && slices.Contains(job.GivenUp, api.Text(f.home))
}

// dropLeftStashes deletes the stashes of restores that have ended. No restore may be running.
func (r *Restorer) dropLeftStashes() {
	entries, _ := os.ReadDir(r.home.Path(stashFolder)) // Mostly there is no such folder.
	for _, entry := range entries {
		if job, wanted := r.backgroundJob(entry.Name()); !wanted || job.Ended {
			_ = os.RemoveAll(r.home.Path(stashFolder, entry.Name())) // The next start tries again.
		}
	}
}

// restoreReminders returns what a status says of the restores that were left to the daemon.
func restoreReminders(jobs []journal.Restore, serving bool) (reasons []api.Reason) {
	for _, job := range jobs {
		result := job.Result
		if job.Ended {
			reasons = append(reasons, api.Reason{Code: api.ReasonRestoreIncomplete, Count: int64(result.Failed), Total: int64(result.Differing)})
			continue
		}
		reasons = append(reasons, api.Reason{Code: api.ReasonRestorePending, Count: result.Files, Total: result.TotalFiles, Bytes: result.Bytes,
			Names: result.WaitingFor, Cause: job.Failure})
	}
	if !serving && slices.ContainsFunc(jobs, func(job journal.Restore) bool { return !job.Ended }) {
		reasons = append(reasons, api.Reason{Code: api.ReasonRestoreNeedsDaemon})
	}
	return reasons
}

// beingRestored returns the IDs of the snapshots that the daemon is restoring, which retention must keep.
func beingRestored(jobs []journal.Restore) (ids []string) {
	for _, job := range jobs {
		if job.Ended {
			continue
		}
		ids = append(ids, job.Request.Snapshot)
		for _, folder := range job.Result.Folders {
			ids = append(ids, folder.Snapshot)
		}
	}
	return ids
}

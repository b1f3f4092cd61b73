package device

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/lossguard"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

const (
	// waitRedial is how often a waiting restore calls the hosts that are away.
	waitRedial = 15 * time.Second
	// stashFolder is where in the home each restore that waits has its stash.
	stashFolder = "restoring"
)

// A Restorer writes snapshots back to the disk.
type Restorer struct {
	home     home.Dir
	keys     *crypto.Device
	settings func() *settings.Settings
	serving  bool
	node     *p2p.Node

	journal   *recorder
	members   *directory
	history   *histories
	saved     *savedSettings
	inherited *inheritedFolders
	passes    *passes

	running runningRestore
}

// A restoreJob is one restore, which may take several attempts as hosts come and go.
type restoreJob struct {
	*Restorer
	req    api.RestoreRequest
	report Reporter
	// snapshot is the one that the request names, unless it is for everything.
	snapshot catalog.Snapshot
	// stashDir is set for a restore that waits for hosts.
	stashDir string
	// earlier are the folders as the last attempt left them.
	earlier []api.RestoredFolder

	// These are set for a restore that was left to the daemon.
	background bool
	id         string
	// since is when it was asked for. It overwrites nothing that has changed after that.
	since time.Time
}

func checkRestore(req api.RestoreRequest) error {
	switch {
	case req.InPlace == (req.Target != "") || !req.InPlace && !filepath.IsAbs(string(req.Target)):
		return api.Errorf(api.BadRequest, "say where to restore to: give either --target or --in-place")
	case req.InPlace && len(req.Include) > 0 && !req.Everything:
		return api.Errorf(api.BadRequest, "--in-place takes exact paths, not patterns: name them with --path")
	case req.Everything && (req.Snapshot != "" || len(req.Include)+len(req.Paths) > 0):
		return api.Errorf(api.BadRequest, "--everything restores the newest snapshot of every folder, so it takes no snapshot, --include or --path")
	case req.Device != "" && !req.Everything:
		return api.Errorf(api.BadRequest, "--device narrows --everything: give both, or name a snapshot")
	case req.Background && (req.DryRun || req.Wait):
		return api.Errorf(api.BadRequest, "--background goes with neither --dry-run nor --wait")
	}
	return nil
}

// Restore restores all that it can, and names the rest.
func (r *Restorer) Restore(ctx context.Context, req api.RestoreRequest, report Reporter) (result api.RestoreResult, err error) {
	if err := checkRestore(req); err != nil {
		return result, err
	}
	j := &restoreJob{Restorer: r, req: req, report: report}
	if !req.Everything {
		if j.snapshot, err = r.history.find(ctx, req.Snapshot, report); err != nil {
			return result, err
		}
	}
	if strings.EqualFold(req.Snapshot, "latest") {
		r.noteWhatLatestLacks(j.snapshot, report)
	}
	if req.Background {
		return j.leaveToDaemon(ctx)
	}
	if req.Wait && !req.DryRun {
		j.stashDir = r.home.Path(stashFolder, rand.Text())
		defer os.RemoveAll(j.stashDir)
	}
	for {
		online := r.members.online()
		result, err := j.attempt(ctx)
		away := result.WaitingFor
		if !req.Wait && err != nil && len(away) > 0 {
			return result, api.Errorf(api.Offline, "%w", err)
		}
		if !req.Wait || len(away) == 0 {
			if err == nil && !req.DryRun {
				j.noteEnd(result)
			}
			return result, err
		}
		report.tell(api.Reason{Code: api.ReasonWaitingForHosts, Names: away})
		if err := r.awaitNewcomer(ctx, online); err != nil {
			return result, err
		}
	}
}

// attempt restores what the hosts that are on can give. Its result names the hosts to wait for, even with an error.
func (j *restoreJob) attempt(ctx context.Context) (result api.RestoreResult, err error) {
	if !j.background && !j.req.DryRun {
		defer j.running.interrupt()()
	}
	from := j.newSources()
	before, _ := j.saved.catalogs.Settings(j.keys.ID()) // The restore reports it if they cannot be read.
	if j.req.Everything {
		result, err = j.restoreEverything(ctx, from)
		if len(result.Folders) > 0 {
			j.earlier = result.Folders
		}
	} else {
		result, err = j.restoreSnapshot(ctx, from)
	}
	if away := awayFor(err); len(away) > 0 {
		result.WaitingFor = api.Texts(away)
	}
	if after, _ := j.saved.catalogs.Settings(j.keys.ID()); !slices.Equal(before, after) {
		j.passes.sendCatalog(ctx)
	}
	if from.stash == nil || len(result.WaitingFor) == 0 || ctx.Err() != nil {
		return result, err
	}
	var stashErr error
	switch whole := len(j.req.Include)+len(j.req.Paths) == 0; {
	case from.listingMissing.Load() && whole:
		stashErr = from.keepAllClaimed(ctx, j.passes)
	case !from.listingMissing.Load() && err == nil:
		stashErr = from.stash.DropUnwanted()
	}
	if stashErr != nil && ctx.Err() == nil {
		j.report.warn(api.Reason{Code: api.ReasonNotStashed, Cause: cause.Of(stashErr)})
	}
	return result, err
}

// awayFor returns the hosts that may have what an error says is missing.
func awayFor(err error) []string {
	if unavailable, ok := errors.AsType[*p2p.UnavailableError](err); ok {
		return unavailable.Offline
	}
	return nil
}

// options returns those that are the same for every kind of restore.
func (j *restoreJob) options() backup.RestoreOptions {
	options := backup.RestoreOptions{Overwrite: j.req.Overwrite, DryRun: j.req.DryRun, Secrets: secretsOf(j.node, j.keys), Progress: j.report.files(api.Restoring)}
	if j.req.DryRun {
		options.Changed = func(path string, bytes int64) {
			j.report.tell(api.Reason{Code: api.ReasonWouldWrite, Path: api.Text(path), Bytes: bytes})
		}
	}
	return options
}

// noteEnd adds a restore that has ended to the journal.
func (j *restoreJob) noteEnd(result api.RestoreResult) {
	done := api.Reason{Code: api.ReasonRestoredEverything, Count: result.Files, Bytes: result.Bytes, Total: int64(len(result.Folders))}
	if !j.req.Everything {
		j.noteSeen(j.snapshot)
		done = api.Reason{Code: api.ReasonRestored, Count: result.Files, Bytes: result.Bytes, Snapshot: result.Snapshot}
	}
	j.journal.note(api.Happening{Kind: "restore", Failed: result.Failed > result.Differing, Problems: result.Problems, Cause: &done})
}

// noteSeen ends the reminder of a snapshot that turned up late.
func (r *Restorer) noteSeen(s catalog.Snapshot) {
	r.journal.remember(func(c *journal.Contents) {
		c.Guard.Release(func(h lossguard.Hold) bool {
			return h.Loss.Code == api.ReasonLateSnapshot && h.Loss.Snapshot == s.ID.String()
		})
	})
}

// awaitNewcomer returns when a member comes online: one that is not in known, or one that goes away
// and comes back.
func (r *Restorer) awaitNewcomer(ctx context.Context, known []crypto.DeviceID) error {
	for ctx.Err() == nil {
		changed, online := r.node.Changed(), r.members.online()
		if slices.ContainsFunc(online, func(device crypto.DeviceID) bool { return !slices.Contains(known, device) }) {
			return nil
		}
		known = online
		select {
		case <-changed:
		case <-time.After(waitRedial):
			r.node.FetchCatalogs(ctx) // It dials the owner's hosts, neighbours or not.
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func addRestored(result *api.RestoreResult, r backup.Restored) {
	result.Files += r.Files
	result.Bytes += r.Bytes
	result.Present += r.Present
	result.Failed += r.Failed.Count
	result.Problems = append(result.Problems, problems(r.Failed)...)
	for _, failure := range r.Failed.List {
		if errors.Is(failure.Err, backup.ErrDiffers) {
			result.Differing++
		}
		result.WaitingFor = append(result.WaitingFor, api.Texts(awayFor(failure.Err))...)
	}
	slices.Sort(result.WaitingFor)
	result.WaitingFor = slices.Compact(result.WaitingFor)
}

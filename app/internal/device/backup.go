package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/kit"
	"kith/app/internal/lossguard"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/backupext"
	"kith/internal/redundancy"
	"kith/p2p"
)

// maxParents bounds the earlier snapshots in which a backup looks for unchanged files.
const maxParents = 8

// Backups takes snapshots.
type Backups struct {
	home     home.Dir
	keys     *crypto.Device
	settings func() *settings.Settings
	catalogs *catalog.Store
	private  *space.Private
	node     *p2p.Node
	deciding *sync.Mutex
	// firstPart is the length of the first part of a long backup.
	firstPart time.Duration

	journal   *recorder
	history   *histories
	saved     *savedSettings
	inherited *inheritedFolders
	releaser  *releaser
	passes    *passes
	contents  *contents
	folders   *Folders
	retainer  *retainer
	judge     *judge
	drills    *Drills
	sender    *Sender
}

// A backupJob is one backup command. It makes one snapshot, or one for each group
// of configured folders.
type backupJob struct {
	*Backups
	req    api.BackupRequest
	report Reporter
	pass   *p2p.Pass
	result api.BackupResult
	// savedFolder says that some configured folder was saved. Only then is retention applied.
	savedFolder bool
	// partLength is how long the next part may read each source. madePart says that the last snapshot was a part.
	partLength time.Duration
	madePart   bool
}

// Backup takes a snapshot of the request's paths or stream, or else of all the
// configured folders, and gets it its copies.
func (b *Backups) Backup(ctx context.Context, req api.BackupRequest, stream io.Reader, report Reporter) (api.BackupResult, error) {
	if len(req.Paths) == 0 && req.StreamName == "" {
		if len(b.settings().Folders) == 0 {
			return api.BackupResult{}, wording.Error(api.BadRequest, api.Reason{Code: api.ReasonNothingToBackUp})
		}
		return b.BackupFolders(ctx, req, b.settings().Folders, report)
	}
	options := backup.SaveOptions{StreamName: string(req.StreamName)}
	for _, path := range api.Strings(req.Paths) {
		if !filepath.IsAbs(path) || req.StreamName != "" {
			return api.BackupResult{}, api.Errorf(api.BadRequest, "back up either absolute paths or a stream")
		}
		options.Paths = append(options.Paths, filepath.Clean(path))
	}
	slices.Sort(options.Paths)
	options.Paths = slices.Compact(options.Paths)
	if req.StreamName != "" {
		options.Stream = stream
	}
	unrestored, err := b.inherited.unrestored()
	if err != nil {
		return api.BackupResult{}, err
	}
	if i := slices.IndexFunc(unrestored, func(r api.Reason) bool { return slices.Contains(options.Paths, string(r.Path)) }); i >= 0 {
		return api.BackupResult{}, wording.Error(api.Failed, unrestored[i])
	}
	return b.runBackup(ctx, req, report, func(ctx context.Context, j *backupJob) error {
		err := j.snapshot(ctx, options)
		for err == nil && j.madePart {
			if err = j.sendParts(ctx); err == nil {
				err = j.snapshot(ctx, options)
			}
		}
		j.noteOutcome(ctx, []string{""}, err)
		return err
	})
}

func (b *Backups) runBackup(ctx context.Context, req api.BackupRequest, report Reporter, take func(context.Context, *backupJob) error) (api.BackupResult, error) {
	j := &backupJob{Backups: b, req: req, report: report, partLength: b.firstPart, result: api.BackupResult{Snapshots: []string{}, Problems: []api.Problem{}}}
	if req.DryRun {
		err := take(ctx, j)
		return j.result, err
	}
	err := b.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		j.pass = pass
		if err := take(ctx, j); err != nil {
			return err
		}
		b.saved.saveOrWarn(report)
		j.freeUnneeded(ctx) // First, so that an abandoned backup's leftovers are not sent.
		if !req.NoWait {
			if err := b.sender.sendOwed(ctx, pass); err != nil {
				return err
			}
		}
		j.forgetParts(ctx)
		j.applyRetention(ctx)
		pass.Commit(ctx)
		if !req.NoWait && j.result.Forgotten > 0 { // The snapshots that failed a drill may be gone now.
			if err := b.drills.repeatIfMended(ctx, report); err != nil {
				return err
			}
		}
		j.result.PushResult, err = b.judge.pushResult(pass)
		j.warnOfLosses()
		return errors.Join(err, ctx.Err())
	})
	return j.result, err
}

// applyRetention only warns, as the backup has succeeded whatever comes of it.
func (j *backupJob) applyRetention(ctx context.Context) {
	if !j.savedFolder {
		return
	}
	j.pass.Commit(ctx) // A copy counts only once its host has the record.
	var err error
	if j.result.Forgotten, err = j.retain(ctx); err != nil && ctx.Err() == nil {
		j.report.warn(api.Reason{Code: api.ReasonNotForgotten, Cause: cause.Of(err)})
	}
	if j.result.Forgotten > 0 {
		j.freeUnneeded(ctx)
	}
}

func (j *backupJob) freeUnneeded(ctx context.Context) {
	if _, err := j.releaser.freeUnneeded(ctx); err != nil && ctx.Err() == nil {
		j.report.warn(api.Reason{Code: api.ReasonSpaceNotFreed, Cause: cause.Of(err)})
	}
}

// noteOutcome keeps, for status, why the backup of some folders failed.
func (j *backupJob) noteOutcome(ctx context.Context, folders []string, err error) {
	if ctx.Err() != nil || j.req.DryRun {
		return
	}
	if err != nil {
		j.journal.note(api.Happening{Kind: "backup", Failed: true, Cause: &api.Reason{Code: api.ReasonBackupFailed, Cause: cause.Of(err)}})
	}
	j.journal.remember(func(c *journal.Contents) {
		for _, folder := range folders {
			delete(c.Failures, folder)
			if err != nil {
				c.Failures[folder] = api.Error{Code: failureCode(folder, err), Message: api.Text(err.Error()), Cause: cause.Of(err)}
			}
		}
		if err == nil {
			delete(c.Failures, "")
		}
	})
}

func failureCode(folder string, err error) api.Code {
	if errors.Is(err, backup.ErrEmptySource) {
		if _, missing := os.Stat(folder); missing == nil {
			return api.Emptied
		}
	}
	return api.CodeOf(err)
}

// runSpace is a run of the private space, whose chunks may by now be only on hosts.
type runSpace struct {
	*space.Run
	backup.Source
	backupext.Save
}

// snapshot encrypts the sources into the private space while the pass sends the chunks to hosts. It
// records the snapshot only once all its chunks are on the disk.
func (j *backupJob) snapshot(ctx context.Context, options backup.SaveOptions) error {
	j.madePart = false
	history, err := j.history.local()
	if err != nil {
		return err
	}
	contents := catalog.Contents{UnixNano: time.Now().UnixNano(), Machine: j.settings().Name, Paths: sourceNames(options)}
	inherited, err := j.saved.inherited()
	if err != nil {
		return err
	}
	j.fillOptions(&options, inherited.WithPathsNow(keptBy(history, j.keys.ID())), contents.Paths)
	kits := &kitFinder{owner: j.keys.Certificate().Owner}
	extension := backupext.Save{PathNow: inherited.AnyPathNow, LeaveOut: kits.leaveOut, ReadAgain: kit.MayBeNamed}
	if j.req.DryRun {
		options.Changed = func(path string, bytes int64) {
			j.report.tell(api.Reason{Code: api.ReasonWouldRead, Path: api.Text(path), Bytes: bytes})
		}
		saved, err := j.count(ctx, options, extension)
		j.add(saved, 0)
		return err
	}

	j.contents.weigh.Store(new(func(ctx context.Context) (backup.Saved, error) {
		quiet := options
		quiet.Progress = nil
		return j.count(ctx, quiet, extension)
	}))
	defer j.contents.weigh.Store(nil)
	made := lossguard.Backup{Mounted: lossguard.Mounted(), AllowEmpty: j.req.AllowEmpty}
	run := j.private.Begin(j.pass.Reliable)
	defer run.Close()
	pushCtx, stopPushing := context.WithCancel(ctx)
	var pushing errgroup.Group
	defer func() {
		stopPushing()
		_ = pushing.Wait() // The ledger still lists what was not sent, for a later push.
	}()
	part := &partTimer{length: j.partLength, began: map[string]time.Time{}}
	withParts := extension // The count that is made meanwhile must not postpone anything.
	if !j.node.Alone() {
		feed := run.Feed()
		withParts.Postpones = func(source string) bool { return feed.Headroom() > 0 && part.isOver(source) }
		pushing.Go(func() error { return j.pass.Stream(pushCtx, feed) })
	}
	saved, err := backup.Save(ctx, runSpace{run, j.node.Source(nil), withParts}, options)
	if err != nil {
		return err
	}
	added, err := run.Flush()
	if err != nil {
		return err
	}
	if part.postponed > 0 {
		err = j.recordPart(run, contents, saved, added, part.postponed)
		_ = pushing.Wait() // sendParts tries again.
		return cmp.Or(err, ctx.Err())
	}
	if made.Snapshot, err = j.record(run, contents, saved); err != nil {
		return err
	}
	j.add(saved, added)
	kits.tell(j.journal, j.report)
	made.Omitted, made.OmittedInFull = j.omitted(options, saved)
	j.checkForLoss(ctx, made)
	if !j.req.NoWait {
		_ = pushing.Wait() // sendOwed tries again, and reports a failure that lasts.
	}
	return ctx.Err()
}

// count finds out what a backup would read, and saves nothing.
func (b *Backups) count(ctx context.Context, options backup.SaveOptions, extension backupext.Save) (backup.Saved, error) {
	options.DryRun = true
	run := b.private.Begin(func(e space.Entry) bool { return redundancy.Readable(redundancy.Devices(e.Holders)) })
	defer run.Close()
	return backup.Save(ctx, runSpace{run, b.node.Source(nil), extension}, options)
}

func sourceNames(options backup.SaveOptions) (names [][]byte) {
	for _, path := range options.Paths {
		names = append(names, []byte(path))
	}
	if options.StreamName != "" {
		names = append(names, []byte(options.StreamName))
	}
	return names
}

// fillOptions sets the options that are the same for every kind of backup.
func (j *backupJob) fillOptions(options *backup.SaveOptions, kept []catalog.Snapshot, sources [][]byte) {
	options.Secrets = secretsOf(j.node, j.keys)
	options.Index = j.home.Path("fingerprints.db")
	options.LeaveOut = j.homePaths()
	options.Exclude = api.Strings(j.req.Exclude)
	options.OneFileSystem = j.req.OneFileSystem
	options.Unshared = j.req.Unshared
	options.AllowEmpty = j.req.AllowEmpty
	options.DryRun = j.req.DryRun
	options.Progress = j.report.files(api.Reading)
	for _, folder := range j.settings().Folders { // An unshared folder stays so in a backup by path too.
		if folder.Options.Unshared {
			options.UnsharedPaths = append(options.UnsharedPaths, folder.Path)
		}
	}
	options.Parents, _ = rootsOf(parents(kept, sources)...) // Without parents, every file is read.
}

// homePaths returns kith's own folders, which a backup leaves out: the home, and the target of a
// space that is a link to another disk.
func (b *Backups) homePaths() []string {
	paths := []string{string(b.home)}
	for _, name := range []string{"private", "public"} {
		if target, err := filepath.EvalSymlinks(b.home.Path(name)); err == nil && target != b.home.Path(name) {
			paths = append(paths, target)
		}
	}
	return paths
}

// parents returns, newest first, the last snapshot of each source and the last of all.
func parents(snapshots []catalog.Snapshot, sources [][]byte) (picked []catalog.Snapshot) {
	sources = slices.Clone(sources)
	for _, s := range slices.Backward(snapshots) {
		before := len(sources)
		sources = slices.DeleteFunc(sources, func(source []byte) bool { return covers(s, string(source)) })
		if len(sources) < before || len(picked) == 0 {
			picked = append(picked, s)
		}
		if len(sources) == 0 || len(picked) == maxParents {
			break
		}
	}
	return picked
}

func covers(s catalog.Snapshot, source string) bool {
	return slices.ContainsFunc(s.Paths, func(path []byte) bool { return string(path) == source })
}

func (j *backupJob) record(run *space.Run, contents catalog.Contents, saved backup.Saved) (id catalog.RecordID, err error) {
	contents.Skipped = int64(saved.Skipped.Count)
	if id, err = j.addSnapshot(run, contents, saved); err != nil {
		return id, err
	}
	j.result.Snapshot = id.String()
	j.result.Snapshots = append(j.result.Snapshots, id.String())
	j.journal.note(api.Happening{Kind: "backup", Problems: problems(saved.Skipped),
		Cause: &api.Reason{Code: api.ReasonBackedUp, Snapshot: id.String(), Count: saved.Files, Bytes: saved.Bytes, Total: contents.Skipped}})
	return id, nil
}

func (j *backupJob) addSnapshot(run *space.Run, contents catalog.Contents, saved backup.Saved) (id catalog.RecordID, err error) {
	contents.Files, contents.Bytes = saved.Files, saved.Bytes
	if contents.Root, err = saved.Root.MarshalBinary(); err != nil {
		return id, err
	}
	history, err := j.history.local()
	if err != nil {
		return id, err
	}
	if id, err = j.catalogs.AddSnapshot(contents, history); err != nil {
		return id, fmt.Errorf("recording the snapshot: %w", err)
	}
	_ = run.Recorded() // If this fails, the next backup only looks for leftovers in vain.
	return id, nil
}

func (j *backupJob) add(saved backup.Saved, added int64) {
	r := &j.result
	r.Files += saved.Files
	r.Bytes += saved.Bytes
	r.AddedBytes += added
	r.ReadFiles += saved.ReadFiles
	r.ReadBytes += saved.ReadBytes
	r.Skipped += saved.Skipped.Count
	r.Problems = append(r.Problems, problems(saved.Skipped)...)
	j.report.warnOf(saved.Warnings)
}

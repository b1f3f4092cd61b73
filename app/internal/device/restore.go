package device

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/lossguard"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// waitRedial is how often a waiting restore calls the hosts that are away.
const waitRedial = 15 * time.Second

// A Restorer writes snapshots back to the disk.
type Restorer struct {
	keys *crypto.Device
	node *p2p.Node

	journal *recorder
	members *directory
	history *histories
}

// Restore restores all that it can, and names the rest.
func (r *Restorer) Restore(ctx context.Context, req api.RestoreRequest, report Reporter) (api.RestoreResult, error) {
	if req.InPlace == (req.Target != "") || !req.InPlace && !filepath.IsAbs(string(req.Target)) {
		return api.RestoreResult{}, api.Errorf(api.BadRequest, "say where to restore to: give either --target or --in-place")
	}
	s, err := r.history.find(ctx, req.Snapshot, report)
	if err != nil {
		return api.RestoreResult{}, err
	}
	if strings.EqualFold(req.Snapshot, "latest") {
		r.noteWhatLatestLacks(s, report)
	}
	for {
		online := r.members.online()
		result, err := r.restoreOnce(ctx, s, req, report)
		away := api.Strings(result.WaitingFor)
		if unavailable, ok := errors.AsType[*p2p.UnavailableError](err); ok {
			away = unavailable.Offline
		}
		if !req.Wait && err != nil && len(away) > 0 {
			return result, api.Errorf(api.Offline, "%w", err)
		}
		if !req.Wait || len(away) == 0 {
			if err == nil && !req.DryRun {
				r.noteSeen(s)
				r.journal.note(api.Happening{Kind: "restore", Failed: result.Failed > result.Differing, Problems: result.Problems,
					Cause: &api.Reason{Code: api.ReasonRestored, Count: result.Files, Bytes: result.Bytes, Snapshot: s.ID.String()}})
			}
			return result, err
		}
		report.tell(api.Reason{Code: api.ReasonWaitingForHosts, Names: api.Texts(away)})
		if err := r.awaitNewcomer(ctx, online); err != nil {
			return result, err
		}
	}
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

func (r *Restorer) restoreOnce(ctx context.Context, s catalog.Snapshot, req api.RestoreRequest, report Reporter) (api.RestoreResult, error) {
	result := api.RestoreResult{Snapshot: s.ID.String(), Problems: []api.Problem{}}
	var told sync.Map
	source := r.node.Source(func(host crypto.DeviceID, _ crypto.ID) {
		if _, again := told.LoadOrStore(host, true); !again {
			report.warn(api.Reason{Code: api.ReasonWrongChunk, Names: []api.Text{api.Text(r.members.nameOf(host))}})
		}
	})
	roots, err := rootsOf(s)
	if err != nil {
		return result, err
	}
	options := backup.RestoreOptions{Target: string(req.Target), Include: api.Strings(req.Include), Paths: api.Strings(req.Paths),
		Overwrite: req.Overwrite, DryRun: req.DryRun, Secrets: secretsOf(r.node, r.keys), Progress: report.files(api.Restoring)}
	if options.Paths, err = locateAll(ctx, source, s, options.Paths); err != nil {
		return result, err
	}
	if req.DryRun {
		options.Changed = func(path string, bytes int64) {
			report.tell(api.Reason{Code: api.ReasonWouldWrite, Path: api.Text(path), Bytes: bytes})
		}
	}
	runs := []backup.RestoreOptions{options}
	if req.InPlace {
		if runs, err = inPlace(ctx, source, s, options); err != nil {
			return result, err
		}
	}
	for _, run := range runs {
		restored, err := backup.Restore(ctx, source, roots[0], run)
		if err != nil {
			return result, err
		}
		addRestored(&result, restored)
		report.warnOf(restored.Warnings)
	}
	return result, nil
}

// locateAll turns what the user typed into paths in the snapshot. It refuses a path that the
// snapshot lacks, which would go unnoticed if the others were restored.
func locateAll(ctx context.Context, source backup.Source, s catalog.Snapshot, paths []string) (inside []string, err error) {
	if len(paths) == 0 {
		return nil, nil
	}
	tree, err := open(ctx, source, s)
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		found := locate(tree, path)
		// A listing that cannot be read is for the restore to report.
		if _, err := tree.Stat(ctx, found); errors.Is(err, fs.ErrNotExist) {
			return nil, notInSnapshot(path)
		}
		inside = append(inside, found)
	}
	return inside, nil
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
		} else if unavailable, ok := errors.AsType[*p2p.UnavailableError](failure.Err); ok {
			result.WaitingFor = append(result.WaitingFor, api.Texts(unavailable.Offline)...)
		}
	}
	slices.Sort(result.WaitingFor)
	result.WaitingFor = slices.Compact(result.WaitingFor)
}

// inPlace plans one restore for each source that is wanted, into the folder above it.
func inPlace(ctx context.Context, source backup.Source, s catalog.Snapshot, options backup.RestoreOptions) (runs []backup.RestoreOptions, err error) {
	if len(options.Include) > 0 {
		return nil, api.Errorf(api.BadRequest, "--in-place takes exact paths, not patterns: name them with --path")
	}
	tree, err := open(ctx, source, s)
	if err != nil {
		return nil, err
	}
	for _, origin := range tree.Origins() {
		run := options
		run.Paths = []string{origin.Path}
		if len(options.Paths) > 0 {
			run.Paths = nil
			for _, path := range options.Paths {
				if path == origin.Path || strings.HasPrefix(path, origin.Path+"/") {
					run.Paths = append(run.Paths, path)
				}
			}
		}
		if len(run.Paths) == 0 {
			continue
		}
		var ok bool
		if run.Target, ok = strings.CutSuffix(origin.OnDisk, filepath.FromSlash(origin.Path)); !ok || !filepath.IsAbs(run.Target) {
			return nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonNoPlace, Path: api.Text(origin.Path)})
		}
		// A source that is a link was followed, and restoring would put a folder in the link's place.
		if target, err := os.Readlink(origin.OnDisk); err == nil {
			return nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonPlaceIsLink, Path: api.Text(origin.OnDisk), Names: []api.Text{api.Text(target)}})
		}
		runs = append(runs, run)
	}
	if len(runs) == 0 {
		return nil, backup.ErrNoMatch
	}
	return runs, nil
}

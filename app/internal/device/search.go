package device

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"iter"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"golang.org/x/text/unicode/norm"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
)

func inSnapshot(e backup.Entry, s catalog.Snapshot) api.Entry {
	entry := describeEntry(e)
	entry.Snapshot, entry.SnapshotTime = s.ID.String(), s.Time()
	return entry
}

// seriesOf is the same for one device's snapshots of one set of folders.
func seriesOf(s catalog.Snapshot) string {
	return s.Device.String() + string(bytes.Join(s.Paths, []byte{0}))
}

// fold lets a name match however it is capitalised and its accents are encoded.
func fold(name string) string { return strings.ToLower(norm.NFC.String(name)) }

func matcher(pattern string) (func(backup.Entry) bool, error) {
	pattern = fold(pattern)
	if !strings.ContainsAny(pattern, "*?[/") {
		return func(e backup.Entry) bool { return strings.Contains(fold(e.Name()), pattern) }, nil
	}
	if !doublestar.ValidatePattern(pattern) {
		return nil, wording.Error(api.BadRequest, api.Reason{Code: api.ReasonBadSearch, Names: []api.Text{api.Text(pattern)}})
	}
	pattern = "**/" + strings.Trim(pattern, "/")
	return func(e backup.Entry) bool { return doublestar.MatchUnvalidated(pattern, fold(e.Path)) }, nil
}

// Find sends the entries that match. Across all snapshots it sends each version
// once, with the first snapshot that has it, and reads only what changed.
func (b *Browser) Find(ctx context.Context, req api.FindRequest, report Reporter, send func([]api.Entry) error) error {
	matches, err := matcher(string(req.Pattern))
	if err != nil {
		return err
	}
	snapshots, err := b.searched(ctx, req.Snapshot, report)
	if err != nil {
		return err
	}
	source, previous := b.node.Source(nil), map[string]*backup.Snapshot{}
	var failures []error
	for _, s := range snapshots {
		series := seriesOf(s)
		tree, err := open(ctx, source, s)
		if err == nil {
			err = inPages(newIn(ctx, previous[series], tree), func(e backup.Entry) (api.Entry, bool) {
				return inSnapshot(e, s), matches(e)
			}, send)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		previous[series] = tree
		if err != nil {
			failures = append(failures, cause.Wrap(err, api.Reason{Code: api.ReasonPartlySearched, Snapshot: s.ID.String()}))
			previous[series] = nil
		}
	}
	return errors.Join(failures[:min(len(failures), 3)]...)
}

// searched returns the named snapshot, or all.
func (b *Browser) searched(ctx context.Context, name string, report Reporter) ([]catalog.Snapshot, error) {
	if name != "" {
		s, err := b.history.find(ctx, name, report)
		return []catalog.Snapshot{s}, err
	}
	history, err := b.history.currentOrWarn(ctx, report)
	return live(history), err
}

// newIn yields the entries of after whose content before lacks.
func newIn(ctx context.Context, before, after *backup.Snapshot) iter.Seq2[backup.Entry, error] {
	if before == nil {
		return after.Walk(ctx, "")
	}
	return func(yield func(backup.Entry, error) bool) {
		for c, err := range before.Diff(ctx, after) {
			if err != nil {
				yield(backup.Entry{}, err)
				return
			}
			if c.After != nil && (c.Before == nil || !sameVersion(*c.Before, *c.After)) && !yield(*c.After, nil) {
				return
			}
		}
	}
}

func sameVersion(a, b backup.Entry) bool { return a.SameContent(b) || a.Mode.IsDir() && b.Mode.IsDir() }

// History lists a file's versions, oldest first, each with the first snapshot that has it.
func (b *Browser) History(ctx context.Context, req api.HistoryRequest, report Reporter) ([]api.Entry, error) {
	snapshots, err := b.searched(ctx, "", report)
	if err != nil {
		return nil, err
	}
	inherited, _ := b.saved.inherited() // Without it, an inherited folder is known only by its old path.
	source := b.node.Source(nil)
	for _, path := range slices.DeleteFunc([]api.Text{req.OnDisk, req.Path}, func(t api.Text) bool { return t == "" }) {
		var versions []api.Entry
		var last backup.Entry
		for _, s := range snapshots {
			var entry backup.Entry
			tree, err := open(ctx, source, s)
			if err == nil {
				entry, err = tree.Stat(ctx, locateMoved(tree, string(path), movedIn(inherited, s)))
			}
			switch {
			case ctx.Err() != nil:
				return nil, ctx.Err()
			case err == nil && (len(versions) == 0 || !sameVersion(last, entry)):
				versions = append(versions, inSnapshot(entry, s))
				last = entry
			case err != nil && !errors.Is(err, fs.ErrNotExist):
				report.warn(api.Reason{Code: api.ReasonNotSearched, Snapshot: s.ID.String(), Cause: cause.Of(err)})
			}
		}
		if len(versions) > 0 {
			return versions, nil
		}
	}
	return nil, wording.Error(api.NotFound, api.Reason{Code: api.ReasonInNoSnapshot, Path: req.Path})
}

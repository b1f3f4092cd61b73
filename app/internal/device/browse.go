package device

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/place"
	"kith/app/internal/saved"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/p2p"
)

const (
	// entriesPerResult and maxRead bound one result of a call.
	entriesPerResult, maxRead = 500, 4 << 20
	// A few snapshots stay open for a while, as a mount or a window asks about one again and again.
	maxOpened, openFor = 4, time.Minute
)

func open(ctx context.Context, source backup.Source, s catalog.Snapshot) (*backup.Snapshot, error) {
	roots, err := rootsOf(s)
	if err != nil {
		return nil, err
	}
	return backup.Open(ctx, source, roots[0])
}

type openedCache struct {
	sync.Mutex
	trees map[catalog.RecordID]*backup.Snapshot
}

// A Browser lists snapshots, and looks inside them.
type Browser struct {
	node *p2p.Node

	history *histories
	saved   *savedSettings

	opened openedCache
}

// tree opens a snapshot by name.
func (b *Browser) tree(ctx context.Context, name string, report Reporter) (*backup.Snapshot, error) {
	s, err := b.history.find(ctx, name, report)
	if err != nil {
		return nil, err
	}
	c := &b.opened
	c.Lock()
	tree := c.trees[s.ID]
	c.Unlock()
	if tree != nil {
		return tree, nil
	}
	if tree, err = open(ctx, b.node.Source(nil), s); err != nil {
		return nil, err
	}
	c.Lock()
	defer c.Unlock()
	if c.trees == nil || len(c.trees) == maxOpened {
		c.trees = map[catalog.RecordID]*backup.Snapshot{}
	}
	c.trees[s.ID] = tree
	time.AfterFunc(openFor, func() {
		c.Lock()
		defer c.Unlock()
		delete(c.trees, s.ID)
	})
	return tree, nil
}

// locate turns what a user typed into a path in the snapshot.
func locate(tree *backup.Snapshot, path string) string {
	if filepath.IsAbs(path) {
		if inside, ok := tree.Locate(filepath.Clean(path)); ok {
			return inside
		}
	}
	path = strings.Trim(filepath.ToSlash(filepath.Clean(path)), "/")
	if path == "." {
		return ""
	}
	return path
}

// locateMoved is locate that also knows an inherited folder by its path on this machine, which pathNow gives.
func locateMoved(tree *backup.Snapshot, path string, pathNow func(string) string) string {
	found, nearest := locate(tree, path), 0
	for _, origin := range tree.Origins() {
		now := pathNow(origin.OnDisk)
		if names, inside := place.Below(now, filepath.Clean(path)); inside && len(now) > nearest {
			found, nearest = strings.Join(append([]string{origin.Path}, names...), "/"), len(now)
		}
	}
	return found
}

// movedIn returns where each folder of a snapshot is on this machine.
func movedIn(inherited saved.Inheritance, s catalog.Snapshot) func(string) string {
	return func(path string) string { return inherited.PathNow(s, path) }
}

// lookUp opens a snapshot and finds an entry in it.
func (b *Browser) lookUp(ctx context.Context, snapshot string, path api.Text, report Reporter) (*backup.Snapshot, backup.Entry, error) {
	tree, err := b.tree(ctx, snapshot, report)
	if err != nil {
		return nil, backup.Entry{}, err
	}
	entry, err := tree.Stat(ctx, locate(tree, string(path)))
	if errors.Is(err, fs.ErrNotExist) {
		err = notInSnapshot(string(path))
	}
	return tree, entry, err
}

func notInSnapshot(path string) error {
	return wording.Error(api.NotFound, api.Reason{Code: api.ReasonNotInSnapshot, Path: api.Text(path)})
}

func describeEntry(e backup.Entry) api.Entry {
	entry := api.Entry{Path: api.Text(e.Path), Type: "file", Size: e.Size, Mode: e.Mode, UID: e.UID, GID: e.GID, Target: api.Text(e.Target)}
	if year := e.ModTime.UTC().Year(); year > 0 && year < 9999 {
		entry.Modified = e.ModTime.UTC()
	}
	for mode, name := range map[fs.FileMode]string{fs.ModeDir: "folder", fs.ModeSymlink: "link", fs.ModeNamedPipe: "fifo", fs.ModeDevice: "device"} {
		if e.Mode&mode != 0 {
			entry.Type = name
		}
	}
	return entry
}

// inPages sends what convert makes of each item, a page at a time. It carries on
// past items that fail, and returns the first such error at the end.
func inPages[In, Out any](items iter.Seq2[In, error], convert func(In) (Out, bool), send func([]Out) error) (failure error) {
	var page []Out
	for item, err := range items {
		if err != nil {
			if failure == nil {
				failure = err
			}
			continue
		}
		if out, ok := convert(item); ok {
			page = append(page, out)
		}
		if len(page) == entriesPerResult {
			if err := send(page); err != nil {
				return err
			}
			page = nil
		}
	}
	if len(page) > 0 {
		return errors.Join(send(page), failure)
	}
	return failure
}

// Stat describes one entry.
func (b *Browser) Stat(ctx context.Context, req api.ListRequest, report Reporter) (api.Entry, error) {
	_, entry, err := b.lookUp(ctx, req.Snapshot, req.Path, report)
	return describeEntry(entry), err
}

// List sends a folder's entries, or the entry of anything else.
func (b *Browser) List(ctx context.Context, req api.ListRequest, report Reporter, send func([]api.Entry) error) error {
	tree, entry, err := b.lookUp(ctx, req.Snapshot, req.Path, report)
	if err != nil {
		return err
	}
	if !entry.Mode.IsDir() {
		return send([]api.Entry{describeEntry(entry)})
	}
	entries := tree.List(ctx, entry.Path)
	if req.Recursive {
		entries = tree.Walk(ctx, entry.Path)
	}
	return inPages(entries, func(e backup.Entry) (api.Entry, bool) { return describeEntry(e), true }, send)
}

// Diff sends what changed between two snapshots.
func (b *Browser) Diff(ctx context.Context, req api.DiffRequest, report Reporter, send func([]api.Change) error) error {
	before, err := b.tree(ctx, req.Before, report)
	if err != nil {
		return err
	}
	after, err := b.tree(ctx, req.After, report)
	if err != nil {
		return err
	}
	return inPages(before.Diff(ctx, after), func(c backup.Change) (api.Change, bool) {
		change := api.Change{Path: api.Text(c.Path), Change: "modified"}
		if c.Before != nil {
			change.Before = new(describeEntry(*c.Before))
		}
		if c.After != nil {
			change.After = new(describeEntry(*c.After))
		}
		switch {
		case c.Before == nil:
			change.Change = "added"
		case c.After == nil:
			change.Change = "removed"
		case c.Before.SameContent(*c.After), c.Before.Mode.IsDir() && c.After.Mode.IsDir():
			change.Change = "metadata"
		}
		return change, true
	}, send)
}

// A sender is an io.Writer that passes data on in parts of at most maxRead bytes.
type sender func([]byte) error

func (s sender) Write(data []byte) (int, error) {
	for part := range slices.Chunk(data, maxRead) {
		if err := s(part); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

// Dump sends a file's bytes, or anything else as a tar archive.
func (b *Browser) Dump(ctx context.Context, req api.DumpRequest, report Reporter, send func([]byte) error) error {
	tree, entry, err := b.lookUp(ctx, req.Snapshot, req.Path, report)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(sender(send), 256<<10)
	if !entry.Mode.IsRegular() {
		err = tree.WriteTar(ctx, out, entry.Path)
	} else if file, openErr := tree.OpenFile(ctx, entry.Path); openErr != nil {
		return openErr
	} else {
		_, err = file.WriteTo(out)
	}
	return errors.Join(err, out.Flush())
}

// Read returns a part of a file. It is short only at the file's end.
func (b *Browser) Read(ctx context.Context, req api.ReadRequest, report Reporter) ([]byte, error) {
	if req.Offset < 0 || req.Length < 0 || req.Length > maxRead {
		return nil, api.Errorf(api.BadRequest, "a read has an offset from 0 and a length up to %d", maxRead)
	}
	tree, entry, err := b.lookUp(ctx, req.Snapshot, req.Path, report)
	if err != nil {
		return nil, err
	}
	file, err := tree.OpenFile(ctx, entry.Path)
	if err != nil {
		return nil, err
	}
	data := make([]byte, req.Length)
	n, err := file.ReadAt(data, req.Offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("reading %s: %w", entry.Path, err)
	}
	return data[:n], nil
}

// Snapshots lists the owner's snapshots, oldest first.
func (b *Browser) Snapshots(ctx context.Context, req api.SnapshotsRequest, report Reporter) ([]api.Snapshot, error) {
	history, err := b.history.currentOrWarn(ctx, report)
	if req.Forgotten {
		return describeAll(forgotten(history)), err
	}
	return describeAll(live(history)), err
}

package save

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync/atomic"

	"kith/backup/exclude"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/internal/fault"
)

// A heldFolder stays open until all who hold it have let go.
type heldFolder struct {
	*disk.Folder
	holders atomic.Int32
}

func newHeldFolder(folder *disk.Folder) *heldFolder {
	return (&heldFolder{Folder: folder}).hold()
}

func (h *heldFolder) hold() *heldFolder {
	h.holders.Add(1)
	return h
}

func (h *heldFolder) release() {
	if h.holders.Add(-1) == 0 {
		h.Close()
	}
}

// A walker visits the entries of one source in walk order. Entries are complete,
// except that a file lacks its attributes and content.
type walker struct {
	source            *source
	skipped, warnings *report.Log
	// visit must copy e, and hold the folder, if it needs them after it returns.
	visit func(in *heldFolder, name string, e *listing.Entry) error
	// anyOrder is for estimates. It spares holding all of a folder's names.
	anyOrder bool

	entry listing.Entry
}

// A scope is what entries inherit from the folders above them.
type scope struct {
	rules    exclude.Rules
	volume   uint64
	unshared bool
}

func (w *walker) walk(ctx context.Context) error {
	at := scope{rules: w.source.exclude, unshared: w.source.unshared.above}
	return w.step(ctx, newHeldFolder(disk.Anywhere()), w.source.real, w.source.Path, at)
}

// skip reports an entry that cannot be saved. One that has merely gone since its
// folder was read is no longer there to be saved.
func (w *walker) skip(path string, err error) {
	if !errors.Is(err, fs.ErrNotExist) || path == w.source.Path {
		w.skipped.Add(w.source.onDisk(path), err)
	}
}

var errTooDeep error = &fault.Error{Kind: fault.TooDeep, Count: listing.MaxDepth, Total: listing.MaxPath,
	Err: fmt.Errorf("its path is over %d bytes or %d folders deep", listing.MaxPath, listing.MaxDepth)}

func (w *walker) step(ctx context.Context, in *heldFolder, name, path string, at scope) error {
	e := &w.entry
	top := path == w.source.Path
	e.Path = path
	if err := in.Stat(name, e); err != nil {
		if top || !at.rules.Match(path, false) && !at.rules.Match(path, true) {
			w.skip(path, err)
		}
		return nil
	}
	leftOut := w.source.leaveOut.has(e)
	switch {
	case top && leftOut:
		return &fault.Error{Kind: fault.SourceIsHome, Path: w.source.Origin,
			Err: fmt.Errorf("%q is kith's own, and is always left out: choose another source", w.source.Origin)}
	case top && e.Kind == listing.Other:
		return fmt.Errorf("%q is a socket, which cannot be backed up: choose another source", w.source.Origin)
	case top:
		at.volume = e.Volume
	case leftOut || e.Kind == listing.Other || at.rules.Match(path, e.Kind == listing.Folder):
		return nil
	case !listing.Fits(path):
		w.skip(path, errTooDeep)
		return nil
	}
	at.unshared = at.unshared || w.source.unshared.has(e)

	var err error
	switch e.Kind {
	case listing.Folder:
		return w.folder(ctx, in, name, at)
	case listing.File:
		if at.unshared {
			e.Flags |= listing.Unshared
		}
		return w.visit(in, name, e)
	case listing.Symlink:
		if e.Target, err = in.Readlink(name); err != nil {
			w.skip(path, err)
			return nil
		}
	}
	w.readAttributes(in.Folder, name)
	return w.visit(in, name, e)
}

func (w *walker) readAttributes(in *disk.Folder, name string) {
	var err error
	if w.entry.Attributes, err = in.Attributes(name); err != nil {
		w.warnings.Add(w.source.onDisk(w.entry.Path), err)
	}
}

// folder visits the folder in w.entry and then what it holds. A folder that is
// unreadable or on another file system is saved as an empty one.
func (w *walker) folder(ctx context.Context, in *heldFolder, name string, at scope) error {
	path := w.entry.Path
	if w.source.oneFileSystem && w.entry.Volume != at.volume {
		return w.visit(in, name, &w.entry)
	}
	opened, err := in.Folder.Folder(name)
	if err != nil {
		w.skip(path, err)
		return w.visit(in, name, &w.entry)
	}
	folder := newHeldFolder(opened)
	defer folder.release()
	w.readAttributes(opened, ".")
	if err := w.visit(in, name, &w.entry); err != nil {
		return err
	}
	return w.inside(ctx, folder, path, at)
}

func (w *walker) inside(ctx context.Context, folder *heldFolder, path string, at scope) (err error) {
	names := []string{exclude.IgnoreFile, exclude.CacheTagFile}
	if !w.anyOrder {
		if names, err = folder.Names(); err != nil {
			w.skip(path, err)
		}
	}
	steps := func(names []string) (err error) {
		for i := 0; i < len(names) && err == nil; i++ {
			if err = ctx.Err(); err == nil {
				err = w.step(ctx, folder, names[i], path+"/"+names[i], at)
			}
		}
		return err
	}
	// A source that the user named is wanted, even if it is a cache.
	if tag, _ := readIfListed(folder.Folder, names, exclude.CacheTagFile); exclude.IsCacheTag(tag) && path != w.source.Path {
		return steps([]string{exclude.CacheTagFile})
	}
	at.rules = at.rules.With(path, w.ignoreRules(folder.Folder, names, path))
	if w.anyOrder {
		_ = folder.SomeNames(steps) // An estimate does without what it cannot read.
		return ctx.Err()
	}
	return steps(names)
}

// ignoreRules only warns of a faulty file, since the worst outcome is to save more.
func (w *walker) ignoreRules(folder *disk.Folder, names []string, path string) (rules exclude.Rules) {
	content, err := readIfListed(folder, names, exclude.IgnoreFile)
	if len(content) > 0 {
		rules, err = exclude.Parse(content)
	}
	if err != nil {
		w.warnings.Add(w.source.onDisk(path+"/"+exclude.IgnoreFile), err)
	}
	return rules
}

func readIfListed(folder *disk.Folder, names []string, name string) ([]byte, error) {
	if _, listed := slices.BinarySearch(names, name); !listed {
		return nil, nil
	}
	var e listing.Entry
	if err := folder.Stat(name, &e); err != nil {
		return nil, err
	}
	if e.Kind != listing.File || e.Size > 1<<20 {
		return nil, errors.New("it is not a plain file of at most 1 MiB, so it has no effect")
	}
	file, err := folder.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.NewSectionReader(file, 0, e.Size))
	if err != nil {
		return nil, err
	}
	return content, nil
}

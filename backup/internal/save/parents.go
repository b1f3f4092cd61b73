package save

import (
	"context"
	"errors"
	"fmt"

	"kith/backup/internal/index"
	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/crypto"
	"kith/internal/fault"
)

// MaxParents is how many parents are searched for the files of one source.
const MaxParents = 3

// A parentSource is a source as an earlier snapshot holds it.
type parentSource struct {
	listing.Source
	head *listing.Head
}

// parents are the earlier snapshots of a backup's sources.
type parents struct {
	reader   *listing.Reader
	bySource map[*source][]parentSource // newest first
	heads    []*listing.Head
}

// findParents opens heads only until every source has been found in one.
func findParents(ctx context.Context, reader *listing.Reader, options *Options, sources []*source, warnings *report.Log) *parents {
	p := &parents{reader: reader, bySource: map[*source][]parentSource{}}
	byOrigin := map[string]*source{}
	for _, s := range sources {
		byOrigin[s.Origin] = s
	}
	var unreadable error
	for i, ref := range options.Parents {
		if i >= MaxParents && len(p.bySource) == len(sources) {
			break
		}
		head, err := reader.Head(ctx, ref)
		if err != nil {
			unreadable = err
			continue
		}
		p.heads = append(p.heads, head)
		for _, old := range head.Sources {
			s := byOrigin[old.Origin]
			if pathNow := options.Extension.PathNow; s == nil && pathNow != nil && old.Origin != "" {
				s = byOrigin[pathNow(old.Origin)]
			}
			if s != nil && (s.Origin != "" || s.Path == old.Path) && len(p.bySource[s]) < MaxParents {
				p.bySource[s] = append(p.bySource[s], parentSource{old, head})
			}
		}
	}
	if unreadable != nil && len(p.bySource) < len(sources) {
		warnings.Add("", &fault.Error{Kind: fault.ReadAfresh, Cause: unreadable,
			Err: fmt.Errorf("an earlier snapshot cannot be read, so files are read afresh: %w", unreadable)})
	}
	return p
}

// latest describes a source as it was last saved. It is zero if it never was.
func (p *parents) latest(s *source) listing.Source {
	if found := p.bySource[s]; len(found) > 0 {
		return found[0].Source
	}
	return listing.Source{}
}

// fill rebuilds the index of stored content from the newest parents, as far as they can be read.
func (p *parents) fill(ctx context.Context, known *index.Index) {
	wanted := map[*listing.Head]bool{}
	for _, found := range p.bySource {
		wanted[found[0].head] = true
	}
	for i, head := range p.heads {
		if i == 0 || wanted[head] {
			p.fillFrom(ctx, head, known)
		}
	}
}

func (p *parents) fillFrom(ctx context.Context, head *listing.Head, known *index.Index) {
	cursor := p.reader.Cursor(ctx, head)
	defer cursor.Close()
	for e, _ := cursor.Next(""); e != nil; e, _ = cursor.Next("") {
		if e.Is(listing.Bundled) {
			known.AddFile(e.Fingerprint, e.Extents[0])
			continue
		}
		// What the index lacks is merely sealed again.
		_ = p.reader.Extents(ctx, e.Extents, func(_ int64, x listing.Extent) error {
			if x.Level == 0 && !x.Zeros() {
				known.AddChunk(x.Ref, x.ChunkSize)
			}
			return nil
		})
	}
}

// earlierFiles follows a walk of one source through its parents.
type earlierFiles struct {
	source  *source
	parents []parentSource
	cursors []*listing.Cursor
}

func (p *parents) open(ctx context.Context, s *source) *earlierFiles {
	f := &earlierFiles{source: s, parents: p.bySource[s]}
	for _, old := range f.parents {
		f.cursors = append(f.cursors, p.reader.Cursor(ctx, old.head))
	}
	return f
}

func (f *earlierFiles) close() {
	for _, cursor := range f.cursors {
		cursor.Close()
	}
}

// find returns the earlier entry of a file if there is one, and whether the
// file is unchanged since. It must be called in walk order.
func (f *earlierFiles) find(e *listing.Entry) (newest *listing.Entry, same bool) {
	for i, cursor := range f.cursors {
		path := e.Path
		if was := f.parents[i].Path; was != f.source.Path {
			path = was + path[len(f.source.Path):]
		}
		old, _ := cursor.Find(path) // After an error the file is simply read.
		if old == nil || old.Kind != listing.File || old.Is(listing.Unshared) != e.Is(listing.Unshared) {
			continue
		}
		if !old.Is(listing.Changing) && unchanged(old, e) {
			return old, true
		}
		if newest == nil {
			newest = old
		}
	}
	return newest, false
}

// unchanged compares two stats of a file. The mode and owner count because some
// file systems keep no change time.
func unchanged(a, b *listing.Entry) bool {
	return a.Kind == b.Kind && a.Size == b.Size && a.ModTime == b.ModTime && a.ChangeTime == b.ChangeTime && a.Inode == b.Inode &&
		a.Mode == b.Mode && a.UID == b.UID && a.GID == b.GID && a.Is(listing.Linked) == b.Is(listing.Linked)
}

// A keeper claims the chunks that a backup inherits. It serves one goroutine.
type keeper struct {
	space  Space
	reader *listing.Reader
	last   crypto.ID // the latest chunk that was kept
}

func (k *keeper) keep(id crypto.ID) (bool, error) {
	if id == k.last {
		return true, nil
	}
	kept, err := k.space.Keep(id)
	if err != nil {
		return false, fmt.Errorf("keep chunk %.16s: %w", id, err)
	}
	if kept {
		k.last = id
	}
	return kept, nil
}

var errNotKept = errors.New("chunk cannot be relied on")

// keepAll reports whether all of a file's chunks can be relied on.
func (k *keeper) keepAll(ctx context.Context, extents []listing.Extent) (all bool, fatal error) {
	err := k.reader.Extents(ctx, extents, func(_ int64, x listing.Extent) error {
		kept := x.Zeros()
		if !kept {
			kept, fatal = k.keep(x.Ref.ID)
		}
		if !kept {
			return errNotKept
		}
		return nil
	})
	return err == nil, fatal
}

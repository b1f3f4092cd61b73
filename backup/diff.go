package backup

import (
	"context"
	"iter"
	"slices"

	"kith/backup/internal/listing"
)

// A Change is a path at which two snapshots differ. Before is nil if the entry
// was added, and After if it was removed. If both have the same content, only
// the mode, owner, time or attributes changed.
type Change struct {
	Path          string
	Before, After *Entry
}

// Diff yields, in walk order, what changed from s to after. It does not fetch
// the parts of their listings that are equal. It stops at the first error.
func (s *Snapshot) Diff(ctx context.Context, after *Snapshot) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		a, b := s.listings.Cursor(ctx, s.head), after.listings.Cursor(ctx, after.head)
		defer a.Close()
		defer b.Close()
		for {
			older, newer, err := nextPair(a, b)
			if err != nil {
				yield(Change{}, err)
			}
			if older == nil && newer == nil {
				return
			}
			if older != nil && newer != nil && sameEntry(older, newer) {
				continue
			}
			var change Change
			if older != nil {
				change.Path, change.Before = older.Path, new(newEntry(older))
			}
			if newer != nil {
				change.Path, change.After = newer.Path, new(newEntry(newer))
			}
			if !yield(change, nil) {
				return
			}
		}
	}
}

// nextPair returns the entries at the next path that is not in a shared node.
func nextPair(a, b *listing.Cursor) (older, newer *listing.Entry, err error) {
	for err == nil {
		order, more := compareCursors(a, b)
		nodeA, betweenA := a.Node()
		nodeB, betweenB := b.Node()
		enterA, enterB := betweenA && order <= 0, betweenB && order >= 0
		switch {
		case !more:
			return nil, nil, nil
		case enterA && enterB && nodeA.Ref == nodeB.Ref:
			a.SkipNode()
			b.SkipNode()
		case enterA && (!enterB || nodeA.Level >= nodeB.Level):
			err = a.Enter()
		case enterB:
			err = b.Enter()
		default:
			// Whichever is not behind is inside a leaf, so these cannot fail.
			if order <= 0 {
				older, _ = a.Next("")
			}
			if order >= 0 {
				newer, _ = b.Next("")
			}
			return older, newer, nil
		}
	}
	return nil, nil, err
}

func compareCursors(a, b *listing.Cursor) (order int, more bool) {
	atA, moreA := a.Position()
	atB, moreB := b.Position()
	switch {
	case !moreA:
		return 1, moreB
	case !moreB:
		return -1, true
	}
	return listing.Compare(atA, atB), true
}

// sameEntry ignores what a restore does not bring back, such as the inode.
func sameEntry(a, b *listing.Entry) bool {
	return a.SameContent(b) && a.Mode == b.Mode && a.UID == b.UID && a.GID == b.GID && a.ModTime == b.ModTime &&
		slices.Equal(a.Attributes, b.Attributes)
}

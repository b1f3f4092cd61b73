package browse

import (
	"context"
	"slices"

	"kith/backup/internal/listing"
)

// Diff visits, in walk order, the entries that differ between two trees, until visit
// returns false. An entry that only one of them has is paired with nil.
func (t *Tree) Diff(ctx context.Context, after *Tree, visit func(older, newer *listing.Entry) bool) error {
	a := t.Listings.Cursor(ctx, t.Head)
	defer a.Close()
	b := after.Listings.Cursor(ctx, after.Head)
	defer b.Close()
	for {
		older, newer, err := nextPair(a, b)
		if older == nil && newer == nil {
			return err
		}
		unchanged := older != nil && newer != nil && sameEntry(older, newer)
		if !unchanged && !visit(older, newer) {
			return nil
		}
	}
}

// nextPair returns the entries at the next path that is not in a node that both listings share.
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

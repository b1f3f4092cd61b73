package listing

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"kith/crypto"
)

// A census finds the chunks of many listings, opening what they share only once.
type census struct {
	visit   func(id crypto.ID, listing bool) error
	waiting []unopened
	// An unshared file can equal a listing chunk, so the two are counted apart.
	listings, data map[crypto.ID]struct{}
}

type unopened struct {
	ref  crypto.Ref
	scan func(plain []byte) error
}

// Chunks visits every chunk that the listings with these heads refer to, and
// the heads themselves. It fails on the first listing chunk that it cannot read.
func Chunks(ctx context.Context, from Getter, heads []crypto.Ref, visit func(id crypto.ID, listing bool) error) error {
	c := census{visit: visit, listings: map[crypto.ID]struct{}{}, data: map[crypto.ID]struct{}{}}
	for _, ref := range heads {
		if err := c.found(ref, c.scanHead); err != nil {
			return err
		}
	}
	for len(c.waiting) > 0 {
		rest := max(len(c.waiting)-maxAhead, 0)
		wave := append([]unopened(nil), c.waiting[rest:]...)
		c.waiting = c.waiting[:rest]
		if err := open(ctx, from, wave); err != nil {
			return err
		}
	}
	return nil
}

// open fetches chunks together and then scans them in turn.
func open(ctx context.Context, from Getter, wave []unopened) error {
	plains := make([][]byte, len(wave))
	group, ctx := errgroup.WithContext(ctx)
	for i, chunk := range wave {
		group.Go(func() (err error) {
			if plains[i], err = Fetch(ctx, from, chunk.ref); err != nil {
				return fmt.Errorf("cannot read listing chunk %.16s: %w", chunk.ref.ID, err)
			}
			return nil
		})
	}
	err := group.Wait()
	for i := 0; i < len(wave) && err == nil; i++ {
		err = wave[i].scan(plains[i])
	}
	return err
}

func (c *census) found(ref crypto.Ref, scan func([]byte) error) error {
	if _, seen := c.listings[ref.ID]; seen {
		return nil
	}
	c.listings[ref.ID] = struct{}{}
	c.waiting = append(c.waiting, unopened{ref, scan})
	return c.visit(ref.ID, true)
}

func (c *census) scanHead(plain []byte) error {
	head, err := decodeHead(plain)
	if err != nil {
		return err
	}
	return c.nodes(head.top)
}

func (c *census) nodes(nodes []Node) error {
	for _, node := range nodes {
		if err := c.found(node.Ref, func(plain []byte) error { return c.scanNode(plain, node) }); err != nil {
			return err
		}
	}
	return nil
}

func (c *census) scanNode(plain []byte, node Node) error {
	if node.Level > 0 {
		children, err := decodeBranch(plain, node)
		if err != nil {
			return err
		}
		return c.nodes(children)
	}
	entries, err := decodeLeaf(plain, node)
	for i := 0; i < len(entries) && err == nil; i++ {
		err = c.extents(entries[i].Extents)
	}
	return err
}

func (c *census) extents(extents []Extent) (err error) {
	for _, x := range extents {
		if x.Level > 0 {
			err = c.found(x.Ref, func(plain []byte) error { return c.scanList(plain, x) })
		} else if _, seen := c.data[x.Ref.ID]; !seen && !x.Zeros() {
			c.data[x.Ref.ID] = struct{}{}
			err = c.visit(x.Ref.ID, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *census) scanList(plain []byte, list Extent) error {
	extents, err := decodeExtents(plain, list)
	if err != nil {
		return err
	}
	return c.extents(extents)
}

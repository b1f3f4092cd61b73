package browse

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"kith/backup/exclude"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// A Choice is the part of a snapshot that is wanted.
type Choice struct {
	Everything bool
	rules      exclude.Rules
	// paths is true for a chosen path, and false for a folder above one.
	paths map[string]bool
	// search says that the rules can choose more than paths does.
	search bool
}

// Choose picks exact paths, and what matches patterns by the rules of gitignore. With neither, it picks everything.
func (t *Tree) Choose(paths, patterns []string) (*Choice, error) {
	c := &Choice{Everything: len(paths)+len(patterns) == 0, paths: map[string]bool{}}
	for _, p := range paths {
		c.addPath(p)
	}
	for _, pattern := range patterns {
		inSnapshot, located := t.Locate(pattern)
		if located {
			c.addPath(inSnapshot)
		}
		pattern = filepath.ToSlash(pattern)
		if located {
			pattern = "/" + inSnapshot
		}
		// A name may itself hold [ or *, so a pattern also stands for the path that it spells.
		c.addPath(pattern)
		rules, err := exclude.New(pattern)
		if err != nil {
			return nil, fmt.Errorf("include: %w", err)
		}
		c.search = c.search || strings.ContainsAny(pattern, `*?[\!`) || !strings.Contains(strings.TrimSuffix(pattern, "/"), "/")
		c.rules = c.rules.With("", rules)
		for _, source := range t.Head.Sources {
			if !located {
				c.rules = c.rules.With(source.Path, rules)
				c.addPath(source.Path + "/" + pattern)
			}
		}
	}
	return c, nil
}

func (c *Choice) addPath(p string) {
	p = listing.Clean(p)
	c.Everything = c.Everything || p == ""
	for chosen := true; p != ""; chosen = false {
		c.paths[p] = c.paths[p] || chosen
		p, _ = listing.Split(p)
	}
}

// A chooser is one pass over the chosen entries.
type chooser struct {
	*Choice
	cursor *listing.Cursor
	visit  func(*listing.Entry) error
	above  []ancestor

	// Without a search, the cursor jumps from one path to the next.
	stops []string
	limit string // the end of the chosen folder that it is in
}

type ancestor struct {
	entry           *listing.Entry
	chosen, visited bool
}

// Scan visits the chosen entries in walk order, each after the folders above it.
// It goes on past an unreadable part of the listing if gap returns nil.
func (t *Tree) Scan(ctx context.Context, c *Choice, visit func(*listing.Entry) error, gap func(*listing.GapError) error) error {
	p := chooser{Choice: c, cursor: t.Listings.Cursor(ctx, t.Head), visit: visit}
	defer p.cursor.Close()
	p.stops = slices.SortedFunc(maps.Keys(c.paths), listing.Compare)
	for {
		e, err := p.next()
		if missing, ok := errors.AsType[*listing.GapError](err); ok {
			err = gap(missing)
		} else if e != nil {
			err = p.consider(e)
		} else {
			return err
		}
		if err != nil {
			return err
		}
	}
}

func (p *chooser) next() (*listing.Entry, error) {
	if p.Everything || p.search {
		return p.cursor.Next("")
	}
	for {
		if p.limit != "" {
			if e, err := p.cursor.Next(p.limit); e != nil || err != nil {
				return e, err
			}
			p.limit = ""
		}
		if len(p.stops) == 0 {
			return nil, nil
		}
		stop := p.stops[0]
		p.stops = p.stops[1:]
		if p.paths[stop] {
			p.limit = listing.After(stop)
		}
		if e, err := p.cursor.Find(stop); e != nil || err != nil {
			return e, err
		}
	}
}

func (p *chooser) consider(e *listing.Entry) error {
	for len(p.above) > 0 && !listing.Inside(e.Path, p.above[len(p.above)-1].entry.Path) {
		p.above = p.above[:len(p.above)-1]
	}
	if folder, _ := listing.Split(e.Path); folder != "" && (len(p.above) == 0 || p.above[len(p.above)-1].entry.Path != folder) {
		// The folder's own entry was in a gap.
		if err := p.consider(&listing.Entry{Path: folder, Kind: listing.Folder, Flags: listing.Implied, Mode: disk.UnfinishedMode}); err != nil {
			return err
		}
	}
	named, onTheWay := p.paths[e.Path]
	chosen, decided := p.rules.Decide(e.Path, e.Kind == listing.Folder)
	if !decided {
		chosen = named || len(p.above) == 0 && p.Everything || len(p.above) > 0 && p.above[len(p.above)-1].chosen
	}
	if e.Kind == listing.Folder {
		if !chosen && !onTheWay && (decided || !p.rules.MayMatchInside(e.Path)) {
			p.cursor.SkipTo(listing.After(e.Path))
		}
		p.above = append(p.above, ancestor{entry: e, chosen: chosen})
	}
	if !chosen {
		return nil
	}
	if err := p.visitAncestors(); err != nil || e.Kind == listing.Folder {
		return err
	}
	return p.visit(e)
}

func (p *chooser) visitAncestors() error {
	for i := range p.above {
		if a := &p.above[i]; !a.visited {
			a.visited = true
			if err := p.visit(a.entry); err != nil {
				return err
			}
		}
	}
	return nil
}

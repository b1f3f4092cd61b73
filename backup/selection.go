package backup

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"kith/backup/exclude"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// Choices say what to leave out of one source, as SaveOptions do for all.
type Choices struct {
	Exclude       []string
	OneFileSystem bool
}

// A selection says which entries of one source a walk takes, and which of them
// are unshared.
type selection struct {
	exclude            exclude.Rules
	oneFileSystem      bool
	unshared, leaveOut places
}

func newSelection(o *SaveOptions, s *source) (selection, error) {
	var patterns []string
	own := o.Choices[s.Origin]
	for _, pattern := range slices.Concat(own.Exclude, o.Exclude) {
		if pattern, applies := relativePattern(pattern, s.Origin, o.Paths); applies {
			patterns = append(patterns, pattern)
		}
	}
	rules, err := exclude.New(patterns...)
	if err != nil {
		return selection{}, fmt.Errorf("exclude: %w", err)
	}
	unshared := findPlaces(o.UnsharedPaths, s)
	unshared.above = unshared.above || o.Unshared
	return selection{exclude.Rules{}.With(s.Path, rules), o.OneFileSystem || own.OneFileSystem, unshared, findPlaces(o.LeaveOut, s)}, nil
}

// relativePattern anchors at a source a pattern that starts with the source's own path.
// One that starts with another source's path is not for this one, which may hold an old copy.
func relativePattern(pattern, origin string, origins []string) (_ string, applies bool) {
	path := strings.TrimPrefix(pattern, "!")
	rest, inside := within(path, origin)
	if !filepath.IsAbs(path) || !inside || rest == "." {
		return pattern, filepath.VolumeName(path) == "" && !slices.ContainsFunc(origins, func(other string) bool {
			_, inside := within(path, other)
			return inside && filepath.Clean(other) != "/" // Every anchored pattern starts with that.
		})
	}
	if strings.HasSuffix(filepath.ToSlash(path), "/") {
		rest += "/"
	}
	return pattern[:len(pattern)-len(path)] + "/" + rest, true
}

// places are paths as a walk of one source meets them. They are known by name,
// which outlasts being replaced, and folders also by identity, which holds by
// whatever mount or spelling they are reached.
type places struct {
	paths   []string // in the snapshot
	folders []disk.Identity
	above   bool // one of them holds the source
}

func findPlaces(paths []string, s *source) (p places) {
	for _, path := range paths {
		if absolute, err := filepath.Abs(path); err == nil {
			path = absolute
		}
		p.add(path, s.Origin, s.Path)
		resolved, err := filepath.EvalSymlinks(path)
		if err != nil {
			continue
		}
		p.add(resolved, s.real, s.Path)
		var e listing.Entry
		if disk.Anywhere().Stat(resolved, &e) == nil && e.Kind == listing.Folder && e.Inode != 0 {
			p.folders = append(p.folders, disk.IdentityOf(&e))
		}
	}
	return p
}

func (p *places) add(path, source, inSnapshot string) {
	if rest, inside := within(path, source); inside {
		p.paths = append(p.paths, cleanPath(inSnapshot+"/"+rest))
	} else if _, above := within(source, path); above {
		p.above = true
	}
}

func (p *places) has(e *listing.Entry) bool {
	return slices.Contains(p.paths, e.Path) || e.Kind == listing.Folder && slices.Contains(p.folders, disk.IdentityOf(e))
}

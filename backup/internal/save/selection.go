package save

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"kith/backup/exclude"
	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

// Choices say what to leave out of one source.
type Choices struct {
	Exclude       []string
	OneFileSystem bool
}

// A selection says which entries of one source a walk takes, and which of them
// are unshared.
type selection struct {
	exclude            exclude.Rules
	oneFileSystem      bool
	unshared, leaveOut pathSet
}

func newSelection(o *Options, s *source) (selection, error) {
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
	unshared := newPathSet(o.UnsharedPaths, s)
	unshared.above = unshared.above || o.Unshared
	return selection{exclude.Rules{}.With(s.Path, rules), o.OneFileSystem || own.OneFileSystem, unshared, newPathSet(o.LeaveOut, s)}, nil
}

// relativePattern anchors at a source a pattern that starts with the source's own path.
// One that starts with another source's path is not for this one, which may hold an old copy.
func relativePattern(pattern, origin string, origins []string) (_ string, applies bool) {
	path := strings.TrimPrefix(pattern, "!")
	rest, inside := disk.Within(path, origin)
	if !filepath.IsAbs(path) || !inside || rest == "." {
		return pattern, filepath.VolumeName(path) == "" && !slices.ContainsFunc(origins, func(other string) bool {
			_, inside := disk.Within(path, other)
			return inside && filepath.Clean(other) != "/" // Every anchored pattern starts with that.
		})
	}
	if strings.HasSuffix(filepath.ToSlash(path), "/") {
		rest += "/"
	}
	return pattern[:len(pattern)-len(path)] + "/" + rest, true
}

// A pathSet holds paths on disk, in the form in which a walk of one source meets them.
// Each is known by its name, which still matches if it is replaced during the walk. A folder
// is also known by its inode, which matches if it is reached by another mount or spelling.
type pathSet struct {
	paths   []string // in the snapshot
	folders []disk.Identity
	above   bool // one of them holds the source
}

func newPathSet(paths []string, s *source) (p pathSet) {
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

func (p *pathSet) add(path, source, inSnapshot string) {
	if rest, inside := disk.Within(path, source); inside {
		p.paths = append(p.paths, listing.Clean(inSnapshot+"/"+rest))
	} else if _, above := disk.Within(source, path); above {
		p.above = true
	}
}

func (p *pathSet) has(e *listing.Entry) bool {
	return slices.Contains(p.paths, e.Path) || e.Kind == listing.Folder && slices.Contains(p.folders, disk.IdentityOf(e))
}

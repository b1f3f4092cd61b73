package save

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"kith/backup/internal/listing"
	"kith/backup/internal/report"
	"kith/internal/fault"
)

// ErrEmptySource means that a source is missing, or empty where it had files.
var ErrEmptySource = errors.New("is its disk mounted? To back it up as it is, use --allow-empty")

// A SourceError is a failure that is the fault of one source alone.
type SourceError struct {
	Path string
	Err  error
}

func (e *SourceError) Error() string { return e.Err.Error() }

func (e *SourceError) Unwrap() error { return e.Err }

// A source is a path to back up, or the stream.
type source struct {
	listing.Source
	selection
	real string // Origin without symbolic links
}

// onDisk returns the path by which the user knows an entry of the source.
func (s *source) onDisk(path string) string {
	return filepath.Join(s.Origin, filepath.FromSlash(path[len(s.Path):]))
}

// findSources returns the sources in the order of their paths in the snapshot.
func findSources(o *Options, warnings *report.Log) ([]*source, error) {
	if o.Stream != nil {
		name := o.StreamName
		if len(o.Paths) > 0 || name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") || !listing.Fits(name) {
			return nil, fmt.Errorf("a stream is backed up alone, under a plain file name such as dump.sql, not %q", name)
		}
		return []*source{{Source: listing.Source{Path: name}}}, nil
	}
	if len(o.Paths) == 0 {
		return nil, errors.New("nothing to back up: name a file or folder")
	}
	var sources []*source
	seen := map[string]bool{}
	for _, path := range o.Paths {
		if !filepath.IsAbs(path) {
			return nil, fmt.Errorf("source %q is not an absolute path", path)
		}
		path = filepath.Clean(path)
		if !seen[path] {
			seen[path] = true
			sources = append(sources, &source{Source: listing.Source{Origin: path}})
		}
	}
	slices.SortFunc(sources, func(a, b *source) int { return strings.Compare(a.Origin, b.Origin) })
	// Names come first, so that they do not depend on which disks are mounted.
	nameSources(sources)
	slices.SortFunc(sources, func(a, b *source) int { return listing.Compare(a.Path, b.Path) })
	return resolveSources(sources, o.AllowEmpty, warnings)
}

// resolveSources follows a source that is itself a link, because saving only the
// link would save none of what the user meant.
func resolveSources(sources []*source, allowMissing bool, warnings *report.Log) (found []*source, err error) {
	for _, s := range sources {
		s.real, err = filepath.EvalSymlinks(s.Origin)
		switch {
		case !errors.Is(err, fs.ErrNotExist):
			if err != nil {
				s.real = s.Origin // The walk meets the same error, and reports it.
			}
			found = append(found, s)
		case allowMissing:
			warnings.Add(s.Origin, &fault.Error{Kind: fault.SourceMissing, Path: s.Origin, Err: errors.New("it does not exist, and is left out")})
		default:
			return nil, &SourceError{s.Origin, &fault.Error{Kind: fault.SourceMissing, Path: s.Origin,
				Err: fmt.Errorf("%q does not exist: %w", s.Origin, ErrEmptySource)}}
		}
	}
	return found, nil
}

// nameSources gives each source its base name, and as many of the folders above
// it as keep it from equalling or holding another source's path.
func nameSources(sources []*source) {
	above := map[*source][]string{}
	for _, s := range sources {
		names := originNames(s.Origin)
		s.Path = names[len(names)-1]
		above[s] = names[:len(names)-1]
	}
	for clashing := clashes(sources); len(clashing) > 0; clashing = clashes(sources) {
		// Each source of a clash takes one more folder from above. If none has any left, one gets a "~".
		for _, group := range clashing {
			moved := false
			for _, s := range group.equal {
				if names := above[s]; len(names) > 0 {
					s.Path = names[len(names)-1] + "/" + s.Path
					above[s] = names[:len(names)-1]
					moved = true
				}
			}
			if !moved {
				group.equal[len(group.equal)-1].Path += "~"
			}
		}
	}
}

// A clash is sources with one path, which another source shares or lies inside.
type clash struct{ equal []*source }

func clashes(sources []*source) (found []clash) {
	sorted := slices.Clone(sources)
	slices.SortStableFunc(sorted, func(a, b *source) int { return listing.Compare(a.Path, b.Path) })
	for len(sorted) > 0 {
		n := 1
		for n < len(sorted) && sorted[n].Path == sorted[0].Path {
			n++
		}
		if n > 1 || n < len(sorted) && listing.Inside(sorted[n].Path, sorted[0].Path) {
			found = append(found, clash{sorted[:n]})
		}
		sorted = sorted[n:]
	}
	return found
}

// originNames splits an absolute path. A drive counts as a name, and / is "root".
func originNames(origin string) []string {
	volume := filepath.VolumeName(origin)
	names := strings.FieldsFunc(filepath.ToSlash(strings.Trim(volume, `\?.:`)+origin[len(volume):]),
		func(r rune) bool { return r == '/' })
	if len(names) == 0 {
		return []string{"root"}
	}
	return names
}

// Package exclude decides which paths patterns select, by the rules of gitignore.
package exclude

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"kith/backup/text"
)

const (
	// IgnoreFile is the name of a file of patterns for the folder that holds it.
	IgnoreFile = ".kithignore"
	// CacheTagFile is the name of the file that marks its folder as a cache.
	CacheTagFile = "CACHEDIR.TAG"
)

// IsCacheTag reports whether the content of a CacheTagFile really marks a cache.
func IsCacheTag(content []byte) bool {
	return strings.HasPrefix(string(content), "Signature: 8a477f597d28d172789f06886806bc55")
}

// Rules are patterns in order, of which the last that matches decides. The zero
// value matches nothing. Rules never change, and are safe for concurrent use.
//
// Paths are relative, with "/" between names.
type Rules struct{ patterns []pattern }

// New returns the rules of patterns, each written as one line of a gitignore file.
func New(patterns ...string) (Rules, error) {
	var r Rules
	for _, line := range patterns {
		if err := r.add(line); err != nil {
			return Rules{}, err
		}
	}
	return r, nil
}

// Parse reads the content of a file of patterns, however an editor saved it. If
// some lines are wrong it names them, and still returns the rules of the rest,
// unless one was an exception: without that, the rest would select too much.
func Parse(content []byte) (Rules, error) {
	decoded, err := text.Decode(content)
	if err != nil {
		return Rules{}, err
	}
	return parseLines(strings.Split(decoded, "\n"))
}

func parseLines(lines []string) (Rules, error) {
	var r Rules
	var faults []error
	ignoreAll := false // Without a faulty ! line, the others would exclude more than was meant.
	for i, line := range lines {
		var err error
		if !utf8.ValidString(line) && !isBlank(line) { // In an old code page, it would silently match nothing.
			err = fmt.Errorf("%q is not UTF-8: save the file as UTF-8, or write * for those letters", line)
		} else {
			err = r.add(line)
		}
		if err != nil {
			faults = append(faults, fmt.Errorf("line %d: %w", i+1, err))
			ignoreAll = ignoreAll || line[0] == '!'
		}
	}
	if ignoreAll {
		r = Rules{}
	}
	return r, errors.Join(faults...)
}

// ReadFile returns the patterns in a file, having checked them.
func ReadFile(path string) ([]string, error) {
	content, err := text.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read exclude patterns: %w", err)
	}
	lines := strings.Split(content, "\n")
	if _, err := parseLines(lines); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return slices.DeleteFunc(lines, isBlank), nil
}

func isBlank(line string) bool { return strings.TrimRight(line, " ") == "" || line[0] == '#' }

func (r *Rules) add(line string) error {
	if isBlank(line) {
		return nil
	}
	p, err := parsePattern(line)
	if err == nil {
		r.patterns = append(r.patterns, p)
	}
	return err
}

// With returns r followed by inner, whose patterns are relative to folder and
// apply only inside it.
func (r Rules) With(folder string, inner Rules) Rules {
	patterns := slices.Clip(r.patterns)
	for _, p := range inner.patterns {
		if folder != "" {
			p.base = folder + "/" + p.base
		}
		patterns = append(patterns, p)
	}
	return Rules{patterns}
}

// Match reports whether the rules select a path. It does not look at the
// folders above: as in git, a walk does not enter a folder that is excluded.
func (r Rules) Match(path string, folder bool) bool {
	selected, _ := r.Decide(path, folder)
	return selected
}

// Decide is Match, and also reports whether any pattern spoke of the path.
func (r Rules) Decide(path string, folder bool) (selected, decided bool) {
	for i := len(r.patterns) - 1; i >= 0; i-- {
		if p := &r.patterns[i]; p.match(path, folder) {
			return !p.negated, true
		}
	}
	return false, false
}

// MayMatchInside reports whether the rules could select anything below folder.
func (r Rules) MayMatchInside(folder string) bool {
	return slices.ContainsFunc(r.patterns, func(p pattern) bool { return !p.negated && p.mayMatchInside(folder) })
}

//go:build guard

package guard

import (
	"go/types"
	"regexp"
	"testing"

	"kith/internal/must"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// TestGoNames wants every exported name to keep its type, and every constant its value.
func TestGoNames(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		before, err := release.publicPackages()
		must.Pass(t, err)
		after, err := current.publicPackages()
		must.Pass(t, err)
		if len(before) == 0 {
			t.Fatal("the release has no public package")
		}
		for path, old := range before {
			if after[path] == nil {
				t.Errorf("package %s is gone", path)
				continue
			}
			for _, change := range changesIn(old, after[path]) {
				if !change.Compatible {
					t.Errorf("%s: %s", path, change.Message)
				}
			}
		}
	})
}

// TestNewGoNames wants names that the newest release lacks to be exported only from app and app/api.
func TestNewGoNames(t *testing.T) {
	t.Parallel()
	before, err := releases[len(releases)-1].publicPackages()
	must.Pass(t, err)
	after, err := current.publicPackages()
	must.Pass(t, err)
	const rule = "only app and app/api may export new names"
	for path, now := range after {
		if path == appPath || path == apiPath {
			continue
		}
		if before[path] == nil {
			t.Errorf("package %s is new, but %s", path, rule)
			continue
		}
		for _, change := range changesIn(before[path], now) {
			if change.Compatible {
				t.Errorf("%s: %s, but %s", path, change.Message, rule)
			}
		}
	}
}

// subjectOfChange finds T in apidiff's messages about "T", "T.Field" and "(*T).Method".
var subjectOfChange = regexp.MustCompile(`\w+`)

// changesIn returns the changes that an importer of a package can see.
//
// apidiff compares a type from another package by its name alone, so it does not look
// inside p2p.Pass, which is an alias of a type in an internal package. Such packages are
// compared as well, and the changes to the types that an importer can reach are kept.
func changesIn(old, now *packages.Package) []apidiff.Change {
	changes := apidiff.Changes(old.Types, now.Types).Changes

	imported := map[string]*types.Package{}
	for pkg := range packages.Postorder([]*packages.Package{now}) {
		imported[pkg.PkgPath] = pkg.Types
	}
	for internal, reachable := range reachableInternalTypes(old.Types) {
		counterpart := imported[internal.Path()]
		if counterpart == nil {
			continue // Whatever led to this package has changed its type, which is reported.
		}
		for _, change := range apidiff.Changes(internal, counterpart).Changes {
			if reachable[subjectOfChange.FindString(change.Message)] {
				change.Message = "through " + internal.Path() + ": " + change.Message
				changes = append(changes, change)
			}
		}
	}
	return changes
}

//go:build guard

package guard

import (
	"maps"
	"slices"
	"testing"
)

// Facts are what a user can rely on in one version. A key names something, such as
// "the default of kith invite --uses", and its value says what that is, such as "1".
type facts map[string]string

// present is the value of a fact that says only that something exists.
const present = "present"

// wantFactsKept fails if a fact of some release is gone or different in the current code.
// The current code may have more.
func wantFactsKept(t *testing.T, factsOf func(*testing.T, *version) facts) {
	forEachRelease(t, func(t *testing.T, release *version) {
		wantKept(t, factsOf(t, release), factsOf(t, current))
	})
}

func wantKept(t *testing.T, promised, now facts) {
	t.Helper()
	if len(promised) == 0 {
		t.Fatal("nothing was found in the release, so this test no longer knows where to look")
	}
	t.Logf("comparing %d facts", len(promised))
	for _, subject := range slices.Sorted(maps.Keys(promised)) {
		value, found := now[subject]
		switch {
		case !found:
			t.Errorf("%s: was %q, and is gone", subject, promised[subject])
		case value != promised[subject]:
			t.Errorf("%s: was %q, and is now %q", subject, promised[subject], value)
		}
	}
}

package exclude

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

// FuzzParse checks that a restore which passes over a folder would miss nothing in it.
func FuzzParse(f *testing.F) {
	f.Add([]byte("*.o\n!keep.o\n/build/\na/**/b\n[[:digit:]]?\\ \n# note"), "a/x/b")
	f.Add([]byte("\xff\xfe*\x00{\x00\n\x00"), "a/{")
	f.Fuzz(func(t *testing.T, content []byte, name string) {
		rules, _ := Parse(content)
		if !fs.ValidPath(name) {
			return
		}
		selected := rules.Match(name, true)
		for folder := path.Dir(name); selected && folder != "."; folder = path.Dir(folder) {
			if !rules.MayMatchInside(folder) {
				t.Fatalf("%q selects %q, but nothing in %q", content, name, folder)
			}
		}
		if (Rules{}).With("top", rules).Match("top/"+name, true) != selected {
			t.Fatalf("%q treats %q differently below another folder", content, name)
		}
	})
}

// With backtracking, each of these would outlast the test's timeout.
func TestNoPatternTakesExponentialTime(t *testing.T) {
	for pattern, name := range map[string]string{
		strings.Repeat("*a", 60) + "b":     strings.Repeat("a", 255),
		strings.Repeat("**/a/", 60) + "b":  strings.Repeat("a/", 500) + "a",
		strings.Repeat("{a,a}", 60) + "*b": strings.Repeat("a", 255),
	} {
		if rules, err := New(pattern); err != nil || rules.Match(name, false) {
			t.Errorf("%.20q matched, or: %v", pattern, err)
		}
	}
}

func TestAHugeFileOfPatternsIsRefused(t *testing.T) {
	name := filepath.Join(t.TempDir(), "patterns")
	if err := os.WriteFile(name, []byte(strings.Repeat("#", 9<<20)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadFile(name); err == nil || !strings.Contains(err.Error(), "over 8 MiB") {
		t.Errorf("got %v", err)
	}
}

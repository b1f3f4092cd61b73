package exclude

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A path that ends in "/" is a folder.
var matchCases = []struct{ patterns, matched, unmatched string }{
	{"*.o", "a.o|x/y/a.o|.o|d.o/", "a.oo|a.o/x"},
	{"build/", "build/|x/build/", "build|builds/"},
	{"/top", "top|top/", "x/top"},
	{"a/b", "a/b", "x/a/b|a/b/c"},
	{"a/*", "a/b|a/b/", "a/|a/b/c"},
	{"**/x", "x|a/b/x", "ax"},
	{"a/**", "a/b|a/b/c", "a/|b/a/c"},
	{"a/**/b", "a/b|a/x/b|a/b/x/b", "a/xb|a/b/x"},
	{"a**b", "ab|axxb", "a/b"},
	{"?.c", "a.c", "ab.c|.c"},
	{"[a-c]1\n[!a-c]2\n[[:digit:]]3\n[]]4", "b1|d2|53|]4", "d1|b2|a3"},
	{"{a,b}*", "{a,b}c", "a|bc"},
	{"*.log\n!keep.log", "a.log", "keep.log|x/keep.log"},
	{"!keep.log\n*.log", "keep.log", "x"},
	{"# note\n\n  \n\\#x\n\\!y", "#x|!y", "# note|x|y"},
	{"trailing  \nkept\\ \n leading", "trailing|kept | leading", "trailing |kept|leading"},
	{"Case", "Case", "case"},
	{strings.Repeat("**/a/", 30) + "b", strings.Repeat("a/", 60) + "b", strings.Repeat("a/", 60) + "c"},
}

func match(r Rules, path string) bool {
	path, folder := strings.CutSuffix(path, "/")
	return r.Match(path, folder)
}

func TestMatch(t *testing.T) {
	for _, c := range matchCases {
		rules, err := Parse([]byte(c.patterns))
		if err != nil {
			t.Fatal(err)
		}
		nested := Rules{}.With("in/side", rules)
		for path := range strings.SplitSeq(c.matched, "|") {
			if !match(rules, path) || !match(nested, "in/side/"+path) || match(nested, "in/"+path) {
				t.Errorf("%q should match %q, inside its own folder only", c.patterns, path)
			}
			for full, i := "in/side/"+strings.TrimSuffix(path, "/"), 0; i < len(full); i++ {
				if full[i] == '/' && !nested.MayMatchInside(full[:i]) {
					t.Errorf("%q rules out %q, yet matches %q", c.patterns, full[:i], full)
				}
			}
		}
		for path := range strings.SplitSeq(c.unmatched, "|") {
			if match(rules, path) {
				t.Errorf("%q should not match %q", c.patterns, path)
			}
		}
	}
}

func TestMayMatchInsidePrunes(t *testing.T) {
	rules, _ := New("a/b*/c", "!x")
	for _, folder := range []string{"x", "a/c", "a/b/c"} {
		if rules.MayMatchInside(folder) {
			t.Errorf("nothing inside %q can match", folder)
		}
	}
}

func TestFilesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "excludes")
	read := func(content string) ([]string, error) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadFile(path)
	}
	for _, content := range []string{"*.o\nb/", "\xef\xbb\xbf*.o\r\n\r\n# note\r\nb/\r\n", "\xff\xfe*\x00.\x00o\x00\r\x00\n\x00b\x00/\x00"} {
		if got, err := read(content); err != nil || !slices.Equal(got, []string{"*.o", "b/"}) {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
	for _, bad := range []string{"[a", `a\`, "/"} {
		if _, err := read("fine\n" + bad); err == nil || !strings.Contains(err.Error(), path+": line 2") {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}

func TestFileInAnOldCodePage(t *testing.T) {
	r, err := Parse([]byte("# caf\xe9\n*.o\ncaf\xe9.log\n"))
	if err == nil || !strings.HasPrefix(err.Error(), "line 3:") || !r.Match("a.o", false) {
		t.Errorf("got %v", err)
	}
	// On the command line, the bytes are those of the name itself.
	if r, err = New("caf\xe9"); err != nil || !r.Match("caf\xe9", false) || r.Match("caf\xe8", false) {
		t.Errorf("got %v", err)
	}
}

func TestFaultyExceptionVoidsItsFile(t *testing.T) {
	for _, content := range []string{"*\n!caf\xe9.doc", "![draft.doc\n*.doc\n![final.doc"} {
		if r, err := Parse([]byte(content)); err == nil || r.Match("caf\u00e9.doc", false) {
			t.Errorf("%q still excludes, with error %v", content, err)
		}
	}
}

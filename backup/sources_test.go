package backup

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/backup/internal/save"
	"kith/internal/must"
)

func TestSourcesWithOneBaseNameKeepFoldersApart(t *testing.T) {
	d := newDevice(t, files{"a/x/docs/1": "1", "b/x/docs/2": "2", "c/docs/3": "3", "music/4": "4", "note": "5"})
	d.options.Paths = []string{d.path("note"), d.path("a/x/docs"), d.path("b/x/docs"), d.path("c/docs"), d.path("music"), d.path("music") + "/"}
	root := d.save().Root
	d.restored(root).equal(t, files{"a/x/docs/1": "1", "b/x/docs/2": "2", "c/docs/3": "3", "music/4": "4", "note": "5"})
	if path, ok := d.open(root).Locate(d.path("c/docs/3")); !ok || path != "c/docs/3" {
		t.Fatalf("located at %q", path)
	}

	d.options.Paths = []string{d.path("c/docs")}
	alone := d.save()
	d.restored(alone.Root).equal(t, files{"docs/3": "3"})
	if alone.ReadFiles != 0 {
		t.Fatal("a source was read again because its path in the snapshot changed")
	}
}

func TestMissingOrEmptiedSourceIsRefused(t *testing.T) {
	d := newDevice(t, nil)
	d.save() // It never had files.
	files{"sub/photo": "x"}.write(t, d.tree)
	d.save()
	// Backups of other folders come in between.
	paths := d.options.Paths
	d.options.Paths = []string{t.TempDir()}
	for range save.MaxParents + 1 {
		d.save()
	}
	d.options.Paths = paths

	for _, gone := range []string{d.path("sub/photo"), d.tree} {
		must.Pass(t, os.RemoveAll(gone))
		options := d.options
		_, err := Save(t.Context(), d.space, options)
		wantError(t, err, "--allow-empty")
		if source, ok := errors.AsType[*SourceError](err); !ok || source.Path != d.tree || !errors.Is(err, ErrEmptySource) {
			t.Fatalf("got %v", err)
		}
		options.AllowEmpty = true
		saved, err := Save(t.Context(), d.space, options)
		must.Pass(t, err)
		d.restored(saved.Root).equal(t, nil)
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for words, spoil := range map[string]func(*SaveOptions){
		"nothing to back up": func(o *SaveOptions) { o.Paths = nil },
		"not an absolute":    func(o *SaveOptions) { o.Paths = []string{"relative"} },
		"secret":             func(o *SaveOptions) { o.Secrets = Secrets{} },
		`"[a"`:               func(o *SaveOptions) { o.Exclude = []string{"[a"} },
		"plain file name":    func(o *SaveOptions) { o.Paths, o.Stream, o.StreamName = nil, strings.NewReader(""), "../x" },
		"kith's own":         func(o *SaveOptions) { o.LeaveOut = o.Paths },
	} {
		d := newDevice(t, nil)
		spoil(&d.options)
		_, err := Save(t.Context(), d.space, d.options)
		wantError(t, err, words)
	}
}

func TestExcludesIgnoreFilesCachesAndHome(t *testing.T) {
	kept := files{
		"a.txt": "", "keep.tmp": "", "sub/build/x": "", "sub/wanted.tmp": "", "x.log": "",
		"sub/.kithignore":    "\xef\xbb\xbf*.log\r\n[bad\r\n!wanted.tmp\r\n",
		"cache/CACHEDIR.TAG": "Signature: 8a477f597d28d172789f06886806bc55\n",
		"fake/CACHEDIR.TAG":  "something else", "fake/x": "",
	}
	d := newDevice(t, kept)
	files{"b.tmp": "", "build/x": "", "sub/deep/y.log": "", "cache/x": "", ".kith/key": "", "by path/x": ""}.write(t, d.tree)
	d.options.Exclude, d.options.LeaveOut = []string{"*.tmp", "!keep.tmp", "/build/", d.path("by path")}, []string{d.path(".kith")}
	saved := d.save()
	d.restored(saved.Root).equal(t, kept.under("tree"))
	wantStrings(t, paths(saved.Warnings), filepath.Join(d.tree, "sub", ".kithignore"))
	wantError(t, saved.Warnings.List[0], "line 2")
}

func TestExcludeByPathSparesACopyInAnotherSource(t *testing.T) {
	d := newDevice(t, files{"home/photos/new": "", "home/note": ""})
	wholePath := strings.ReplaceAll(d.path("home/photos"), ":", "") // A drive becomes a folder.
	copied := filepath.ToSlash(filepath.Join("old disk", wholePath, "old"))
	files{copied: ""}.write(t, d.tree)
	d.options.Paths, d.options.Exclude = []string{d.path("home"), d.path("old disk")}, []string{d.path("home/photos")}
	d.restored(d.save().Root).equal(t, files{"home/note": "", copied: ""})
}

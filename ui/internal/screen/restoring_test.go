package screen

import (
	"testing"

	"kith/app/api"
)

func TestWhereARestoreLands(t *testing.T) {
	// The two called Photos are in the snapshot as me/Photos and old/Photos.
	r := &Restore{snapshots: []api.Snapshot{{ID: "s", Paths: []api.Text{"/home/me/Music", "/home/me/Photos", "/home/old/Photos"}}}}
	entry := func(kind string, path api.Text) api.Entry { return api.Entry{Snapshot: "s", Type: kind, Path: path} }
	for want, p := range map[string]plan{
		"/home/me/Music/a": {entries: []api.Entry{entry("file", "Music/a/b.ogg")}},
		"/home/old/Photos": {entries: []api.Entry{entry("folder", "old/Photos")}},
		"/home/me":         {entries: []api.Entry{entry("folder", "Music"), entry("file", "me/Photos/c.jpg")}},
		"/home":            {entries: []api.Entry{entry("folder", "")}},
		"/mnt/Music":       {entries: []api.Entry{entry("file", "Music/b.ogg")}, target: "/mnt"},
		// The service would pass over old without a word, so putting these back is not offered.
		"": {entries: []api.Entry{entry("folder", "Music"), entry("folder", "old")}},
	} {
		if got := r.destination(p); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

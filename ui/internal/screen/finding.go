package screen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"kith/app/api"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// mostFound bounds the results of a search.
const mostFound = 1000

var errEnough = errors.New("there are more matches than are shown, so type more of the name")

// dateOptions names snapshots by date, and by what else tells them apart.
func dateOptions(snapshots []api.Snapshot) (options []part.Option[string]) {
	otherDevices := slices.ContainsFunc(snapshots, func(s api.Snapshot) bool { return s.Device != snapshots[0].Device })
	otherPaths := slices.ContainsFunc(snapshots, func(s api.Snapshot) bool { return !slices.Equal(s.Paths, snapshots[0].Paths) })
	seen := map[string]int{}
	for _, s := range snapshots {
		label := words.Capital(words.When(s.Time))
		if otherDevices {
			label += " · " + shorten(s.Name.String())
		}
		if otherPaths {
			var names []api.Text
			for _, source := range s.Paths {
				names = append(names, words.Base(source))
			}
			label += " · " + shorten(words.Names(names))
		}
		seen[label]++
		if seen[label] > 1 {
			label += fmt.Sprintf(" (%d earlier)", seen[label]-1)
		}
		options = append(options, part.Option[string]{Label: label, Value: s.ID})
	}
	return options
}

// lacking names the sources that only other snapshots have. Folders with different
// options have different snapshots, and one of those must not pass for everything.
func lacking(chosen api.Snapshot, snapshots []api.Snapshot) (names []api.Text) {
	covered := api.Strings(chosen.Paths)
	for _, s := range snapshots {
		for _, source := range s.Paths {
			if !slices.ContainsFunc(covered, func(folder string) bool { return within(string(source), folder) }) {
				covered = append(covered, string(source))
				names = append(names, words.Base(source))
			}
		}
	}
	return names
}

func within(place, folder string) bool {
	rest, err := filepath.Rel(folder, place)
	return err == nil && filepath.IsLocal(rest)
}

// shorten keeps a name from making a menu wider than the window.
func shorten(name string) string {
	if letters := []rune(name); len(letters) > 28 {
		return string(letters[:27]) + "…"
	}
	return name
}

func isFolder(e api.Entry) bool { return e.Type == "folder" }

func nameOf(e api.Entry) api.Text { return api.Text(path.Base(string(e.Path))) }

// above returns the folder of a snapshot that a path is in. The top is "".
func above(p api.Text) api.Text { return p[:max(strings.LastIndexByte(string(p), '/'), 0)] }

// listFolder returns a folder's entries, folders first. With an error, it returns those that could be read.
func listFolder(ctx context.Context, service api.Transport, snapshot string, folder api.Text) (entries []api.Entry, err error) {
	err = api.List.Each(ctx, service, api.ListRequest{Snapshot: snapshot, Path: folder}, func(page []api.Entry) error {
		entries = append(entries, page...)
		return nil
	})
	for i := range entries {
		entries[i].Snapshot = snapshot
	}
	slices.SortStableFunc(entries, func(a, b api.Entry) int {
		return cmp.Or(trueFirst(isFolder(a), isFolder(b)), alphabetically(nameOf(a), nameOf(b)))
	})
	return entries, err
}

// trueFirst is a comparison for sorting, which puts true before false.
func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// alphabetically is a comparison for sorting, which ignores case.
func alphabetically[Name ~string](a, b Name) int {
	return strings.Compare(strings.ToLower(string(a)), strings.ToLower(string(b)))
}

var literally = strings.NewReplacer(`\`, `\\`, `?`, `\?`, `[`, `\[`, `]`, `\]`, `{`, `\{`, `}`, `\}`)

// patternFor leaves only * special, since names often have brackets in them.
func patternFor(query string) api.Text {
	switch {
	case strings.Contains(query, "*"):
		query = literally.Replace(query)
	case strings.ContainsAny(query, "?[/"): // The service would take it for a pattern.
		query = "*" + literally.Replace(query) + "*"
	}
	return api.Text(query)
}

// search returns the matches in the chosen snapshot, and then the newest version of
// those that only others have. snapshots are newest first.
func search(ctx context.Context, service api.Transport, pattern api.Text, chosen string, snapshots []api.Snapshot) (found []api.Entry, err error) {
	place := map[api.Text]int{}
	var tooMany error
	collect := func(page []api.Entry) error {
		for _, e := range page {
			if i, known := place[e.Path]; known {
				if found[i].Snapshot != chosen {
					found[i] = e // They come oldest first.
				}
			} else if len(found) < mostFound {
				place[e.Path], found = len(found), append(found, e)
			} else {
				tooMany = errEnough
				if found[mostFound-1].Snapshot == chosen {
					return tooMany // Otherwise newer versions may be yet to come.
				}
			}
		}
		return nil
	}
	err = api.Find.Each(ctx, service, api.FindRequest{Pattern: pattern, Snapshot: chosen}, collect)
	if errors.Is(err, errEnough) {
		return found, err
	}
	inChosen := len(found)
	err = cmp.Or(api.Find.Each(ctx, service, api.FindRequest{Pattern: pattern}, collect), err)
	return found, cmp.Or(lastSeen(ctx, service, found[inChosen:], snapshots), err, tooMany)
}

// lastSeen moves each folder to the newest snapshot that has it. The service gives
// the oldest, which lacks all that was put in the folder later.
func lastSeen(ctx context.Context, service api.Transport, entries []api.Entry, snapshots []api.Snapshot) error {
	placed := map[api.Text]bool{}
	for _, s := range snapshots {
		for i, e := range entries {
			if !isFolder(e) || placed[e.Path] {
				continue
			}
			stat, err := api.Stat.Call(ctx, service, api.ListRequest{Snapshot: s.ID, Path: e.Path})
			if err == nil && isFolder(stat) {
				entries[i].Snapshot, entries[i].SnapshotTime, placed[e.Path] = s.ID, s.Time, true
			} else if ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	return nil
}

// origin returns where a path of a snapshot was on disk. A source is in its snapshot
// under the last few names of its path, so a folder above it has no origin.
func origin(s api.Snapshot, inside api.Text) string {
	names := strings.Split(string(inside), "/")
	for n := 1; n <= len(names); n++ {
		for _, source := range api.Strings(s.Paths) {
			if strings.HasSuffix(filepath.ToSlash(source), "/"+path.Join(names[:n]...)) {
				return filepath.Join(source, filepath.Join(names[n:]...))
			}
		}
	}
	return ""
}

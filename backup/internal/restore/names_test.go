package restore

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"kith/backup/internal/disk"
)

func TestNamesThatTheTargetCannotHoldAreMapped(t *testing.T) {
	long := strings.Repeat("\u5199", 100) + ".jpg"
	files := map[string]string{"NOTES": "", "NOTES/in": "1", "Notes": "2", "a:b.txt": "3", "cafe\u0301": "4", "caf\u00e9": "5", "notes": "6", long: "7"}
	from, head := snapshotOf(t, files)
	// Names are tried as on a disk that ignores case and has no colons.
	strict := func(in *disk.Folder, scratch string, names ...string) bool {
		return !strings.Contains(names[0], ":") && (len(names) == 1 || disk.Fold(names[0]) != disk.Fold(names[1])) && fitsOnDisk(in, scratch, names...)
	}
	options := Options{Target: t.TempDir()}
	for run := range 2 {
		restored, err := (&restorer{names: nameTester{fits: strict}}).restore(t.Context(), from, head, &options)
		if err != nil || restored.Files != 7 || restored.Present != int64(7*run) {
			t.Fatalf("run %d: %+v, %v", run, restored, err)
		}
		want := maps.Clone(files)
		var mapped []string
		for _, problem := range restored.Warnings.List {
			if renamed, ok := errors.AsType[RenamedError](problem); ok {
				want[renamed.Name] = want[problem.Path]
				delete(want, problem.Path)
				mapped = append(mapped, problem.Path)
			}
		}
		wantTree(t, options.Target, want)
		mapped = slices.DeleteFunc(mapped, func(name string) bool { return name == long })
		if !slices.Equal(mapped, []string{"Notes", "a:b.txt", "caf\u00e9", "notes"}) {
			t.Fatalf("run %d: mapped %q", run, mapped)
		}
	}
}

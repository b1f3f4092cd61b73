package restore

import (
	"errors"
	"testing"

	"kith/backup/internal/disk"
)

func TestRestoreEndsWithASyncAndReportsItsFailure(t *testing.T) {
	files := map[string]string{"a": "1", "sub": "", "sub/b": "2"}
	from, head := snapshotOf(t, files)
	target := t.TempDir()
	failure := errors.New("write failed")
	syncs := 0
	t.Cleanup(func() { syncVolume = (*disk.Folder).SyncVolume })
	syncVolume = func(*disk.Folder) error {
		syncs++
		wantTree(t, target, files)
		return failure
	}
	if _, err := Run(t.Context(), from, head, Options{Target: target, DryRun: true}); err != nil {
		t.Fatal(err)
	}
	for run := 1; run <= 2; run++ { // A rerun writes nothing, but what it finds may be unsynced.
		if _, err := Run(t.Context(), from, head, Options{Target: target}); !errors.Is(err, failure) || syncs != run {
			t.Fatalf("run %d: %d syncs, %v", run, syncs, err)
		}
	}
}

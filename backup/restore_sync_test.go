package backup

import (
	"errors"
	"testing"

	"kith/backup/internal/disk"
)

func TestRestoreEndsWithASyncAndReportsItsFailure(t *testing.T) {
	content := files{"a": "1", "sub/b": "2"}
	d, target, failure := newDevice(t, content), t.TempDir(), errors.New("write failed")
	root, syncs := d.save().Root, 0
	t.Cleanup(func() { syncVolume = (*disk.Folder).SyncVolume })
	syncVolume = func(*disk.Folder) error {
		syncs++
		readFiles(t, target).equal(t, content.under("tree"))
		return failure
	}
	d.restore(root, RestoreOptions{Target: target, DryRun: true})
	for run := 1; run <= 2; run++ { // A rerun writes nothing, but what it finds may be unsynced.
		if _, err := Restore(t.Context(), d.space, root, RestoreOptions{Target: target}); !errors.Is(err, failure) || syncs != run {
			t.Fatalf("run %d: %d syncs, %v", run, syncs, err)
		}
	}
}

package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/must"
)

func TestALongBackupThatIsCutOffHasLeftSomethingToRestore(t *testing.T) {
	f := newFamily(t, 1, 1)
	m := f.join("laptop", "private", "0")
	var names strings.Builder
	for i := range 24 {
		fmt.Fprint(&names, i, " ")
	}
	root := t.TempDir()
	photos, work := fill(filepath.Join(root, "photos"), 1, names.String()), fill(filepath.Join(root, "work"), 2, "letter")
	m.addFolder(photos, 5)
	m.addFolder(work, 5)

	// The second part begins by reading, and is cut off there.
	m.Backups.firstPart = 0
	ctx, cutOff := context.WithCancel(t.Context())
	defer cutOff()
	sent := false
	_, err := m.Backups.Backup(ctx, api.BackupRequest{}, nil, func(frame api.Frame) {
		if p := frame.Progress; p != nil && p.Stage == api.Reading && sent {
			cutOff()
		}
		sent = sent || must.Get(m.Node.Census()).Elsewhere > 0
	})
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("it was not cut off: %v", err)
	}
	if due, _, _ := m.Folders.Due(nil); len(due) != 2 || m.status().Safe {
		t.Errorf("%d folders are due, and it says: %s", len(due), m.status().Summary)
	}
	wantReason(t, m.status().Reasons, api.ReasonBackupUnfinished)

	found := f.recover("new", m, f.hosts[0])
	target := t.TempDir()
	restored := must.Get(found.Restorer.Restore(t.Context(), api.RestoreRequest{Snapshot: found.snapshots()[0], Target: api.Text(target)}, found.report))
	letters := must.Get(filepath.Glob(filepath.Join(target, "work", "letter")))
	if restored.Failed > 0 || restored.Files < 2 || restored.Files > 24 || len(letters) != 1 {
		t.Errorf("it restored %+v, with the letters %v, into %v", restored, letters, must.Get(os.ReadDir(target)))
	}

	wantReason(t, found.told, api.ReasonSnapshotIncomplete)
	found.told = nil
	found.restoreEverything(api.RestoreRequest{Target: api.Text(t.TempDir())})
	wantReason(t, found.told, api.ReasonSnapshotIncomplete)
	if settings, _, _ := found.Restorer.saved.of(m.on().keys.ID()); len(settings.Folders) != 2 {
		t.Errorf("the saved settings are %+v", settings)
	}

	if result := m.on().backUp(); result.Verdict != api.Safe || result.Files != 25 || result.Skipped != 0 {
		t.Errorf("the next backup: %+v", result)
	}
	if left := m.snapshots(); len(left) != 1 || !m.restores(left[0]) {
		t.Errorf("the snapshots are %v", left)
	}
}

package device

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/app/internal/settings"
)

func TestFolderWhoseSnapshotsAreForgottenIsNotSafe(t *testing.T) {
	ctx, report := t.Context(), Reporter(func(api.Frame) {})
	ownerHome, _ := withHost(t)
	photos := t.TempDir()
	check(os.WriteFile(filepath.Join(photos, "a.jpg"), []byte("a"), 0o600))
	check(must(must(settings.Read(ownerHome.Path("config.toml"))).PutFolder(api.Folder{Path: api.Text(photos)})).Write())
	owner := start(t, ownerHome, "0")
	snapshot := must(owner.Backup(ctx, api.BackupRequest{}, nil, report)).Snapshot
	must(owner.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("something else"), report))
	if s := must(owner.Status(ctx, api.None{}, report)); !s.Safe {
		t.Fatalf("before: %s", s.Summary)
	}

	forget := api.ForgetRequest{Snapshots: []string{snapshot}}
	must(owner.Forget(ctx, forget, report))
	if s := must(owner.Status(ctx, api.None{}, report)); s.Verdict != api.NoBackup {
		t.Errorf("with no snapshot of the folder: %s", s.Summary)
	}
	if next := must(owner.Folders())[0].NextBackup; !next.After(time.Now()) {
		t.Errorf("what was just forgotten is backed up again at once: %v", next)
	}
	if _, err := owner.Forget(ctx, forget, report); api.CodeOf(err) != api.NotFound {
		t.Errorf("forgetting it again gives the code %q: %v", api.CodeOf(err), err)
	}
}

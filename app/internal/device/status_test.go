package device

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/backup/catalog"
)

func TestFolderWhoseSnapshotsAreForgottenIsNotSafe(t *testing.T) {
	ctx, report := t.Context(), Reporter(func(api.Frame) {})
	ownerHome, _ := withHost(t)
	photos := t.TempDir()
	check(os.WriteFile(filepath.Join(photos, "a.jpg"), []byte("a"), 0o600))
	check(must(must(settings.Read(ownerHome.Path("config.toml"))).PutFolder(api.Folder{Path: api.Text(photos)})).Write())
	owner := start(t, ownerHome, "0")
	snapshot := must(owner.Backups.Backup(ctx, api.BackupRequest{}, nil, report)).Snapshot
	must(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("something else"), report))
	if s := must(owner.Monitor.Status(ctx, api.None{}, report)); !s.Safe {
		t.Fatalf("before: %s", s.Summary)
	}

	forget := api.ForgetRequest{Snapshots: []string{snapshot}}
	must(owner.Forgetter.Forget(ctx, forget, report))
	if s := must(owner.Monitor.Status(ctx, api.None{}, report)); s.Verdict != api.NoBackup {
		t.Errorf("with no snapshot of the folder: %s", s.Summary)
	}
	if next := must(owner.Folders.List())[0].NextBackup; !next.After(time.Now()) {
		t.Errorf("what was just forgotten is backed up again at once: %v", next)
	}
	if _, err := owner.Forgetter.Forget(ctx, forget, report); api.CodeOf(err) != api.NotFound {
		t.Errorf("forgetting it again gives the code %q: %v", api.CodeOf(err), err)
	}
}

func TestALedgerIsNotRebuiltFromPartOfTheCatalog(t *testing.T) {
	ctx, report := t.Context(), Reporter(func(api.Frame) {})
	ownerHome, host := withHost(t)
	owner := start(t, ownerHome, "0")
	must(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("the only copy"), report))
	check(errors.Join(owner.Close(), host.Close(), os.Remove(ownerHome.Path("private.db"))))
	record := must(filepath.Glob(ownerHome.Path("catalogs", "*", "00000001-*")))[0]
	check(os.WriteFile(record, []byte("rot"), 0o600))

	owner = start(t, ownerHome, "0")
	if err := owner.Leaver.ledger.complete(ctx); err == nil || !must(owner.private.Partial()) {
		t.Fatalf("with a snapshot unknown, the ledger counts as complete: %v", err)
	}
	check(owner.catalogs.Add(must(catalog.Parse(must(os.ReadFile(host.home.Path("catalogs", owner.keys.ID().String(), filepath.Base(record))))))))
	if err := owner.Leaver.ledger.complete(ctx); err != nil || must(owner.private.Partial()) {
		t.Errorf("with the record back, it is still partial: %v", err)
	}
}

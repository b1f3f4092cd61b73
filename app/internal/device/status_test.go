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
	"kith/internal/must"
)

func TestFolderWhoseSnapshotsAreForgottenIsNotSafe(t *testing.T) {
	ctx, report := t.Context(), Reporter(func(api.Frame) {})
	ownerHome, _ := withHost(t)
	photos := t.TempDir()
	must.Do(os.WriteFile(filepath.Join(photos, "a.jpg"), []byte("a"), 0o600))
	must.Do(must.Get(must.Get(settings.Read(ownerHome.Path("config.toml"))).PutFolder(api.Folder{Path: api.Text(photos)})).Write())
	owner := start(t, ownerHome, "0")
	snapshot := must.Get(owner.Backups.Backup(ctx, api.BackupRequest{}, nil, report)).Snapshot
	must.Get(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("something else"), report))
	if s := must.Get(owner.Monitor.Status(ctx, api.None{}, report)); !s.Safe {
		t.Fatalf("before: %s", s.Summary)
	}

	forget := api.ForgetRequest{Snapshots: []string{snapshot}}
	must.Get(owner.Forgetter.Forget(ctx, forget, report))
	if s := must.Get(owner.Monitor.Status(ctx, api.None{}, report)); s.Verdict != api.NoBackup {
		t.Errorf("with no snapshot of the folder: %s", s.Summary)
	}
	if next := must.Get(owner.Folders.List())[0].NextBackup; !next.After(time.Now()) {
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
	must.Get(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("the only copy"), report))
	must.Do(errors.Join(owner.Close(), host.Close(), os.Remove(ownerHome.Path("private.db"))))
	record := must.Get(filepath.Glob(ownerHome.Path("catalogs", "*", "00000001-*")))[0]
	must.Do(os.WriteFile(record, []byte("rot"), 0o600))

	owner = start(t, ownerHome, "0")
	if err := owner.Leaver.ledger.complete(ctx); err == nil || !must.Get(owner.private.Partial()) {
		t.Fatalf("with a snapshot unknown, the ledger counts as complete: %v", err)
	}
	must.Do(owner.catalogs.Add(must.Get(catalog.Parse(must.Get(os.ReadFile(host.home.Path("catalogs", owner.keys.ID().String(), filepath.Base(record))))))))
	if err := owner.Leaver.ledger.complete(ctx); err != nil || must.Get(owner.private.Partial()) {
		t.Errorf("with the record back, it is still partial: %v", err)
	}
}

package backup

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"kith/internal/backupext"
	"kith/internal/must"
)

func TestAFileIsLeftOutForItsContentEvenIfAnEarlierBackupSavedIt(t *testing.T) {
	d := newDevice(t, files{"kit": "secret", "other": "plain"})
	options := d.options
	options.Parents = []Root{d.save().Root}
	extension := backupext.Save{
		LeaveOut:  func(_ string, content []byte) bool { return string(content) == "secret" },
		ReadAgain: func(name string) bool { return name == "kit" },
	}
	saved := must.Get(Save(t.Context(), struct {
		Space
		backupext.Save
	}{d.space, extension}, options))
	if got := d.restored(saved.Root); len(got) != 1 || saved.Skipped.Count > 0 || saved.ReadFiles != 1 {
		t.Errorf("restored %q of %+v", got, saved)
	}
}

func TestAFileThatGetsAnotherOwnerLosesItsSetIDBitAndGivesNoWarning(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	d, target := newDevice(t, files{"tool": "x"}), t.TempDir()
	must.Do(os.Chown(d.path("tool"), 1000, 1000))
	must.Do(os.Chmod(d.path("tool"), 0o755|os.ModeSetuid))
	extension := backupext.Restore{Folder: filepath.Base(d.tree), As: "renamed", Owner: func(uint32, uint32) (uint32, uint32) { return 2000, 2000 }}
	restored := must.Get(Restore(t.Context(), struct {
		Source
		backupext.Restore
	}{d.space, extension}, d.save().Root, RestoreOptions{Target: target}))
	info := must.Get(os.Stat(filepath.Join(target, "renamed", "tool")))
	if info.Mode() != 0o755 || info.Sys().(*syscall.Stat_t).Uid != 2000 || restored.Warnings.Count > 0 {
		t.Errorf("got %v, %+v", info.Mode(), restored)
	}
}

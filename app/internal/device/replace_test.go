package device

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/internal/backupext"
	"kith/internal/must"
)

// inHome returns a path in the home folder of the machine's user.
func (m *machine) inHome(name string) string { return filepath.Join(m.user.Home, name) }

func (m *machine) put(folder api.Folder) {
	m.edit(func(f settings.File) (settings.File, error) { return f.PutFolder(folder) })
}

// replace recovers a new machine, whose user has another home folder, in the place of a lost one.
func (f *family) replace(name string, lost *machine) (*machine, api.ReplaceResult) {
	lostName := lost.config().Name
	m := f.recover(name, lost, f.hosts[0])
	return m, must.Get(m.Replacer.Replace(f.t.Context(), api.ReplaceRequest{Device: api.Text(lostName), Phrase: m.phrase}, m.report))
}

// restoreEverything restores in place unless the request has a target.
func (m *machine) restoreEverything(req api.RestoreRequest) api.RestoreResult {
	req.Everything, req.InPlace = true, req.Target == ""
	return must.Get(m.Restorer.Restore(m.t.Context(), req, m.report))
}

func (m *machine) due() []string {
	due, _, err := m.Folders.Due(nil)
	must.Do(err)
	return pathsOf(due)
}

func (m *machine) accept(paths ...string) {
	must.Get(m.Forgetter.Accept(m.t.Context(), api.AcceptRequest{Paths: api.Texts(paths)}, m.report))
}

func wantSameFiles(t *testing.T, want, got string) {
	t.Helper()
	entries := must.Get(os.ReadDir(want))
	if found, _ := os.ReadDir(got); len(found) != len(entries) {
		t.Fatalf("%s has %d entries, want %d", got, len(found), len(entries))
	}
	for _, entry := range entries {
		a, b := filepath.Join(want, entry.Name()), filepath.Join(got, entry.Name())
		if entry.IsDir() {
			wantSameFiles(t, a, b)
		} else if !slices.Equal(must.Get(os.ReadFile(a)), must.Get(os.ReadFile(b))) {
			t.Fatalf("%s differs", b)
		}
	}
}

// addNotes writes small files, which a backup bundles.
func addNotes(dir string, from, to int) {
	must.Do(os.MkdirAll(dir, 0o700))
	for i := from; i < to; i++ {
		content := must.Get(os.ReadFile(filepath.Join(fill(filepath.Join(dir, ".tmp"), byte(i), "noise"), "noise")))
		must.Do(os.WriteFile(filepath.Join(dir, fmt.Sprint(i%7, "-note-", i)), content[:8<<10], 0o600))
	}
	must.Do(os.RemoveAll(filepath.Join(dir, ".tmp")))
}

func TestAReplacementGetsEveryFolderBackAndGoesOnBackingItUp(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	photos, code := fill(old.inHome("Pictures"), 1, "a b c"), old.inHome("work/code")
	addNotes(code, 0, 20)
	old.put(api.Folder{Path: api.Text(photos), Keep: api.Keep{Last: 1}})
	old.put(api.Folder{Path: api.Text(code), Schedule: "1h", Exclude: []string{"*.o", filepath.Join(code, "build")}, Keep: api.Keep{Last: 1}})
	old.backUp()
	addNotes(code, 20, 40) // These are bundled apart, unlike in a first backup.
	old.backUp()
	old.backUp(photos) // So only the folder's own history leads to those bundles.

	m, replaced := f.replace("new", old)
	got := replaced.Folders[1]
	if len(replaced.Folders) != 2 || replaced.Guessed || string(got.Path) != m.inHome("work/code") || got.Schedule != "1h" || got.Keep.Last != 1 ||
		!slices.Equal(got.Exclude, []string{"*.o", "/build"}) {
		t.Fatalf("%+v", replaced)
	}
	m.on() // The wait outlasts a restart.
	fill(m.inHome("Pictures"), 9, "new")
	m.wantVerdict(api.NoBackup, api.ReasonFolderUnrestored)
	for _, paths := range [][]string{nil, {m.inHome("Pictures")}} {
		if _, err := m.Backups.Backup(t.Context(), api.BackupRequest{Paths: api.Texts(paths)}, nil, m.report); err == nil || len(m.due()) > 0 {
			t.Fatalf("a folder that is not restored is backed up: %v, %q", err, m.due())
		}
	}
	must.Do(os.Remove(m.inHome("Pictures/new")))

	m.told = nil
	if result := m.restoreEverything(api.RestoreRequest{}); result.Failed > 0 || result.Files != 43 || len(m.told) > 0 {
		t.Fatalf("%+v, %+v", result, m.told)
	}
	wantSameFiles(t, old.user.Home, m.user.Home)
	if due := m.due(); len(due) != 2 {
		t.Fatalf("due: %q", due)
	}
	m.wantVerdict(api.Safe)
	if first := m.backUp(); first.Files != 43 || first.SentBytes > 20<<10 {
		t.Fatalf("the first backup sent %d bytes for %d files", first.SentBytes, first.Files)
	}
	m.wantVerdict(api.Safe)

	fill(m.inHome("Pictures"), 2, "a")
	m.backUp()
	versions := must.Get(m.Browser.History(t.Context(), api.HistoryRequest{OnDisk: api.Text(m.inHome("Pictures/a"))}, m.report))
	if len(versions) != 2 {
		t.Fatalf("the file's history has %d versions", len(versions))
	}
	must.Get(m.Restorer.Restore(t.Context(), api.RestoreRequest{Snapshot: versions[0].Snapshot, InPlace: true, Overwrite: true,
		Paths: []api.Text{api.Text(m.inHome("Pictures/a"))}}, m.report))
	wantSameFiles(t, photos, m.inHome("Pictures"))

	third, _ := f.replace("third", m)
	if result := third.restoreEverything(api.RestoreRequest{}); len(result.Folders) != 2 || result.Failed > 0 || len(third.due()) != 2 {
		t.Fatalf("%+v", result)
	}
	wantSameFiles(t, code, third.inHome("work/code"))
}

func TestSettingsAreSavedAgainOnlyWhenTheyChange(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	docs := fill(old.inHome("docs"), 1, "a")
	old.addFolder(docs, 0)
	old.backUp()
	wantRecords := func(want uint64) {
		t.Helper()
		must.Get(old.Sender.Push(t.Context(), api.None{}, old.report))
		if got := must.Get(old.catalogs.Head()); got != want {
			t.Fatalf("the catalog has %d records, want %d", got, want)
		}
		old.wantVerdict(api.Safe)
	}
	wantRecords(2)
	old.on().backUp()
	wantRecords(3)
	f.hosts[0].off()
	old.on().addFolder(docs, 7)
	wantRecords(3) // A record that no host has would end Safe.
	f.hosts[0].on()
	old.on()
	wantRecords(4)
	for _, record := range must.Get(filepath.Glob(f.hosts[0].dir.Path("catalogs", "*", "*"))) {
		if strings.Contains(string(must.Get(os.ReadFile(record))), "docs") {
			t.Errorf("a host can read the folder's name in %s", record)
		}
	}
	if _, replaced := f.replace("new", old); replaced.Folders[0].Keep.Last != 7 {
		t.Errorf("%+v", replaced)
	}
}

func TestAFolderIsBackedUpFromWhereItWasRestoredTo(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	desktop := f.recover("desktop", old, f.hosts[0])
	old.on()
	for i, m := range []*machine{old, desktop} {
		m.addFolder(fill(m.inHome("Documents"), byte(i), "a"), 0)
		m.backUp()
	}
	m, _ := f.replace("new", old)
	target := t.TempDir()
	for range 2 { // The second finds all in place, although the folder has moved since.
		result := m.restoreEverything(api.RestoreRequest{Target: api.Text(target)})
		if result.Failed > 0 || len(result.Folders) != 2 || len(must.Get(os.ReadDir(target))) != 2 {
			t.Fatalf("%+v", result)
		}
		wantSameFiles(t, old.inHome("Documents"), filepath.Join(target, "Documents"))
		wantSameFiles(t, desktop.inHome("Documents"), filepath.Join(target, "desktop", "Documents"))
		if got := pathsOf(m.config().Folders); !slices.Equal(got, []string{filepath.Join(target, "Documents")}) {
			t.Fatalf("configured: %q", got)
		}
		m.backUp()
		m.wantVerdict(api.Safe)
	}
	if result := m.restoreEverything(api.RestoreRequest{}); len(result.Folders) != 1 {
		t.Fatalf("another machine's folder is restored in place: %+v", result)
	}
	wantReason(t, m.told, api.ReasonFolderLeftOut, "desktop")
}

func TestTwoReplacedMachinesFoldersDoNotBecomeOne(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	desktop := f.recover("desktop", old, f.hosts[0])
	old.on()
	for i, m := range []*machine{old, desktop} {
		m.addFolder(fill(m.inHome("Documents"), byte(i), "a"), 0)
		m.backUp()
	}
	desktop.off()
	m, _ := f.replace("new", old)
	if offered := must.Get(m.Replacer.Devices(t.Context(), api.None{}, m.report)); len(offered) != 1 || offered[0].Name != "desktop" ||
		string(offered[0].Folders[0]) != desktop.inHome("Documents") {
		t.Fatalf("left to replace: %+v", offered)
	}
	for range 2 {
		must.Get(m.Replacer.Replace(t.Context(), api.ReplaceRequest{Device: "desktop", Phrase: m.phrase}, m.report))
	}
	m.restoreEverything(api.RestoreRequest{})
	wantSameFiles(t, old.inHome("Documents"), m.inHome("Documents"))
	wantSameFiles(t, desktop.inHome("Documents"), m.inHome("Documents (desktop)"))
	if due := m.due(); len(due) != 2 {
		t.Fatalf("due: %q", due)
	}
}

func TestAFolderInsideAnotherComesFromItsOwnNewestSnapshot(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	inner := fill(old.inHome("docs"), 1, "kept deleted")
	old.backUp(fill(old.user.Home, 2, "top"))
	must.Do(os.Remove(filepath.Join(inner, "deleted")))
	old.backUp(fill(inner, 3, "kept"))
	m := f.recover("new", old, f.hosts[0])
	if result := m.restoreEverything(api.RestoreRequest{}); result.Failed > 0 {
		t.Fatalf("%+v", result)
	}
	wantSameFiles(t, old.user.Home, m.user.Home)
}

func TestCommandsComeBackSwitchedOff(t *testing.T) {
	f := newFamily(t, 1, 1)
	old, ran := f.join("laptop"), filepath.Join(t.TempDir(), "ran")
	command := "echo x > " + ran
	old.put(api.Folder{Path: api.Text(fill(old.inHome("dumps"), 1, "shop.sql")), Before: command})
	old.put(api.Folder{Path: api.Text(fill(old.inHome("notes"), 2, "a")), After: command})
	old.backUp()
	must.Do(os.Remove(ran))

	m, _ := f.replace("new", old)
	m.restoreEverything(api.RestoreRequest{})
	if result := m.backUp(); result.Files != 1 || len(result.FailedFolders) != 1 || exists(ran) || len(m.due()) > 0 {
		t.Fatalf("ran: %v, %+v", exists(ran), result)
	}
	if text := m.wantVerdict(api.NoBackup, api.ReasonCommandsOff).Summary; !strings.Contains(string(text), command) {
		t.Errorf("the command is not shown: %s", text)
	}
	dumps := m.config().Folders[0].Options
	dumps.CommandsOff = false
	m.put(dumps)
	if result := m.backUp(); result.Files != 2 || !exists(ran) {
		t.Fatalf("%+v", result)
	}
	m.wantVerdict(api.Safe, api.ReasonCommandsOff)
}

func TestAFolderThatIsNotRestoredKeepsItsSnapshotsAndCanBeGivenUp(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	addNotes(old.inHome("mail"), 0, 101)
	old.addFolder(old.inHome("mail"), 0)
	old.addFolder(fill(old.inHome("films"), 1, "a"), 0)
	old.backUp()
	old.backUp()
	before := old.snapshots()
	old.addFolder(old.inHome("mail"), 1)
	old.addFolder(old.inHome("films"), 1)
	must.Get(old.Sender.Push(t.Context(), api.None{}, old.report))

	m, _ := f.replace("new", old)
	m.addFolder(fill(m.inHome("fresh"), 3, "a"), 1)
	m.backUp()
	must.Get(m.Forgetter.Forget(t.Context(), api.ForgetRequest{}, m.report))
	if now := m.snapshots(); !slices.Equal(now[:2], before) {
		t.Fatalf("retention thinned out folders that are not restored: %q", now)
	}

	fill(m.inHome("mail"), 4, "only")
	m.accept(m.inHome("films"), m.inHome("mail"))
	if got := pathsOf(m.config().Folders); !slices.Equal(got, []string{m.inHome("mail"), m.inHome("fresh")}) {
		t.Fatalf("configured: %q", got)
	}
	m.backUp()
	// The guard compares the folder with what it was on the old machine.
	if loss := wantReason(t, m.wantVerdict(api.Safe).Reasons, api.ReasonSuddenChange); loss.Snapshot != before[1] || !m.restores(before[1]) {
		t.Fatalf("%+v", loss)
	}
}

func TestOldSnapshotsAgeUnderTheFoldersRetention(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	old.addFolder(fill(old.inHome("docs"), 1, "a"), 2)
	old.backUp()
	last := old.backUp().Snapshot
	m, _ := f.replace("new", old)
	m.restoreEverything(api.RestoreRequest{})
	if first := m.backUp().Snapshot; !slices.Equal(m.snapshots(), []string{last, first}) {
		t.Fatalf("kept: %q", m.snapshots())
	}
}

// savesNothing is the catalog of the first release.
type savesNothing struct{ backupext.Catalogs }

func (savesNothing) SaveSettings([]byte) error { return nil }

func TestADeviceThatSavedNoSettingsIsReplacedFromItsSnapshots(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	old.Backups.saved.catalogs = savesNothing{old.Backups.saved.catalogs}
	shared, private := newFolder(t, "a-shared", 1, "a"), newFolder(t, "b-private", 2, "a")
	old.addFolder(shared, 0)
	old.put(api.Folder{Path: api.Text(private), Unshared: true})
	old.backUp()
	old.backUp()

	m, replaced := f.replace("new", old)
	if !replaced.Guessed || len(replaced.Folders) != 2 || replaced.Folders[0].Unshared || !replaced.Folders[1].Unshared {
		t.Fatalf("%+v", replaced)
	}
	m.restoreEverything(api.RestoreRequest{Target: api.Text(t.TempDir())})
	for _, folder := range m.config().Folders {
		folder.Options.Keep.Last = 1
		m.put(folder.Options)
	}
	if first := m.backUp(); first.SentBytes > 20<<10 || first.Forgotten > 0 {
		t.Fatalf("%+v", first)
	}
	m.wantVerdict(api.Safe)
}

func TestABackupLeavesOutTheKitAndStaysSafe(t *testing.T) {
	f := newFamily(t, 1, 1)
	m := f.join("laptop")
	docs := fill(m.inHome("docs"), 1, "a")
	page := must.Get(m.Membership.Kit(t.Context(), api.KitRequest{}, m.report)).Kit
	if !strings.Contains(page, "- host-1\n") {
		t.Errorf("the kit does not name the members:\n%s", page)
	}
	for name, content := range map[string]string{"print me": page, "notes": page + "and my own", "phrase.txt": string(m.phrase)} {
		must.Do(os.WriteFile(filepath.Join(docs, name), []byte(content), 0o600))
	}
	for range 2 {
		result := m.backUp(docs)
		_, err := m.Browser.Stat(t.Context(), api.ListRequest{Snapshot: result.Snapshot, Path: "docs/print me"}, m.report)
		if result.Files != 3 || result.Skipped > 0 || api.CodeOf(err) != api.NotFound {
			t.Fatalf("%+v, %v", result, err)
		}
	}
	wantReason(t, m.told, api.ReasonKitLeftOut)
	m.wantVerdict(api.Safe, api.ReasonKitLeftOut)
	must.Do(os.Remove(filepath.Join(docs, "print me")))
	if reasons := m.status().Reasons; slices.ContainsFunc(reasons, func(r api.Reason) bool { return r.Code == api.ReasonKitLeftOut }) {
		t.Errorf("the reminder outlasts the file: %+v", reasons)
	}
}

func TestARestoreToATargetSaysThatTheOldPlaceIsNotBackedUp(t *testing.T) {
	f := newFamily(t, 1, 1)
	laptop := f.join("laptop")
	laptop.addFolder(fill(laptop.inHome("docs"), 1, "a"), 1)
	laptop.backUp()
	m, _ := f.replace("new", laptop)
	for _, req := range []api.RestoreRequest{{Target: api.Text(t.TempDir())}, {}} {
		m.told = nil
		m.restoreEverything(req)
		wantReason(t, m.told, api.ReasonFolderMoved, api.Text(m.inHome("docs")))
	}
}

package shell

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
	"kith/ui/internal/part"
)

const longName = "Отпуск на море, август — самые лучшие фотографии всей семьи 家族旅行の写真 (final, final) <b>&.jpg"

// withHistory backs up Documents three times: notes.txt changes each time, and Taxes grows and then goes.
func withHistory(t *testing.T) (u *user, documents string) {
	documents = filepath.Join(ownFolder(t), "Documents")
	me, _ := devices.Found(t, "laptop", 1)
	rig.Write(t, filepath.Join(documents, longName), "photo")
	for i, text := range []string{"first", "second draft", "third and last"} {
		rig.Write(t, filepath.Join(documents, "notes.txt"), text)
		if rig.Write(t, filepath.Join(documents, "Taxes", fmt.Sprint(2020+i, ".pdf")), text); i == 2 {
			remove(t, filepath.Join(documents, "Taxes"))
		}
		me.BackUp(documents)
	}
	u = sitDown(t, me, me.Home())
	u.press("Restore")
	u.sees("All folders", "Documents")
	return u, documents
}

func TestNothingIsReplacedWithoutAsking(t *testing.T) {
	u, documents := withHistory(t)
	notes := filepath.Join(documents, "notes.txt")
	rig.Write(t, notes, "today's work")
	u.click("Documents")
	u.click("notes.txt")
	u.click(longName)
	u.sees("2 selected")
	u.inspect("restore-browse")
	answer := func(button, outcome, want string) {
		t.Helper()
		u.press("Restore selected")
		u.inspect("restore-where")
		u.press("Put it back")
		u.until("the restore to end", func() bool { return !slices.Contains(u.lines(), "Stop") })
		if rig.Read(notes) != "today's work" {
			t.Fatal("the file was replaced before the user was asked")
		}
		u.sees("1 file is there, but different", "notes.txt")
		u.inspect("restore-conflict")
		u.press(button)
		u.sees(outcome)
		if got := rig.Read(notes); got != want {
			t.Fatalf("after %s the file has %q, want %q", button, got, want)
		}
	}
	answer("Keep mine", "Left 1 different file alone", "today's work")
	u.inspect("restore-left-alone")
	answer("Keep both", "Restored 2 files.", "today's work")
	u.press("Open the folder")
	if got := rig.Read(filepath.Join(u.opened[0], "notes.txt")); got != "third and last" {
		t.Errorf("the opened folder %s has %q", u.opened[0], got)
	}
	answer("Replace mine", "Restored 1 file. 1 file was there already.", "third and last")
	if u.press("Open the folder"); u.opened[1] != documents {
		t.Errorf("opened %s, want %s", u.opened[1], documents)
	}
}

func TestADeletedFolderIsFoundAsItLastWas(t *testing.T) {
	u, documents := withHistory(t)
	u.fill(0, "no such name")
	u.sees("No backup has anything with that name")
	u.fill(0, "TAX")
	u.sees("Taxes", "From another backup")
	u.inspect("restore-search")
	u.window.Canvas().Focus(all[*part.Entry](u)[0])
	u.key(fyne.KeyReturn)
	u.key(fyne.KeySpace)
	u.press("Restore selected")
	u.press("Put it back")
	u.sees("Restored 2 files.")
	if got := rig.Read(filepath.Join(documents, "Taxes", "2021.pdf")); got != "second draft" {
		t.Errorf("the folder's newest file has %q", got)
	}
}

func TestAnOldVersionIsRestoredElsewhere(t *testing.T) {
	u, documents := withHistory(t)
	u.click("Documents")
	u.click("notes.txt")
	u.press("Versions")
	u.sees("5 B", "12 B", "14 B")
	u.inspect("restore-versions")
	u.press("Restore this one") // The last is the oldest.
	u.press("Choose one")
	u.pickFolder(filepath.Join(documents, "nowhere"))
	u.sees("is not there")
	target := t.TempDir()
	u.pickFolder(target)
	u.sees("Restored 1 file.")
	if old, now := rig.Read(filepath.Join(target, "Documents", "notes.txt")), rig.Read(filepath.Join(documents, "notes.txt")); old != "first" || now != "third and last" {
		t.Errorf("restored %q, and left %q", old, now)
	}

	all[*part.Choice[string]](u)[0].SetSelectedIndex(2)
	u.click("Taxes")
	u.sees("2020.pdf", "1 item")
	all[*part.Choice[string]](u)[0].SetSelectedIndex(0)
	u.sees("This folder is not in the backup of that date")
}

func TestABigFolderMakesOnlyTheRowsOnShow(t *testing.T) {
	mail := filepath.Join(ownFolder(t), "Mail")
	for i := range 3000 {
		rig.Write(t, filepath.Join(mail, fmt.Sprintf("%04d.eml", i)), "")
	}
	me, _ := devices.Found(t, "laptop", 1)
	me.BackUp(mail)
	u := sitDown(t, me, me.Home())
	u.press("Restore")
	u.click("Mail")
	u.sees("3,000 items", "0000.eml")
	if rows := strings.Count(u.text(), ".eml"); rows > 30 {
		t.Errorf("%d rows were made", rows)
	}
	u.fill(0, "eml")
	u.sees("1,000 items", "type more of the name")
	u.inspect("restore-too-many")
}

// recovered backs up cat.jpg to nas, and opens Restore on a new computer that has only the phrase.
func recovered(t *testing.T, photo string) (u *user, nas *devices.Device, cat string) {
	cat = filepath.Join(ownFolder(t), "Pictures", "cat.jpg")
	rig.Write(t, cat, photo)
	old, phrase := devices.Found(t, "laptop", 1)
	nas = old.Add("nas")
	old.BackUp(filepath.Dir(cat))
	old.Stop()
	remove(t, filepath.Dir(cat))
	me := devices.Serve(t, devices.NewHome(t, "desk"))
	devices.Do(me, api.Recover, api.RecoverRequest{Phrase: api.Text(phrase), Peers: nas.Status().Addresses})
	u = sitDown(t, me, me.Home())
	u.press("Restore")
	u.sees("Pictures")
	return u, nas, cat
}

func TestARestoreNamesTheComputerThatItNeedsAndWaitsForIt(t *testing.T) {
	photo := rig.Random(200_000)
	u, nas, cat := recovered(t, photo)
	nas.Stop()
	u.press("Restore everything")
	u.press("Put it back")
	u.sees("nas", "Wait for it")
	u.inspect("restore-failing")
	u.press("Wait for it")
	devices.Serve(t, nas.Home())
	u.sees("Restored 1 file.")
	if rig.Read(cat) != photo {
		t.Error("the photo did not come back")
	}
}

func TestWorkDoneWhileARestoreWaitsIsNotReplaced(t *testing.T) {
	u, nas, cat := recovered(t, rig.Random(200_000))
	rig.Write(t, cat, "a bad crop")
	u.press("Restore everything")
	u.press("Put it back")
	u.sees("there, but different")
	nas.Stop()
	u.press("Replace mine")
	u.press("Wait for it")
	rig.Write(t, cat, "a week's work")
	devices.Serve(t, nas.Home())
	u.until("the restore to end", func() bool { return !slices.Contains(u.lines(), "Stop") })
	if rig.Read(cat) != "a week's work" {
		t.Fatal("a file that changed after the question was replaced")
	}
	u.sees("there, but different")
}

func TestRestoreSaysThatBackupsMayBeMissingWhileHostsAreAway(t *testing.T) {
	u, nas, _ := recovered(t, "cat")
	nas.Stop()
	u.sees("there may be more backups")
	u.inspect("restore-unsure")
}

func TestRestoreNamesTheFoldersThatABackupLacks(t *testing.T) {
	own := ownFolder(t)
	me, _ := devices.Found(t, "laptop", 1)
	for i, name := range []string{"Music", "Pictures"} { // Each policy has its own snapshots, made in this order.
		rig.Write(t, filepath.Join(own, name, "file"), name)
		devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(filepath.Join(own, name)), Schedule: "manual", Keep: api.Keep{Last: i + 1}})
	}
	devices.Do(me, api.Backup, api.BackupRequest{})
	u := sitDown(t, me, me.Home())
	u.press("Restore")
	u.sees("This backup does not have Music.")
	u.seesNo("there may be more backups")
	u.inspect("restore-partial")
	all[*part.Choice[string]](u)[0].SetSelectedIndex(1)
	u.sees("This backup does not have Pictures.")
}

func TestASearchTakesOnlyAStarForAPattern(t *testing.T) {
	documents := filepath.Join(ownFolder(t), "Documents")
	for _, name := range []string{"scan [2].pdf", "scan 2.pdf", "scan {3}.txt"} {
		rig.Write(t, filepath.Join(documents, name), name)
	}
	me, _ := devices.Found(t, "laptop", 1)
	me.BackUp(documents)
	u := sitDown(t, me, me.Home())
	u.press("Restore")
	u.sees("All folders")
	for query, want := range map[string][]string{
		"scan [2].pdf": {"scan [2].pdf"}, "[2": {"scan [2].pdf"}, "ments/scan {3": {"scan {3}.txt"}, "*.pdf": {"scan 2.pdf", "scan [2].pdf"}, "sca?": nil,
	} {
		u.fill(0, query)
		u.seesNo("Looking…")
		if got := slices.DeleteFunc(u.lines(), func(line string) bool { return !strings.HasPrefix(line, "scan") }); !slices.Equal(got, want) {
			t.Errorf("%s finds %q", query, got)
		}
	}
}

package shell

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/ui/internal/part"
	"kith/ui/internal/rig"
)

const longName = "Отпуск на море, август — самые лучшие фотографии всей семьи 家族旅行の写真 (final, final) <b>&.jpg"

// withHistory backs up Documents three times: notes.txt changes each time, and Taxes grows and then goes.
func withHistory(t *testing.T) (u *user, documents string) {
	documents = filepath.Join(ownFolder(t), "Documents")
	me, _ := rig.Found(t, "laptop", 1)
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
	u.sees("it is not there")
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
	me, _ := rig.Found(t, "laptop", 1)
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

func TestARestoreNamesTheComputerThatItNeedsAndWaitsForIt(t *testing.T) {
	pictures, photo := filepath.Join(ownFolder(t), "Pictures"), rig.Noise(200_000)
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), photo)
	old, phrase := rig.Found(t, "laptop", 1)
	nas := old.Add("nas")
	old.BackUp(pictures)
	old.Stop()
	remove(t, pictures)
	me := rig.Open(t, rig.NewHome(t, "desk"))
	rig.Must(me, api.Recover, api.RecoverRequest{Phrase: api.Text(phrase), Peers: nas.Status().Addresses})
	u := sitDown(t, me, me.Home())
	u.press("Restore")
	u.sees("Pictures")

	nas.Stop()
	u.press("Restore everything")
	u.press("Put it back")
	u.sees("nas", "Wait for it")
	u.inspect("restore-failing")
	u.press("Wait for it")
	rig.Open(t, nas.Home())
	u.sees("Restored 1 file.")
	if rig.Read(filepath.Join(pictures, "cat.jpg")) != photo {
		t.Error("the photo did not come back")
	}
}

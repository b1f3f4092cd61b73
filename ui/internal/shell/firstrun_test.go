package shell

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/storage"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
	"kith/ui/internal/login"
	"kith/ui/internal/part"
)

// readPhrase copies the numbered words off the screen.
func (u *user) readPhrase() (phrase []string) {
	u.sees("I have written it down")
	lines := u.lines()
	for n := 1; n <= 24; n++ {
		phrase = append(phrase, lines[slices.Index(lines, fmt.Sprint(n))+1])
	}
	return phrase
}

func (u *user) giveWords(phrase []string) {
	field := 0
	for _, line := range u.lines() {
		var n int
		if _, err := fmt.Sscanf(line+"\n", "Word %d\n", &n); err == nil {
			u.fill(field, " "+strings.ToUpper(phrase[n-1]))
			field++
		}
	}
	u.press("Confirm")
}

func TestFiveStepsLeadFromAnInvitationToSafeFiles(t *testing.T) {
	own := ownFolder(t)
	rig.Write(t, filepath.Join(own, "Pictures", "cat.jpg"), rig.Random(100_000))
	rig.Write(t, filepath.Join(own, "Music", "song.ogg"), "la")
	rig.Write(t, filepath.Join(own, "仕事", "plan.txt"), "plan")
	nas, _ := devices.Found(t, "nas", 1)
	me := devices.Serve(t, devices.NewHome(t, "laptop"))
	u := sitDown(t, me, me.Home())

	u.sees("Welcome to kith")
	u.inspect("first-1-welcome")
	u.press("Join a swarm")
	u.sees("Step 2 of 5", "100 GB")
	u.fill(0, "hello")
	u.press("Continue")
	u.sees("That is not an invitation")
	u.inspect("first-2-join-failing")
	u.fill(0, nas.Invite())
	all[*part.Choice[string]](u)[0].SetSelected("50 GB")
	u.press("Continue")

	phrase := u.readPhrase()
	u.press("Save a recovery kit to print")
	u.sees("Pictures")
	u.inspect("picker")
	u.pickFolder(own)
	u.sees("Saved as ~/kith recovery kit.html")
	u.inspect("first-3-phrase")
	if kit := rig.Read(filepath.Join(own, "kith recovery kit.html")); !strings.Contains(kit, "<li>"+phrase[23]+"</li>") || !strings.Contains(kit, "nas") {
		t.Errorf("the kit lacks the phrase or the members:\n%s", kit)
	}

	u.press("I have written it down")
	u.giveWords(slices.Repeat([]string{"wrongly"}, 24))
	u.sees("does not match")
	u.inspect("first-4-check-failing")
	if stored := devices.Do(me, api.GetPhrase, api.None{}).Phrase; stored != strings.Join(phrase, " ") {
		t.Fatalf("after a failed check the device has the phrase %q, and the screen showed %q", stored, phrase)
	}
	u.giveWords(phrase)

	u.sees("Step 5 of 5", "~/Pictures", "~/Music")
	u.drop([]fyne.URI{storage.NewFileURI(filepath.Join(own, "仕事"))})
	u.inspect("first-5-folders")
	u.press("Start the backup")
	u.sees("Your files are safe", "nas")
	u.inspect("home-safe")

	if u.press("Settings"); !all[*part.Check](u)[0].Checked {
		t.Error("Settings does not show that kith starts at login")
	}
	status, snapshots := me.Status(), devices.Do(me, api.Snapshots, api.SnapshotsRequest{})
	if !status.Safe || !status.PhraseConfirmed || status.Public.Limit != 50e9 || !login.Enabled() {
		t.Errorf("after the first run: %+v, at login: %v", status, login.Enabled())
	}
	if len(snapshots) != 1 || snapshots[0].Files != 2 {
		t.Errorf("want one snapshot of the two ticked folders, got %+v", snapshots)
	}
	if told := u.notifications(); len(told) > 0 {
		t.Errorf("all went well, yet the user was notified: %q", told)
	}
}

func TestANewSwarmByKeyboardWithThePhrasePutOff(t *testing.T) {
	ownFolder(t)
	me := devices.Serve(t, devices.NewHome(t, "laptop"))
	u := sitDown(t, me, me.Home())
	u.sees("Welcome to kith")
	u.key(fyne.KeyReturn)
	u.sees("100 GB")
	u.inspect("first-2-start")
	u.tabTo("Continue")
	u.key(fyne.KeyReturn)
	for _, step := range []string{"Step 3", "Step 5"} {
		u.sees(step)
		u.tabTo("Later")
		u.key(fyne.KeySpace)
	}
	u.sees("Your files are not backed up yet", "Write down your recovery phrase")
	u.inspect("home-empty")
	for _, screen := range [][2]string{{"Folders", "No folders yet"}, {"Restore", "Nothing to restore yet"}, {"Swarm", "on its own"},
		{"Storage", "no backup to count"}, {"Activity", "Nothing has happened"}, {"Settings", "No limit"}, {"Home", "Choose folders"}} {
		u.tabTo(screen[0])
		u.key(fyne.KeyReturn)
		u.sees(screen[1])
		u.inspect(strings.ToLower(screen[0]) + "-empty")
	}

	u.press("Choose folders")
	u.sees("Use this folder")
	u.key(fyne.KeyEscape)
	u.seesNo("Use this folder")

	u.press("Home")
	u.press("Write it down")
	phrase := u.readPhrase()
	u.press("I have written it down")
	u.giveWords(phrase)
	u.sees("Last backup")
	u.seesNo("Write down your recovery phrase")
}

func TestRecoveryLeadsToTheOldFiles(t *testing.T) {
	own := ownFolder(t)
	photo := rig.Random(300_000)
	rig.Write(t, filepath.Join(own, "Pictures", "cat.jpg"), photo)
	old, phrase := devices.Found(t, "laptop", 1)
	nas := old.Add("nas")
	old.BackUp(filepath.Join(own, "Pictures"))
	old.Stop()
	remove(t, filepath.Join(own, "Pictures"))

	me := devices.Serve(t, devices.NewHome(t, "laptop"))
	u := sitDown(t, me, me.Home())
	u.press("Recover my backups")
	u.fill(0, "zoo "+phrase)
	u.fill(1, strings.Join(nas.Status().Addresses, " "))
	u.press("Continue")
	u.sees("Wrong recovery phrase: it needs 24 words")
	u.inspect("first-2-recover-failing")
	u.fill(0, phrase)
	u.press("Continue")
	u.sees("Pictures")

	// A peer that is slow holds up the restore, and nothing else.
	devices.Do(me, api.SetSetting, api.Setting{Key: "download_limit", Value: "2 kB"})
	u.press("Restore everything")
	u.press("Put it back")
	u.sees("Stop")
	u.inspect("restore-busy")
	u.press("Home")
	u.sees("This computer has no backup yet")
	u.press("Restore my files")
	u.press("Stop")
	u.sees("Stopped before it had finished")

	devices.Do(me, api.SetSetting, api.Setting{Key: "download_limit", Value: "unlimited"})
	u.press("Restore everything")
	u.press("Put it back")
	u.sees("Restored 1 file.")
	if rig.Read(filepath.Join(own, "Pictures", "cat.jpg")) != photo {
		t.Error("the photo did not come back")
	}

	// The lost computer has the same name as this one.
	u.press("Swarm")
	u.sees("Offline · yours")
	for _, b := range all[*part.Button](u) {
		if b.Text == "Remove" {
			b.OnTapped()
			break
		}
	}
	u.press("Remove it")
	u.sees("Type your recovery phrase")
	u.fill(0, "zoo")
	u.press("Remove it")
	u.sees("Wrong recovery phrase")
	u.inspect("swarm-phrase-failing")
	u.fill(0, phrase)
	u.press("Remove it")
	u.sees("Removed laptop.")
	if members := me.Status().Members; len(members) != 2 {
		t.Errorf("want this computer and nas, got %+v", members)
	}
}

func TestTheGuideLeavesAConfiguredFolderItsOptions(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), "cat")
	me := devices.Serve(t, devices.NewHome(t, "laptop"))
	u := sitDown(t, me, me.Home())
	u.sees("Welcome to kith")
	u.key(fyne.KeyReturn)
	u.sees("100 GB")
	u.press("Continue")
	u.sees("Step 3")
	devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(pictures), Schedule: "manual", Unshared: true})
	u.press("Later")
	u.sees("Step 5", "~/Pictures")
	u.press("Start the backup")
	u.seesNo("Step 5")
	if folders := devices.Do(me, api.ListFolders, api.None{}); len(folders) != 1 || !folders[0].Unshared || folders[0].Schedule != "manual" {
		t.Errorf("the folders are now %+v", folders)
	}
}

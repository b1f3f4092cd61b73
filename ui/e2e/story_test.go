//go:build window

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
)

func (d *desktop) plant() (files map[string]string) {
	files = map[string]string{
		"Documents/budget.ods": rig.Random(48_000), "Documents/letter.odt": rig.Random(21_000), "Documents/Taxes/return.pdf": rig.Random(310_000),
		"Pictures/Garden/roses.jpg": rig.Random(2_100_000), "Pictures/Holiday/beach.jpg": rig.Random(3_400_000), "Pictures/Holiday/harbour.jpg": rig.Random(2_800_000),
		"Pictures/Holiday/lighthouse.jpg": rig.Random(4_100_000), "Pictures/Holiday/sunset.jpg": rig.Random(1_900_000),
		"Pictures/Holiday/Закат над морем.jpg": rig.Random(2_300_000), "Pictures/Holiday/京都の朝.jpg": rig.Random(3_000_000),
	}
	for name, content := range files {
		rig.Write(d.t, filepath.Join(d.own, name), content)
	}
	return files
}

func (d *desktop) remove(names ...string) {
	for _, name := range names {
		if err := os.RemoveAll(filepath.Join(d.own, name)); err != nil {
			d.t.Fatal(err)
		}
	}
}

func (d *desktop) has(files map[string]string) {
	d.t.Helper()
	for name, content := range files {
		if rig.Read(filepath.Join(d.own, name)) != content {
			d.t.Errorf("%s is not as it was", name)
		}
	}
}

// join goes through the first run, and returns the phrase as the recovery kit has it.
func (d *desktop) join(home, invitation string) (phrase []string) {
	d.sees("Welcome to kith")
	d.photograph("welcome")
	d.click("Join a swarm")
	d.sees("Your invitation")
	d.write(invitation)
	d.click("Continue")

	d.click("Save a recovery kit to print")
	d.click("Pictures", "Use this folder")
	d.sees("Saved as")
	for _, match := range regexp.MustCompile(`<li>(\w+)</li>`).FindAllStringSubmatch(rig.Read(filepath.Join(d.own, "kith recovery kit.html")), -1) {
		phrase = append(phrase, match[1])
	}
	// The check asks for words at random, and OCR must not decide a test by chance. The shell's tests go through it.
	d.click("Saved as", "Later")
	laptop := devices.Serve(d.t, home)
	devices.Do(laptop, api.ConfirmPhrase, api.ConfirmRequest{Phrase: api.Text(strings.Join(phrase, " "))})
	laptop.Stop()
	d.click("Choose what to keep safe", "Start the backup")
	return phrase
}

func TestFromTheFirstRunToRecovery(t *testing.T) {
	d := newDesktop(t)
	panel, files := d.newPanel(), d.plant()
	nas, _ := devices.Found(t, "nas", 3)
	attic := nas.Add("attic")
	nas.Add("study")

	home := devices.NewHome(t, "laptop")
	app := d.launch(home, "light")
	phrase := d.join(home, nas.Invite())
	d.sees("Your files are safe", "any 2 others")
	d.until("the tray to say so too", func() bool { return strings.Contains(panel.menu(), "Your files are safe") })
	d.photograph("home")

	t.Log("a deleted file is found and restored")
	d.remove("Pictures/Holiday/lighthouse.jpg")
	laptop := devices.Serve(t, home)
	d.keys("ctrl+b") // The button stays disabled for a moment after the first backup.
	d.until("a second backup", func() bool { return laptop.Status().Snapshots == 2 })
	d.keys("ctrl+f")
	d.sees("All folders")
	d.write("light")
	d.click("light", "From another backup", "lighthouse.jpg") // While the word is half typed, the file is in another row.
	d.click("1 selected", "Restore selected")
	d.click("Put it back")
	d.sees("Restored 1 file", "Open the folder")
	d.has(files)
	d.photograph("restore")

	t.Log("every screen opens by keyboard")
	music := t.TempDir()
	rig.Write(t, filepath.Join(music, "song.ogg"), rig.Random(9_000_000))
	attic.BackUp(music)
	d.keys("ctrl+b")
	d.until("a third backup", func() bool { s := laptop.Status(); return s.Snapshots == 3 && s.Safe })
	for _, screen := range [][3]string{{"2", "folders", "Add a folder"}, {"4", "swarm", "3 of 3 other computers"}, {"5", "storage", "Tidy up now"},
		{"6", "activity", "Restored 1 file"}, {"7", "settings", "No limit"}} {
		d.keys("ctrl+" + screen[0])
		d.sees(screen[2])
		d.photograph(screen[1])
	}

	t.Log("closing hides the window, a failure is notified, and a second start raises the window")
	d.keys("ctrl+w")
	d.until("the window to go", func() bool { return d.title() == "" })
	if told := panel.notifications(); len(told) > 0 {
		t.Errorf("nothing has failed, yet the user was notified: %q", told)
	}
	d.remove("Documents", "Pictures")
	if _, err := api.Backup.Call(t.Context(), laptop, api.BackupRequest{}); err == nil {
		t.Fatal("folders that are gone were backed up")
	}
	d.until("a notification", func() bool { return slices.Equal(panel.notifications(), []string{"The last backup failed"}) })
	d.exits(d.launch(home, "light"))
	d.sees("Quit kith")
	laptop.Stop()
	d.keys("ctrl+q")
	d.exits(app)

	t.Log("a new home gets everything back with the phrase")
	d.launch(devices.NewHome(t, "new laptop"), "dark")
	d.click("Recover my backups")
	d.sees("The address of any member")
	d.write(strings.Join(phrase, " ") + "\t" + attic.Status().Addresses[0])
	d.click("Continue")
	d.click("Documents", "Pictures")
	d.click("Garden", "Holiday")
	d.sees("sunset.jpg")
	d.photograph("browse-dark")
	d.keys("BackSpace", "BackSpace")
	d.click("Documents", "Restore everything")
	d.click("Put it back")
	d.sees(fmt.Sprintf("Restored %d files", len(files)))
	d.has(files)
}

// answersWithin is far above what the window takes on an idle machine, and far
// below the minutes for which a call on its goroutine would hold it here.
const answersWithin = 10 * time.Second

// answers goes to another screen and back, and returns the longer wait.
func (d *desktop) answers() (longest time.Duration) {
	d.t.Helper()
	for _, step := range [][2]string{{"ctrl+1", "Home"}, {"ctrl+3", "Restore"}} {
		began := time.Now()
		d.keys(step[0])
		d.until(step[1], func() bool { return strings.HasPrefix(d.title(), step[1]) })
		if longest = max(longest, time.Since(began)); longest > answersWithin {
			d.t.Fatalf("the window took %v to answer", longest)
		}
	}
	return longest
}

func TestTheWindowAnswersWithAHugeFolderAndADyingDaemon(t *testing.T) {
	d := newDesktop(t)
	mail := filepath.Join(d.own, "Mail")
	for i := range 100_000 {
		rig.Write(t, filepath.Join(mail, fmt.Sprintf("letter %06d", i)), "")
	}
	laptop, _ := devices.Found(t, "laptop", 1)
	laptop.Add("nas")
	devices.Do(laptop, api.PutFolder, api.Folder{Path: api.Text(mail), Schedule: "manual"})
	laptop.Stop()
	daemon := d.start(nil, filepath.Join(*binaries, "kith"), "--home", laptop.Home(), "serve")
	d.until("the daemon", func() bool { _, err := os.Stat(filepath.Join(laptop.Home(), "run", "api.sock")); return err == nil })

	d.launch(laptop.Home(), "light")
	d.sees("Your files are not backed up yet", "When you ask for one")
	d.keys("ctrl+b")
	t.Log("while backing up, it answers in", d.answers())
	d.keys("ctrl+1")
	d.sees("Your files are safe")
	d.keys("ctrl+3")
	d.click("All folders", "Mail")
	t.Log("while listing, in", d.answers())
	d.sees("100,000 items", "letter 000000")
	t.Log("with 100,000 items on show, in", d.answers())

	daemon.Signal(syscall.SIGSTOP)
	t.Log("with the daemon frozen, in", d.answers())
	d.keys("ctrl+1")
	d.sees("kith keeps trying by itself")
	daemon.Kill()
	d.sees("Your files are safe", "Back up now")
}

package shell

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/storage"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
	"kith/ui/internal/login"
	"kith/ui/internal/part"
)

func TestAFolderHasItsOptionsBeforeItsFirstBackup(t *testing.T) {
	own := ownFolder(t)
	diary, photos := filepath.Join(own, "Diary"), filepath.Join(own, longName)
	rig.Write(t, filepath.Join(diary, "monday.txt"), "dear diary")
	rig.Write(t, filepath.Join(diary, "scrap.tmp"), "scrap")
	rig.Write(t, filepath.Join(photos, "cat.jpg"), "cat")
	me, _ := devices.Found(t, "laptop", 1)
	folders := func() []api.Folder { return devices.Do(me, api.ListFolders, api.None{}) }
	u := sitDown(t, me, me.Home())
	u.sees("Last backup")

	u.drop([]fyne.URI{storage.NewFileURI(diary)})
	u.sees("Keep it unshared", "can tell that someone stores it")
	u.inspect("folders-options")
	if len(folders()) > 0 {
		t.Fatal("the folder was added before the user could make it unshared")
	}
	all[*part.Check](u)[0].SetChecked(true)
	all[*part.Choice[string]](u)[0].SetSelected("Every hour")
	all[*part.Choice[api.Keep]](u)[0].SetSelected("For a month")
	u.fill(0, "[oops")
	u.press("Add")
	u.sees("[oops")
	u.inspect("folders-options-failing")
	u.fill(0, "*.tmp\n")
	u.press("Add")
	u.sees("Backed up ", "unshared")
	if f := folders()[0]; !f.Unshared || f.Schedule != "hourly" || f.Keep.Daily != 30 || f.Keep.Yearly != 0 || !slices.Equal(f.Exclude, []string{"*.tmp"}) {
		t.Errorf("saved %+v", f)
	}
	if s := devices.Do(me, api.Snapshots, api.SnapshotsRequest{}); s[0].Files != 1 {
		t.Errorf("the first backup has %d files", s[0].Files)
	}
	u.drop([]fyne.URI{storage.NewFileURI(diary)})
	u.sees("on the list already")

	// What the window has no control for survives its Save.
	custom := api.Folder{Path: api.Text(diary), Schedule: "30 2 * * *", Keep: api.Keep{Hourly: 7}, Before: "true", OneFileSystem: true}
	devices.Do(me, api.PutFolder, custom)
	u.seesNo("unshared")
	u.press("Options")
	u.press("Save")
	u.sees("Options")
	if f := folders()[0]; f.Schedule != custom.Schedule || f.Keep != custom.Keep || f.Before != "true" || !f.OneFileSystem {
		t.Errorf("saved %+v over %+v", f, custom)
	}

	u.press("Add a folder")
	u.click(longName)
	u.sees("has no folders in it")
	u.press("Use this folder")
	u.press("Add")
	u.sees("~/" + longName)
	u.inspect("folders")
	u.press("Remove")
	u.press("Stop backing up")
	u.seesNo("Отпуск")
	if left := folders(); len(left) != 1 || string(left[0].Path) != diary {
		t.Errorf("left %+v", left)
	}
}

func TestInvitingRemovingAndLeaving(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), rig.Random(250_000))
	me, _ := devices.Found(t, "laptop", 1)
	u := sitDown(t, me, me.Home())
	u.press("Swarm")
	u.press("Invite someone")
	u.press("Copy invitation")
	u.inspect("swarm-invite")
	attic := devices.Serve(t, devices.NewHome(t, "attic"))
	devices.Do(attic, api.Join, api.JoinRequest{Invite: api.Text(u.Clipboard().Content())})
	u.press("Close")
	me.BackUp(pictures)
	attic.BackUp(pictures)

	const name = "書斎のパソコン, который стоит наверху"
	study := me.Add(name)
	u.sees("2 of 2 other computers online", name)
	u.until("what attic keeps", func() bool { return strings.Contains(u.text(), "kB\nkept for you") })
	study.Stop()
	u.sees("Offline")
	u.inspect("swarm")
	u.press("My address")
	u.inspect("swarm-address")
	if u.press("Copy address"); u.Clipboard().Content() != strings.Join(me.Status().Addresses, " ") {
		t.Errorf("copied %q", u.Clipboard().Content())
	}
	u.press("Close")

	u.press("Remove")
	u.sees("Its owner loses their place in the swarm, with 1 computer: "+name, "deleted after 30 days")
	// The swarm keeps one copy, and nobody can list what a computer that is off holds.
	u.sees("It may have the only copy of a part of the backups of attic.")
	u.inspect("swarm-remove")
	u.press("Remove it")
	u.sees(name + " was not removed.")
	u.press("Remove anyway")
	u.press("Accept the risk")
	u.sees("Removed " + name)
	if !slices.ContainsFunc(devices.Do(me, api.ListMembers, api.None{}), func(m api.Member) bool { return m.Name == name && m.Standing == "removed" }) {
		t.Error("its owner was not removed")
	}

	attic.Stop()
	u.press("Leave this swarm")
	u.press("Leave it")
	u.sees("Leave anyway")
	u.inspect("swarm-leave-refused")
	u.press("Leave anyway")
	if len(me.Status().Members) != 2 {
		t.Fatal("it left before the user had accepted the risk")
	}
	u.press("Accept the risk")
	u.sees("You have left the swarm", "on its own")

	nas, _ := devices.Found(t, "nas", 1)
	u.press("Join another swarm")
	u.fill(0, strings.ToUpper(nas.Invite())) // As the QR code has it.
	u.press("Join it")
	u.sees("1 of 1 other computer online")
}

func TestAJoinThatWouldStrandBackupsIsExplained(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), rig.Random(250_000))
	me, _ := devices.Found(t, "laptop", 1)
	attic := me.Add("attic")
	attic.BackUp(pictures)
	attic.Stop()
	devices.Do(me, api.RemoveMember, api.MemberRequest{Member: "attic", Force: true})
	nas, _ := devices.Found(t, "nas", 1)

	u := sitDown(t, me, me.Home())
	u.press("Swarm")
	u.press("Join another swarm")
	u.fill(0, nas.Invite())
	u.press("Join it")
	u.sees("of backups for attic", "can no longer be recovered from here")
	u.inspect("swarm-join-strands")
	u.press("Join anyway")
	if len(nas.Status().Members) != 1 {
		t.Fatal("it joined before the user had accepted the risk")
	}
	u.press("Accept the risk")
	u.sees("1 of 1 other computer online")
	u.seesNo("Join it")
}

func TestStorageShowsAndFreesSpareCopies(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), rig.Random(400_000))
	me, _ := devices.Found(t, "laptop", 3)
	for _, name := range []string{"nas", "attic", "study"} {
		me.Add(name)
	}
	me.BackUp(pictures)
	devices.Do(me, api.SetSetting, api.Setting{Key: "copies", Value: "2"})
	u := sitDown(t, me, me.Home())
	u.press("Storage")
	u.sees("100%\n3+", "kB of 20 GB", "0 B in the swarm")
	u.press("Tidy up now")
	u.sees("Freed ", "kB in the swarm", "100%\n2\n")
	u.inspect("storage")

	u.press("Change limit")
	u.fill(0, "lots")
	u.press("Save")
	u.sees(`"lots" is not a size`)
	u.inspect("storage-limit-failing")
	u.fill(0, "1.5 tb")
	u.press("Save")
	u.sees("0 B of 1.5 TB")
}

func TestSettingsCheckingAndUndeleting(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), rig.Random(200_000))
	me, _ := devices.Found(t, "laptop", 1)
	first := me.BackUp(pictures).Snapshot
	me.BackUp(pictures)
	devices.Do(me, api.Forget, api.ForgetRequest{Snapshots: []string{first}})
	u := sitDown(t, me, me.Home())
	u.press("Settings")
	u.sees("No limit")

	all[*part.Choice[string]](u)[0].SetSelected("2 MB/s")
	u.until("the limit to be saved", func() bool {
		return strings.Contains(rig.Read(filepath.Join(me.Home(), "config.toml")), `upload_limit = "2 MB"`)
	})
	for _, on := range []bool{true, false} {
		if all[*part.Check](u)[0].SetChecked(on); login.Enabled() != on {
			t.Errorf("start at login is not %v", on)
		}
	}

	u.press("Bring one back")
	u.sees("Bring it back")
	u.inspect("settings-undelete")
	u.press("Bring it back")
	if u.sees("It is back"); me.Status().Snapshots != 2 {
		t.Error("the backup is not back")
	}

	u.press("Check my backups")
	u.sees("Checked 2 backups", "Every file can be restored")
	u.inspect("settings")
	chunks, _ := filepath.Glob(filepath.Join(me.Home(), "private", "??", "*"))
	for _, chunk := range chunks {
		if info, err := os.Stat(chunk); err == nil && info.Size() > 100_000 {
			remove(t, chunk)
		}
	}
	u.press("Check my backups")
	u.sees("can no longer be restored")
	u.inspect("settings-failing")
	u.press("See which")
	u.sees("Pictures/cat.jpg")
	u.press("Close")
	u.press("Home")
	u.sees("Some of your backups may be lost")
}

// A deaf transport never answers the calls of one route, and counts those that are waiting.
type deaf struct {
	api.Transport
	route   string
	waiting atomic.Int32
}

func (d *deaf) Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	if route != d.route {
		return d.Transport.Send(ctx, route, request, stream, receive)
	}
	d.waiting.Add(1)
	defer d.waiting.Add(-1)
	<-ctx.Done()
	return ctx.Err()
}

func TestCancellingThePhraseCallsOffARemoval(t *testing.T) {
	ownFolder(t)
	me, phrase := devices.Found(t, "laptop", 1)
	me.Add("nas")
	devices.Do(me, api.ConfirmPhrase, api.ConfirmRequest{})
	service := &deaf{Transport: me, route: api.ConfirmPhrase.Route}
	u := sitDown(t, service, me.Home())
	u.press("Swarm")
	u.press("Remove")
	u.press("Remove it")
	u.fill(0, phrase)
	u.press("Remove it")
	u.until("the phrase to be sent", func() bool { return service.waiting.Load() == 1 })
	u.press("Cancel")
	u.until("the call that leads to the removal to end", func() bool { return service.waiting.Load() == 0 })
}

func TestABusyScreenDropsNoWorkWithoutAWord(t *testing.T) {
	own := ownFolder(t)
	me, _ := devices.Found(t, "laptop", 1)
	devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(t.TempDir()), Schedule: "manual"})
	u := sitDown(t, &deaf{Transport: me, route: api.RemoveFolder.Route}, me.Home())
	u.press("Folders")
	for range 2 {
		u.press("Remove")
		u.press("Stop backing up")
	}
	u.sees("That was not started")
	u.inspect("folders-busy")
	u.press("Close")

	u.drop([]fyne.URI{storage.NewFileURI(own)})
	u.press("Cancel")
	if !slices.Contains(u.lines(), "Removing") {
		t.Errorf("adding a folder stopped the removal of another:\n%s", u.text())
	}
}

func TestACheckSaysWhatItLeftOut(t *testing.T) {
	u, _, _ := recovered(t, "cat")
	notes := t.TempDir()
	rig.Write(t, filepath.Join(notes, "notes.txt"), "notes")
	u.drop([]fyne.URI{storage.NewFileURI(notes)})
	u.press("Add")
	u.sees("Backed up ")
	u.press("Settings")
	u.press("Check my backups")
	u.sees("Checked 1 backup", "your other computers were not checked")
	u.inspect("settings-checked-some")
}

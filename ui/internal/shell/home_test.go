package shell

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
	"kith/ui/internal/look"
)

func TestHomeSaysSafeOnlyWhileThatIsTrue(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), rig.Random(1000))
	me, _ := devices.Found(t, "laptop", 1)
	me.BackUp(pictures)
	u := sitDown(t, me, me.Home())
	u.sees("Your latest backup is only on this computer", "Invite someone")
	u.inspect("home-alone")

	nas := me.Add("nas")
	u.sees("Your files are safe if you have your phrase", "Write it down")
	if u.inspect("home-no-phrase"); u.icon.Name() != look.Warn.TrayIcon().Name() {
		t.Errorf("with the phrase unconfirmed, the tray shows %s", u.icon.Name())
	}
	devices.Do(me, api.ConfirmPhrase, api.ConfirmRequest{})
	if u.trayItem("Your files are safe"); u.icon.Name() != look.Good.TrayIcon().Name() {
		t.Errorf("the tray shows %s", u.icon.Name())
	}

	nas.Stop()
	rig.Write(t, filepath.Join(pictures, "dog.jpg"), rig.Random(1000))
	u.press("Back up now")
	u.sees("Your latest backup is only on this computer", "nas is offline")
	if told := u.notifications(); len(told) > 0 {
		t.Errorf("nothing has failed, yet the user was notified: %q", told)
	}

	u.seesNo("Cancel") // Until that backup has returned, Home starts no other.
	remove(t, filepath.Join(pictures, "cat.jpg"))
	remove(t, filepath.Join(pictures, "dog.jpg"))
	u.trayItem("Back up now").Action()
	u.sees("The last backup failed", "is its disk plugged in?")
	u.until("a notification", func() bool { return slices.Equal(u.notifications(), []string{"The last backup failed"}) })
	u.inspect("home-failing")
	u.press("Activity")
	u.sees("Backup failed", "Backed up 2 files")
	u.inspect("activity-failing")
	u.press("Folders")
	u.sees("I emptied it")
	u.inspect("folders-failing")
	u.press("I emptied it")
	u.press("Back up as empty")
	u.seesNo("The last backup failed")
}

func TestAnOverdueBackupIsToldOnce(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), "cat")
	me, _ := devices.Found(t, "laptop", 1)
	devices.Do(me, api.Pause, api.PauseRequest{})
	devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(pictures), Schedule: "1s"})
	u := sitDown(t, me, me.Home())
	u.until("the backup to fall overdue", func() bool {
		u.env.Link.Refresh()
		return strings.Contains(u.text(), "Your backup is overdue")
	})
	u.inspect("home-overdue")
	serial := u.env.Link.View().Serial
	u.until("a notification, and the same news again", func() bool {
		u.env.Link.Refresh()
		return len(u.notifications()) > 0 && u.env.Link.View().Serial > serial
	})
	// At a second, a busy machine would fall overdue again. The first backup is due all the same.
	devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(pictures), Schedule: "daily"})
	u.press("Resume")
	u.sees("only on this computer")
	if told := u.notifications(); !slices.Equal(told, []string{"Your backup is overdue"}) {
		t.Errorf("notified of %q", told)
	}
}

func TestASlowBackupShowsItsPaceAndCanBePausedAndCancelled(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	for _, name := range strings.Fields("a b c d e f g h i j k l m n o p q r s t u v w x y z") {
		rig.Write(t, filepath.Join(pictures, name+".jpg"), rig.Random(300_000))
	}
	me, _ := devices.Found(t, "laptop", 1)
	me.Add("nas")
	devices.Do(me, api.SetSetting, api.Setting{Key: "upload_limit", Value: "100 kB"})
	// The hook stands for a slow disk: it holds the backup for as long as the file is there.
	hold := filepath.Join(t.TempDir(), "hold")
	rig.Write(t, hold, "")
	devices.Do(me, api.PutFolder, api.Folder{Path: api.Text(pictures), Schedule: "manual", Before: "while [ -e '" + hold + "' ]; do sleep 0.05; done"})
	u := sitDown(t, me, me.Home())

	u.press("Back up now")
	u.sees("Making your first backup")
	u.press("Cancel")
	u.sees("Cancelled.")
	u.press("Back up now")
	u.sees("Making your first backup")
	u.press("Pause")
	u.sees("Paused until you resume")
	u.seesNo("Cancel")
	if n := me.Status().Snapshots; n != 0 {
		t.Fatalf("%d snapshots were made, though each backup was stopped", n)
	}

	remove(t, hold)
	u.press("Resume")
	u.sees("Sending copies to your swarm", "B/s", " left")
	u.inspect("home-busy")
	devices.Do(me, api.SetSetting, api.Setting{Key: "upload_limit", Value: "unlimited"})
	u.sees("Your files are safe")
}

func TestTheWindowTakesOverFromADaemonThatStops(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), "cat")
	daemon, _ := devices.Found(t, "laptop", 1)
	daemon.Add("nas")
	daemon.BackUp(pictures)
	me := devices.Serve(t, daemon.Home())
	u := sitDown(t, me, me.Home())
	if u.sees("Your files are safe"); me.Hosting() {
		t.Fatal("the window did not attach to the daemon")
	}

	// With its settings broken, the service cannot start again at first.
	config := filepath.Join(me.Home(), "config.toml")
	good := rig.Read(config)
	save := func(text string) { // A file that was empty for a moment would be valid, with the default addresses.
		rig.Write(t, config+".new", text)
		if err := os.Rename(config+".new", config); err != nil {
			t.Fatal(err)
		}
	}
	save("public = [")
	daemon.Stop()
	u.sees("kith cannot check your backups just now", "config.toml")
	if u.inspect("home-unreachable"); strings.Contains(u.text(), "are safe") {
		t.Errorf("it still says safe:\n%s", u.text())
	}
	u.press("Swarm")
	u.sees("may be out of date")
	u.inspect("swarm-unreachable")

	save(good)
	u.seesNo("may be out of date")
	u.press("Home")
	u.press("Back up now")
	u.until("a second backup", func() bool { return me.Status().Snapshots == 2 })
	if u.sees("Your files are safe"); !me.Hosting() {
		t.Error("the window does not host the service")
	}
}

// A stalling transport answers nothing while it is locked.
type stalling struct {
	api.Transport
	sync.RWMutex
}

func (s *stalling) Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	s.RLock()
	s.RUnlock() //nolint:staticcheck // Taking the lock is the wait.
	return s.Transport.Send(ctx, route, request, stream, receive)
}

func TestNoScreenWaitsForTheService(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), "cat")
	me, _ := devices.Found(t, "laptop", 1)
	me.BackUp(pictures)
	service := &stalling{Transport: me}
	u := sitDown(t, service, me.Home())
	u.sees("Last backup")

	service.Lock()
	for _, button := range []string{"Back up now", "Pause", "Folders", "Restore", "Swarm", "Invite someone", "Stop", "Storage", "Tidy up now",
		"Activity", "Settings", "Check my backups", "Bring one back"} {
		u.press(button) // One that waited would never return.
	}
	u.inspect("settings-busy")
	service.Unlock()
	u.sees("Checked ", "No backup has been deleted")
}

func TestSkippedFilesAreNamedWithTheReason(t *testing.T) {
	documents := filepath.Join(ownFolder(t), "Documents")
	rig.Write(t, filepath.Join(documents, "notes.txt"), "notes")
	// Permissions stop nothing that runs as root, and a path that is too deep stops all.
	if err := os.MkdirAll(filepath.Join(documents, strings.Repeat("d/", 1024)), 0o700); err != nil {
		t.Fatal(err)
	}
	me, _ := devices.Found(t, "laptop", 1)
	me.BackUp(documents)
	u := sitDown(t, me, me.Home())
	u.sees("Some files were not backed up")
	u.press("See which")
	u.sees("1 item could not be read")
	u.press("See which")
	u.sees("Documents/d/d/d", "folders deep")
	u.inspect("activity-skipped")
}

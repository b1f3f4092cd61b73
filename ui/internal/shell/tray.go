package shell

import (
	"runtime"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/driver/desktop"
	"github.com/godbus/dbus/v5"

	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/screen"
	"kith/ui/internal/words"
)

// A tray shows the state in the system's tray, where there is one.
type tray struct {
	desk  desktop.App
	shell *shell
	shown trayState
}

type trayState struct {
	tone            look.Tone
	headline, pause string
	ready, canStart bool
}

// trayCanStart is false on Linux with no session bus, where Fyne's tray would panic on quitting.
func trayCanStart() bool {
	if runtime.GOOS != "linux" {
		return true
	}
	_, err := dbus.SessionBus() // The connection is shared with Fyne.
	return err == nil
}

func newTray(a fyne.App, s *shell) *tray {
	desk, _ := a.(desktop.App)
	t := &tray{desk: desk, shell: s}
	t.show(link.View{})
	return t
}

func (t *tray) show(v link.View) {
	verdict := words.Verdict(v)
	now := trayState{
		tone: verdict.Tone, headline: verdict.Headline, pause: screen.PauseLabel(v),
		ready: v.Loaded, canStart: v.Loaded && len(v.Folders) > 0 && !v.State.BackingUp,
	}
	if t.desk == nil || now == t.shown {
		return
	}
	t.shown = now
	t.desk.SetSystemTrayMenu(fyne.NewMenu("kith",
		&fyne.MenuItem{Label: now.headline, Disabled: true},
		fyne.NewMenuItemSeparator(),
		fyne.NewMenuItem("Open kith", t.shell.raise),
		&fyne.MenuItem{Label: "Back up now", Action: t.shell.home.BackUp, Disabled: !now.canStart},
		&fyne.MenuItem{Label: now.pause, Action: t.shell.home.TogglePause, Disabled: !now.ready}))
	t.desk.SetSystemTrayIcon(now.tone.TrayIcon())
}

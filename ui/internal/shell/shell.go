// Package shell is the desktop app round its screens: the window and its sidebar,
// the tray, and notifications.
package shell

import (
	"fmt"
	"path/filepath"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/driver/desktop"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/screen"
	"kith/ui/internal/words"
)

// A tab is a screen with its place in the sidebar.
type tab struct {
	name   string
	icon   fyne.Resource
	screen screen.Screen
	button *part.Button
	mark   *part.Surface
}

type shell struct {
	window fyne.Window
	env    screen.Env
	tray   *tray
	alarm  alarm

	home     *screen.Home
	folders  *screen.Folders
	restore  *screen.Restore
	settings *screen.Settings
	tabs     []*tab
	current  *tab
	// root holds main, or else guide while there is one.
	root, main, page *fyne.Container
	guide            *screen.Guide
	guided           bool // The first run has begun, and a late poll must not begin it again.
	trouble          *part.Notice
	troubleText      string
	badge            *part.Picture
	state            *part.Text
}

// newShell makes the window, and starts to watch the service.
func newShell(a fyne.App, service api.Transport, home string) *shell {
	a.SetIcon(look.Icon)
	s := &shell{window: a.NewWindow("kith"), page: container.NewStack(), trouble: part.NewNotice(), badge: part.NewPicture(nil, 16), state: part.Small("")}
	s.env = screen.Env{Link: link.New(service), Canvas: s.window.Canvas(), Home: home, Take: s.take}
	s.home = screen.NewHome(s.env)
	s.folders = screen.NewFolders(s.env)
	s.restore = screen.NewRestore(s.env)
	s.settings = screen.NewSettings(s.env)
	s.tabs = []*tab{
		{name: "Home", icon: theme.HomeIcon(), screen: s.home},
		{name: "Folders", icon: theme.FolderIcon(), screen: s.folders},
		{name: "Restore", icon: theme.HistoryIcon(), screen: s.restore},
		{name: "Swarm", icon: theme.ComputerIcon(), screen: screen.NewSwarm(s.env)},
		{name: "Storage", icon: theme.StorageIcon(), screen: screen.NewStorage(s.env)},
		{name: "Activity", icon: theme.ListIcon(), screen: screen.NewActivity(s.env)},
		{name: "Settings", icon: theme.SettingsIcon(), screen: s.settings},
	}
	s.main = container.NewBorder(nil, nil, s.sidebar(), nil, part.Column(0, s.trouble, part.Grow(s.page)))
	s.root = container.NewStack(s.main)
	s.window.SetPadded(false)
	s.window.SetContent(part.Sized(760, 500, s.root))
	s.window.Resize(fyne.NewSize(900, 620))
	s.window.SetOnDropped(func(_ fyne.Position, dropped []fyne.URI) { s.drop(dropped) })
	s.window.SetCloseIntercept(s.close)
	s.bindKeys()
	s.tray = newTray(a, s)
	s.open("Home")
	s.env.Link.Watch(s.update)
	return s
}

func (s *shell) sidebar() fyne.CanvasObject {
	list := part.Column(part.Tight)
	for _, t := range s.tabs {
		t.button = part.NewButton(t.name, func() { s.open(t.name) }).With(t.icon).Quiet()
		t.mark = part.NewSurface(theme.ColorNameSelection, 7)
		t.button.Alignment = widget.ButtonAlignLeading
		list.Add(container.NewStack(t.mark, t.button))
	}
	brand := part.Pad(part.Near+2, part.Tight+2, part.Row(part.Near, part.NewPicture(look.Icon, 30), part.Heading("kith").Whole()))
	state := part.Pad(part.Near, part.Near, part.Row(part.Near, s.badge, part.Grow(s.state)))
	return container.NewStack(part.NewSurface(look.Sidebar, 0), part.Sized(168, 0, part.Pad(part.Near+2, part.Near+2, part.Column(part.Near, brand, part.Grow(list), state))))
}

func (s *shell) bindKeys() {
	c := s.window.Canvas()
	bind := func(key fyne.KeyName, action func()) {
		c.AddShortcut(&desktop.CustomShortcut{KeyName: key, Modifier: fyne.KeyModifierShortcutDefault}, func(fyne.Shortcut) { action() })
	}
	// These would act behind a sheet or the guide.
	bindPlain := func(key fyne.KeyName, action func()) {
		bind(key, func() {
			if s.guide == nil && c.Overlays().Top() == nil {
				action()
			}
		})
	}
	for i, t := range s.tabs {
		bindPlain(fyne.KeyName(fmt.Sprint(i+1)), func() { s.open(t.name) })
	}
	bindPlain(fyne.KeyB, func() {
		s.open("Home")
		s.home.BackUp()
	})
	bindPlain(fyne.KeyF, func() {
		s.open("Restore")
		s.restore.FocusSearch()
	})
	bind(fyne.KeyW, s.close)
	bind(fyne.KeyQ, func() { fyne.CurrentApp().Quit() })
	c.SetOnTypedKey(func(key *fyne.KeyEvent) {
		if key.Name == fyne.KeyEscape {
			part.CloseTop(c)
		}
	})
}

// open shows the screen with a name.
func (s *shell) open(name string) {
	for _, t := range s.tabs {
		part.Show(t.mark, t.name == name)
		if t.name == name {
			s.current = t
		}
	}
	if s.window.Canvas().Focused() != s.current.button {
		s.window.Canvas().Unfocus()
	}
	s.window.SetTitle(name + " – kith")
	part.Fill(s.page, s.current.screen)
	s.show(s.env.Link.View())
}

func (s *shell) take(step words.Step) {
	switch step {
	case words.SeeFolders:
		s.open("Folders")
	case words.AddFolders:
		s.open("Folders")
		s.folders.Pick()
	case words.SeeRestore:
		s.open("Restore")
	case words.SeeSwarm:
		s.open("Swarm")
	case words.SeeStorage:
		s.open("Storage")
	case words.SeeActivity:
		s.open("Activity")
	case words.CheckBackups:
		s.open("Settings")
		s.settings.Check()
	case words.WritePhrase:
		link.Call(s.env.Link, api.GetPhrase, api.None{}, func(result api.PhraseResult, err error) {
			if err != nil {
				part.Open(s.env.Canvas, "The phrase cannot be shown", part.Body(words.Error(err)), "Close")
			} else if !result.Confirmed {
				s.beginGuide().WritePhrase(result.Phrase)
			}
		})
	default:
		s.open("Home")
	}
}

func (s *shell) beginGuide() *screen.Guide {
	s.guide = screen.NewGuide(s.env, s.endGuide)
	s.window.SetTitle("kith")
	part.Fill(s.root, s.guide)
	return s.guide
}

func (s *shell) endGuide(next words.Step) {
	s.guide = nil
	s.env.Link.Refresh()
	part.Fill(s.root, s.main)
	s.take(next)
}

func (s *shell) update(v link.View) {
	switch fresh := v.Heard && !v.State.SetUp; {
	case fresh && s.guide == nil && !s.guided:
		s.guided = true
		s.beginGuide().Welcome()
	case !fresh && s.guide != nil && s.guide.Untouched: // It was set up from elsewhere.
		s.endGuide(words.NoStep)
	}
	s.show(v)
	s.tray.show(v)
	s.alarm.check(v)
}

func (s *shell) show(v link.View) {
	verdict := words.Verdict(v)
	s.badge.Set(verdict.Tone.Badge())
	s.state.Set(verdict.Headline)
	onHome, text := s.current.screen == screen.Screen(s.home), ""
	if v.Trouble != nil && !onHome {
		text = "What you see here may be out of date. " + verdict.Detail
	}
	if text != s.troubleText && text == "" {
		s.trouble.Clear()
	} else if text != s.troubleText {
		s.trouble.Say(look.Bad, text)
	}
	s.troubleText = text
	if v.Serial > 0 || onHome {
		s.current.screen.Update(v)
	}
}

func (s *shell) drop(dropped []fyne.URI) {
	var paths []string
	for _, uri := range dropped {
		if uri.Scheme() == "file" {
			paths = append(paths, filepath.Clean(filepath.FromSlash(uri.Path())))
		}
	}
	switch {
	case len(paths) == 0 || s.window.Canvas().Overlays().Top() != nil:
	case s.guide != nil:
		s.guide.Add(paths)
	case s.env.Link.View().Loaded:
		s.open("Folders")
		s.folders.Add(paths)
	}
}

// close leaves kith running, so that backups go on. Starting it again brings the window back.
func (s *shell) close() {
	if v := s.env.Link.View(); v.Heard && !v.State.SetUp {
		fyne.CurrentApp().Quit()
	} else {
		s.window.Hide()
	}
}

func (s *shell) raise() {
	s.window.Show()
	s.window.RequestFocus()
}

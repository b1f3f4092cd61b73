package shell

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/test"
	"fyne.io/fyne/v2/widget"

	"kith/app/api"
	"kith/internal/rig"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
)

// A desk is Fyne's test app with what that lacks: a tray, a record of what was sent
// to the system, and a queue for fyne.Do, which the test's goroutine runs.
type desk struct {
	fyne.App
	menu   *fyne.Menu
	icon   fyne.Resource
	opened []string

	mu       sync.Mutex
	queue    []func()
	notified []string
}

type queueing struct {
	fyne.Driver
	desk *desk
}

func (q queueing) DoFromGoroutine(f func(), _ bool) {
	q.desk.mu.Lock()
	defer q.desk.mu.Unlock()
	q.desk.queue = append(q.desk.queue, f)
}

func (d *desk) Driver() fyne.Driver               { return queueing{d.App.Driver(), d} }
func (d *desk) SetSystemTrayMenu(m *fyne.Menu)    { d.menu = m }
func (d *desk) SetSystemTrayIcon(r fyne.Resource) { d.icon = r }
func (d *desk) SetSystemTrayWindow(fyne.Window)   {}

func (d *desk) OpenURL(u *url.URL) error {
	d.opened = append(d.opened, u.Path)
	return nil
}

func (d *desk) SendNotification(n *fyne.Notification) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.notified = append(d.notified, n.Title)
}

func (d *desk) notifications() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.notified)
}

func (d *desk) drain() {
	for {
		d.mu.Lock()
		queue := d.queue
		d.queue = nil
		d.mu.Unlock()
		if len(queue) == 0 {
			return
		}
		for _, f := range queue {
			f()
		}
	}
}

// A user works the window by what it says.
type user struct {
	*desk
	*shell
	t *testing.T
}

// ownFolder gives the test a user's folder of its own.
func ownFolder(t *testing.T) string {
	dir := t.TempDir()
	t.Setenv("HOME", dir)
	t.Setenv("XDG_CONFIG_HOME", filepath.Join(dir, ".config"))
	return dir
}

// sitDown opens the window at the smallest size that it is made for.
func sitDown(t *testing.T, service api.Transport, home string) *user {
	d := &desk{App: test.NewApp()}
	fyne.SetCurrentApp(d)
	d.Settings().SetTheme(look.Theme())
	u := &user{desk: d, shell: newShell(d, service, home), t: t}
	u.window.Resize(fyne.NewSize(800, 560))
	t.Cleanup(u.standUp)
	return u
}

func (u *user) standUp() {
	u.env.Link.Close()
	u.drain()
}

func (u *user) until(what string, condition func() bool) {
	u.t.Helper()
	holds := func() bool {
		u.drain()
		return condition()
	}
	if !rig.Await(rig.Patience, holds) {
		u.t.Fatalf("waited in vain for %s. The window says:\n%s", what, u.text())
	}
}

// walk visits what can be seen under an object.
func walk(o fyne.CanvasObject, visit func(fyne.CanvasObject)) {
	if !o.Visible() {
		return
	}
	visit(o)
	children := part.Children(o)
	if w, ok := o.(fyne.Widget); ok && children == nil {
		children = test.WidgetRenderer(w).Objects()
	}
	for _, child := range children {
		walk(child, visit)
	}
}

func (u *user) front() fyne.CanvasObject {
	if top := u.window.Canvas().Overlays().Top(); top != nil {
		return top
	}
	return u.window.Content()
}

// all returns the objects of a type that are in front.
func all[T any](u *user) (found []T) {
	walk(u.front(), func(o fyne.CanvasObject) {
		if match, ok := o.(T); ok {
			found = append(found, match)
		}
	})
	return found
}

func (u *user) lines() (lines []string) {
	walk(u.front(), func(o fyne.CanvasObject) {
		switch o := o.(type) {
		case *widget.Label:
			lines = append(lines, o.Text)
		case *part.Button:
			lines = append(lines, o.Text)
		case *part.Check:
			lines = append(lines, o.Text)
		case *part.Choice[string]:
			lines = append(lines, o.Selected)
		}
	})
	return lines
}

func (u *user) text() string { return strings.Join(u.lines(), "\n") }

func (u *user) sees(texts ...string) {
	u.t.Helper()
	for _, text := range texts {
		u.until(text, func() bool { return strings.Contains(u.text(), text) })
	}
}

func (u *user) seesNo(text string) {
	u.t.Helper()
	u.until("no "+text, func() bool { return !strings.Contains(u.text(), text) })
}

// press taps the last button with a label, once there is one that is enabled.
func (u *user) press(label string) {
	u.t.Helper()
	var button *part.Button
	u.until("the button "+label, func() bool {
		for _, b := range all[*part.Button](u) {
			if b.Text == label && !b.Disabled() {
				button = b
			}
		}
		return button != nil
	})
	test.Tap(button)
	u.drain()
}

// fill replaces the text of the nth field.
func (u *user) fill(n int, text string) {
	u.t.Helper()
	u.until("a field", func() bool { return len(all[*part.Entry](u)) > n })
	all[*part.Entry](u)[n].SetText(text)
}

// click taps where some words are, as a mouse would.
func (u *user) click(text string) {
	u.t.Helper()
	var label *widget.Label
	u.until(text, func() bool {
		labels := all[*widget.Label](u)
		if i := slices.IndexFunc(labels, func(l *widget.Label) bool { return l.Text == text }); i >= 0 {
			label = labels[i]
		}
		return label != nil
	})
	test.TapCanvas(u.window.Canvas(), u.Driver().AbsolutePositionForObject(label).AddXY(16, 16))
	u.drain()
}

func (u *user) key(name fyne.KeyName) {
	u.window.Canvas().Focused().TypedKey(&fyne.KeyEvent{Name: name})
	u.drain()
}

// tabTo presses Tab until a button has the focus.
func (u *user) tabTo(label string) {
	u.t.Helper()
	for range 50 {
		if b, ok := u.window.Canvas().Focused().(*part.Button); ok && b.Text == label {
			return
		}
		u.window.Canvas().FocusNext()
	}
	u.t.Fatalf("Tab does not reach %s", label)
}

func (u *user) pickFolder(path string) {
	u.t.Helper()
	u.until("the picker", func() bool { return len(all[*part.List](u)) > 0 && strings.Contains(u.text(), "Use this folder") })
	u.fill(0, path)
	u.press("Use this folder")
}

func (u *user) trayItem(label string) *fyne.MenuItem {
	u.t.Helper()
	find := func() int {
		return slices.IndexFunc(u.menu.Items, func(i *fyne.MenuItem) bool { return i.Label == label })
	}
	u.until(label+" in the tray", func() bool { return find() >= 0 })
	return u.menu.Items[find()]
}

func remove(t *testing.T, path string) {
	t.Helper()
	if err := os.RemoveAll(path); err != nil {
		t.Fatal(err)
	}
}

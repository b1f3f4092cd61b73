//go:build window

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/godbus/dbus/v5"
)

// A panel is the part of a Linux desktop that shows tray icons and notifications.
type panel struct {
	bus      *dbus.Conn
	mu       sync.Mutex
	item     string
	notified []string
}

func (d *desktop) newPanel() *panel {
	const variable = "DBUS_SESSION_BUS_ADDRESS="
	bus, err := dbus.Connect(d.env[slices.IndexFunc(d.env, func(v string) bool { return strings.HasPrefix(v, variable) })][len(variable):])
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = bus.Close() })
	p := &panel{bus: bus}
	for name, path := range map[string]dbus.ObjectPath{"org.kde.StatusNotifierWatcher": "/StatusNotifierWatcher", "org.freedesktop.Notifications": "/org/freedesktop/Notifications"} {
		if err = bus.Export(p, path, name); err == nil {
			_, err = bus.RequestName(name, 0)
		}
		if err != nil {
			d.t.Fatal(err)
		}
	}
	return p
}

func (p *panel) RegisterStatusNotifierItem(sender dbus.Sender, _ string) *dbus.Error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.item = string(sender)
	return nil
}

func (p *panel) Notify(_ string, _ uint32, _, title, _ string, _ []string, _ map[string]dbus.Variant, _ int32) (uint32, *dbus.Error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notified = append(p.notified, title)
	return 1, nil
}

func (p *panel) notifications() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.notified)
}

// menu returns the tray's menu as text, or else why it cannot be had.
func (p *panel) menu() string {
	p.mu.Lock()
	item := p.item
	p.mu.Unlock()
	layout := p.bus.Object(item, "/StatusNotifierMenu").Call("com.canonical.dbusmenu.GetLayout", 0, int32(0), int32(-1), []string{})
	return fmt.Sprint(layout.Body, layout.Err)
}

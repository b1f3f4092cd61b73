// Package devices runs real kith services in the test's own process, and talks to them
// through the local API. That costs far less than package processes, but nothing can be killed.
package devices

import (
	"context"
	"testing"

	"kith/app"
	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

// A Device is a home's service. It ends with its test, at the latest.
type Device struct {
	*app.Client
	T testing.TB
}

// NewHome is rig.NewHome for a device that holds no election unasked.
func NewHome(t testing.TB, name string) string {
	t.Helper()
	return rig.NewHome(t, name, `election_interval = "never"`)
}

// Open starts a home's service, or attaches to it: as a daemon if serve is set, and otherwise as a command does.
func Open(t testing.TB, home string, serve bool) (*Device, error) {
	client, err := app.Open(t.Context(), app.Options{Home: home, Serve: serve})
	if err != nil {
		return nil, err
	}
	d := &Device{client, t}
	t.Cleanup(d.Stop)
	return d, nil
}

// Serve opens a daemon, which must start.
func Serve(t testing.TB, home string) *Device {
	t.Helper()
	d, err := Open(t, home, true)
	must.Succeed(t, "starting "+home, err)
	return d
}

// Stop ends the service in good order. After Close or another Stop, it does nothing.
func (d *Device) Stop() {
	if err := d.Close(context.Background()); err != nil {
		d.T.Errorf("stopping %s: %v", d.Home(), err)
	}
}

// Try makes a call that may fail, but must not hang.
func Try[Request, Result any](d *Device, method api.Method[Request, Result], request Request) (Result, error) {
	d.T.Helper()
	ctx, cancel := context.WithTimeout(d.T.Context(), rig.Patience)
	defer cancel()
	result, err := method.Call(ctx, d, request)
	if ctx.Err() != nil {
		d.T.Fatalf("%s on %s hangs", method.Route, d.Home())
	}
	return result, err
}

// Do makes a call that must succeed.
func Do[Request, Result any](d *Device, method api.Method[Request, Result], request Request) Result {
	d.T.Helper()
	result, err := Try(d, method, request)
	must.Succeed(d.T, method.Route+" on "+d.Home(), err)
	return result
}

// Found starts a swarm, and returns its founder and their phrase.
func Found(t testing.TB, name string, copies int) (*Device, string) {
	t.Helper()
	d := Serve(t, NewHome(t, name))
	return d, Do(d, api.Init, api.InitRequest{Copies: copies}).Phrase
}

// Invite returns an invitation to the device's swarm.
func (d *Device) Invite() string { return Do(d, api.Invite, api.InviteRequest{}).Invite }

// Add brings a new daemon into the device's swarm.
func (d *Device) Add(name string) *Device {
	d.T.Helper()
	member := Serve(d.T, NewHome(d.T, name))
	Do(member, api.Join, api.JoinRequest{Invite: api.Text(d.Invite())})
	return member
}

// Status returns the device's status.
func (d *Device) Status() api.Status { return Do(d, api.GetStatus, api.None{}) }

// BackUp configures a folder with no schedule, and backs it up.
func (d *Device) BackUp(folder string) api.BackupResult {
	d.T.Helper()
	Do(d, api.PutFolder, api.Folder{Path: api.Text(folder), Schedule: "manual"})
	return Do(d, api.Backup, api.BackupRequest{})
}

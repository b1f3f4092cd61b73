// Package rig runs real kith daemons on loopback, for the desktop app's tests.
package rig

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"kith/app"
	"kith/app/api"
)

// Patience is how long a test waits for anything, on a loaded machine.
const Patience = 2 * time.Minute

// A Peer is a daemon in the test's process.
type Peer struct {
	*app.Client
	t testing.TB
}

// NewHome returns a home that is not set up, and that will listen on loopback only.
func NewHome(t testing.TB, name string) string {
	home := t.TempDir()
	Write(t, filepath.Join(home, "config.toml"), fmt.Sprintf(`version = 1
name = %q
listen = ["/ip4/127.0.0.1/tcp/0"]
min_free = "16 MB"
election_interval = "never"
wait_on_battery = false
`, name))
	return home
}

// Open starts a home's daemon, or attaches to it, until Stop or the end of the test.
func Open(t testing.TB, home string) *Peer {
	t.Helper()
	client, err := app.Open(t.Context(), app.Options{Home: home, Serve: true})
	if err != nil {
		t.Fatal(err)
	}
	p := &Peer{client, t}
	t.Cleanup(p.Stop)
	return p
}

// Stop ends the daemon.
func (p *Peer) Stop() {
	if err := p.Close(context.Background()); err != nil {
		p.t.Error(err)
	}
}

// Found starts a swarm, and returns its founder and their phrase.
func Found(t testing.TB, name string, copies int) (*Peer, string) {
	p := Open(t, NewHome(t, name))
	return p, Must(p, api.Init, api.InitRequest{Copies: copies}).Phrase
}

// Invite returns an invitation to the peer's swarm.
func (p *Peer) Invite() string { return Must(p, api.Invite, api.InviteRequest{}).Invite }

// Add brings a new member into the peer's swarm.
func (p *Peer) Add(name string) *Peer {
	member := Open(p.t, NewHome(p.t, name))
	Must(member, api.Join, api.JoinRequest{Invite: api.Text(p.Invite())})
	return member
}

// Status returns the peer's status.
func (p *Peer) Status() api.Status { return Must(p, api.GetStatus, api.None{}) }

// BackUp configures a folder with no schedule, and backs it up.
func (p *Peer) BackUp(folder string) api.BackupResult {
	Must(p, api.PutFolder, api.Folder{Path: api.Text(folder), Schedule: "manual"})
	return Must(p, api.Backup, api.BackupRequest{})
}

// Must makes a call that has to succeed.
func Must[Q, R any](p *Peer, m api.Method[Q, R], request Q) R {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), Patience)
	defer cancel()
	result, err := m.Call(ctx, p, request)
	if err != nil {
		p.t.Fatalf("%s: %v", m.Route, err)
	}
	return result
}

// Write makes a file, and the folders above it.
func Write(t testing.TB, path, content string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// Read returns a file's content, or "" if it cannot be read.
func Read(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

// Noise returns bytes that neither compress nor repeat.
func Noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.Read(data) // It never fails.
	return string(data)
}

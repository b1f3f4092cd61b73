package mesh

import (
	"context"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

// echoProtocol stands for the protocols above the mesh.
const echoProtocol = "/kith/echo/1"

// A device is a real one on loopback.
type device struct {
	*Mesh
	Config
	owner crypto.Owner
}

func waitUntil(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func newDevice(t testing.TB, owner crypto.Owner) *device {
	return &device{owner: owner, Config: Config{Path: filepath.Join(t.TempDir(), "swarm"), Device: owner.NewDevice(),
		Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Log: slog.New(slog.DiscardHandler)}}
}

func newcomer(t testing.TB) *device { return newDevice(t, crypto.NewPhrase().Owner()) }

// open can be called again after Close, as a restart.
func (d *device) open(t testing.TB) *device {
	m := must.Get(Open(d.Config))
	t.Cleanup(func() { _ = m.Close() }) // The test may have closed it.
	m.Handle(echoProtocol, func(_ context.Context, _ crypto.DeviceID, conn *wire.Conn) error {
		data, err := conn.ReceiveBytes(wire.MaxMessage)
		if err != nil {
			return err
		}
		return conn.SendBytes(data)
	})
	d.Mesh = m
	must.Do(m.SetProfile(Profile{Name: m.Self().String()[:8], Offered: 1}))
	return d
}

func (d *device) serve(t testing.TB) *device {
	must.Do(d.open(t).StartServing())
	return d
}

// startQuietly lets a device answer and dial, but it does neither unless told to.
func (d *device) startQuietly(t testing.TB) *device {
	d.open(t).networks.set(nil)
	must.Do(d.listener.listen())
	must.Do(d.directory.start())
	d.started = true
	must.Do(d.presence.start())
	return d
}

func (d *device) invite(t testing.TB, uses int) string {
	return must.Get(d.Invite(t.Context(), uses, time.Now().Add(time.Hour)))
}

func (d *device) join(t testing.TB, inviter *device) *device {
	must.Do(Join(t.Context(), d.Config, inviter.invite(t, 1)))
	return d
}

func (d *device) echo(ctx context.Context, to *device, size int) error {
	return d.streams.call(ctx, to.Self(), echoProtocol, func(conn *wire.Conn) error {
		if err := conn.SendBytes(make([]byte, size)); err != nil {
			return err
		}
		_, err := conn.ReceiveBytes(size)
		return err
	})
}

func (d *device) info() peer.AddrInfo { return must.Get(address.ParsePeer(d.Addresses()[0])) }

func (d *device) remove(t testing.TB, other *device) {
	removal := roster.Statement{Remove: d.Roster().Revocation(crypto.PublicKey(other.owner.ID()))}
	must.Do(d.Publish(t.Context(), d.owner.SigningKey, removal, func(*roster.Roster) error { return nil }))
}

func founder(t testing.TB) *device {
	d := newcomer(t)
	must.Do(Found(d.Config, 3))
	return d
}

// newSwarm returns n devices that serve and are all linked, the founder first.
func newSwarm(t testing.TB, n int) []*device {
	devices := []*device{founder(t).serve(t)}
	for len(devices) < n {
		devices = append(devices, newcomer(t).join(t, devices[0]).serve(t))
	}
	waitLinked(t, devices...)
	return devices
}

func waitLinked(t testing.TB, devices ...*device) {
	t.Helper()
	waitUntil(t, "all are linked, and have the same roster", func() bool {
		for _, d := range devices {
			for _, other := range devices {
				if d != other && (!slices.Contains(d.Neighbours(), other.Self()) || *d.Roster().Digest() != *other.Roster().Digest()) {
					return false
				}
			}
		}
		return true
	})
}

package device

import (
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/internal/must"
)

func offering(dir home.Dir, public string) *settings.Settings {
	file := must.Get(settings.Read(dir.Path("config.toml")))
	for key, value := range map[string]string{"listen": "/ip4/127.0.0.1/tcp/0", "min_free": "0", "public": public} {
		file = must.Get(file.Set(key, value))
	}
	return must.Get(file.Parse())
}

func start(t *testing.T, dir home.Dir, public string) *Device {
	remembered := must.Get(journal.Open(dir.Path("journal.json")))
	must.Do(remembered.Update(func(c *journal.Contents) { c.Served = true })) // It stands in for a daemon.
	d := must.Get(Open(Config{Home: dir, Settings: offering(dir, public), Journal: remembered,
		Log: slog.New(slog.DiscardHandler)}))

	t.Cleanup(func() { _ = d.Close() }) // It may be closed already.
	must.Do(d.Membership.Announce(t.Context()))
	return d
}

// withHost returns a home, not yet open, that has joined a running host.
func withHost(t *testing.T) (home.Dir, *Device) {
	ownerHome, hostHome := home.Dir(t.TempDir()), home.Dir(t.TempDir())
	must.Do(Found(hostHome, offering(hostHome, "1 GB"), 1))
	host := start(t, hostHome, "1 GB")
	invitation := must.Get(host.Membership.Invite(t.Context(), api.InviteRequest{}, func(api.Frame) {})).Invite
	must.Do(Join(t.Context(), ownerHome, offering(ownerHome, "0"), invitation))
	return ownerHome, host
}

func hosted(dir home.Dir) []string {
	paths := must.Get(filepath.Glob(dir.Path("public", "??", "*")))
	for i, path := range paths {
		paths[i] = filepath.Base(path)
	}
	return paths
}

func TestForcedLeaveDeletesOnlyWhatWasCopiedOff(t *testing.T) {
	for _, c := range []struct {
		name, room   string
		breaks, kept bool
	}{
		{name: "all is copied", room: "1 GB"},
		{name: "the other host has no room", room: "1 B", kept: true},
		{name: "copying breaks off", room: "1 GB", breaks: true, kept: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			var said strings.Builder
			ctx, report := t.Context(), Reporter(func(f api.Frame) { said.WriteString(string(f.Warning)) })
			ownerHome, hostHome := home.Dir(t.TempDir()), home.Dir(t.TempDir())
			must.Do(Found(ownerHome, offering(ownerHome, "0"), 1))
			owner := start(t, ownerHome, "0")
			must.Do(Join(ctx, hostHome, offering(hostHome, "1 GB"), must.Get(owner.Membership.Invite(ctx, api.InviteRequest{}, report)).Invite))
			host := start(t, hostHome, "1 GB")
			must.Get(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("the only copy"), func(api.Frame) {}))
			chunks := hosted(hostHome)
			if len(chunks) == 0 {
				t.Fatal("nothing is hosted")
			}
			must.Do(host.Close())
			must.Do(owner.Apply(offering(ownerHome, c.room)))
			if c.breaks { // Claims travel with their catalog, which now cannot be listed.
				catalog := hostHome.Path("catalogs", owner.keys.ID().String())
				must.Do(os.RemoveAll(catalog))
				must.Do(os.WriteFile(catalog, nil, 0o600))
			}

			must.Do(start(t, hostHome, "0").Leaver.depart(ctx, true, report))
			if warned := strings.Contains(said.String(), "the public space is kept"); warned != c.kept {
				t.Errorf("it said %q", &said)
			}
			here, there := hosted(hostHome), hosted(ownerHome)
			if c.kept && !slices.Equal(here, chunks) || !c.kept && (len(here) > 0 || !slices.Equal(there, chunks)) {
				t.Errorf("of %d chunks, %d are kept and %d are on the other host", len(chunks), len(here), len(there))
			}
		})
	}
}

func TestLeaveFetchesBackAllThatIsNotWholeHere(t *testing.T) {
	for _, c := range []struct {
		name string
		harm func(dir home.Dir, chunks []string)
	}{
		{"the ledger is lost, and the chunks were evicted", func(dir home.Dir, chunks []string) {
			for _, path := range append(chunks, dir.Path("private.db")) {
				must.Do(os.Remove(path))
			}
		}},
		{"the chunks have rotted", func(_ home.Dir, chunks []string) {
			for _, path := range chunks {
				must.Do(os.WriteFile(path, make([]byte, must.Get(os.Stat(path)).Size()), 0o600))
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, report := t.Context(), Reporter(func(api.Frame) {})
			ownerHome, host := withHost(t)
			owner := start(t, ownerHome, "0")
			must.Get(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("the only copy"), report))
			must.Do(owner.Close())
			c.harm(ownerHome, must.Get(filepath.Glob(ownerHome.Path("private", "??", "*"))))

			owner = start(t, ownerHome, "0")
			must.Get(owner.Leaver.Leave(ctx, api.LeaveRequest{}, func() error { return nil }, report))
			must.Do(host.Close())
			got, err := owner.Browser.Read(ctx, api.ReadRequest{Snapshot: must.Get(owner.Browser.history.local()).Snapshots[0].ID.String(), Path: "letter", Length: 99}, report)
			if string(got) != "the only copy" {
				t.Errorf("after leaving, it reads %q: %v", got, err)
			}
		})
	}
}

func TestForcedLeaveGoesWithoutOnlyWhatCannotBeFetched(t *testing.T) {
	ctx, report := t.Context(), Reporter(func(api.Frame) {})
	ownerHome, host := withHost(t)
	owner := start(t, ownerHome, "0")
	must.Get(owner.Backups.Backup(ctx, api.BackupRequest{StreamName: "film"}, io.LimitReader(rand.NewChaCha8([32]byte{}), 24<<20), report))
	own := func() []string { return must.Get(filepath.Glob(ownerHome.Path("private", "??", "*"))) }
	before := own()
	for _, path := range append(own(), must.Get(filepath.Glob(host.home.Path("public", "??", "*")))[0]) {
		must.Do(os.Remove(path))
	}
	must.Get(owner.Leaver.Leave(ctx, api.LeaveRequest{Force: true}, func() error { return nil }, report))
	if !slices.Equal(own(), before[1:]) {
		t.Errorf("of %d chunks, one is lost and %d were fetched", len(before), len(own()))
	}
}

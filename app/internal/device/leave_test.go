package device

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func offering(dir home.Dir, public string) *settings.Settings {
	file := must(settings.Read(dir.Path("config.toml")))
	for key, value := range map[string]string{"listen": "/ip4/127.0.0.1/tcp/0", "min_free": "0", "public": public} {
		file = must(file.Set(key, value))
	}
	return must(file.Parse())
}

func start(t *testing.T, dir home.Dir, public string) *Device {
	d := must(Open(Config{Home: dir, Settings: offering(dir, public), Journal: must(journal.Open(dir.Path("journal.json"))),
		Log: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { _ = d.Close() }) // It may be closed already.
	check(d.connect(t.Context()))
	return d
}

func hosted(dir home.Dir) []string {
	paths := must(filepath.Glob(dir.Path("public", "??", "*")))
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
			check(Found(ownerHome, offering(ownerHome, "0"), 1))
			owner := start(t, ownerHome, "0")
			owner.serving = true
			check(Join(ctx, hostHome, offering(hostHome, "1 GB"), must(owner.Invite(ctx, api.InviteRequest{}, report)).Invite))
			host := start(t, hostHome, "1 GB")
			must(owner.Backup(ctx, api.BackupRequest{StreamName: "letter"}, strings.NewReader("the only copy"), func(api.Frame) {}))
			chunks := hosted(hostHome)
			if len(chunks) == 0 {
				t.Fatal("nothing is hosted")
			}
			check(host.Close())
			check(owner.Apply(offering(ownerHome, c.room)))
			if c.breaks { // Claims travel with their catalog, which now cannot be listed.
				catalog := hostHome.Path("catalogs", owner.keys.ID().String())
				check(os.RemoveAll(catalog))
				check(os.WriteFile(catalog, nil, 0o600))
			}

			check(start(t, hostHome, "0").depart(ctx, true, report))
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

package rig

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"kith/internal/must"
)

// Loopback is the line of config.toml that keeps a device off every real network.
const Loopback = `listen = ["/ip4/127.0.0.1/tcp/0"]`

// usualSettings keep a test from depending on the network, the disk, the load and the battery of its machine.
var usualSettings = []string{Loopback, `min_free = "10 MB"`, `low_priority = false`, `wait_on_battery = false`}

// NewHome makes a home that has settings, and is not set up.
func NewHome(t testing.TB, name string, settings ...string) string {
	t.Helper()
	home := filepath.Join(t.TempDir(), name)
	Configure(t, home, name, settings...)
	return home
}

// Configure gives a home the usual settings of a test, and then the given lines of
// config.toml. A line replaces the usual one for its key.
func Configure(t testing.TB, home, name string, settings ...string) {
	t.Helper()
	lines := append([]string{fmt.Sprintf("name = %q", name)}, usualSettings...)
	for _, given := range settings {
		lines = slices.DeleteFunc(lines, func(usual string) bool { return keyOf(usual) == keyOf(given) })
	}
	WriteSettings(t, home, append(lines, settings...)...)
}

func keyOf(line string) string {
	key, _, _ := strings.Cut(line, "=")
	return strings.TrimSpace(key)
}

// WriteSettings makes config.toml of just these lines. Without one for listen, the
// device must run in a network namespace.
func WriteSettings(t testing.TB, home string, lines ...string) {
	t.Helper()
	Write(t, filepath.Join(home, "config.toml"), strings.Join(lines, "\n")+"\n")
}

// Chunks returns the size of each chunk file in a home's space, "public" or "private",
// by its path within the space.
func Chunks(home, space string) map[string]int64 {
	dir := os.DirFS(filepath.Join(home, space))
	sizes := map[string]int64{}
	for _, name := range must.Get(fs.Glob(dir, "??/*")) {
		if info, err := fs.Stat(dir, name); err == nil { // It may just have been deleted.
			sizes[name] = info.Size()
		}
	}
	return sizes
}

// ChunkFiles returns the full paths of the same files, in order.
func ChunkFiles(home, space string) []string {
	var paths []string
	for name := range Chunks(home, space) {
		paths = append(paths, filepath.Join(home, space, name))
	}
	slices.Sort(paths)
	return paths
}

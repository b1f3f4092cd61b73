package rig

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kith/internal/must"
)

// A witness notes a failure in place of its test.
type witness struct {
	testing.TB
	failed bool
}

func (w *witness) Fatalf(string, ...any) { w.failed = true }

// Every test of a restore rests on this comparison.
func TestWantSameTreeSeesEachDifference(t *testing.T) {
	for name, change := range map[string]func(file string) error{
		"nothing":    func(string) error { return nil },
		"content":    func(file string) error { return os.WriteFile(file, []byte("dog"), 0o600) },
		"mode":       func(file string) error { return os.Chmod(file, 0o400) },
		"name":       func(file string) error { return os.Rename(file, file+"2") },
		"lost file":  os.Remove,
		"extra file": func(file string) error { return os.WriteFile(file+"2", nil, 0o600) },
	} {
		t.Run(name, func(t *testing.T) {
			source, restored := t.TempDir(), t.TempDir()
			Write(t, filepath.Join(source, "pet"), "cat")
			Write(t, filepath.Join(restored, "pet"), "cat")
			must.Pass(t, change(filepath.Join(restored, "pet")))
			for _, dir := range []string{source, restored} { // So that no time gives the change away.
				for _, path := range append(must.Get(filepath.Glob(filepath.Join(dir, "*"))), dir) {
					must.Pass(t, os.Chtimes(path, time.Unix(1, 0), time.Unix(1, 0)))
				}
			}
			w := &witness{TB: t}
			WantSameTree(w, source, restored)
			if w.failed != (name != "nothing") {
				t.Errorf("failed: %v", w.failed)
			}
		})
	}
}

func TestAHomeStaysOnLoopbackAndTakesOtherSettings(t *testing.T) {
	settings := Read(filepath.Join(NewHome(t, "nas", `min_free = "0"`), "config.toml"))
	if !strings.Contains(settings, Loopback) || !strings.Contains(settings, `min_free = "0"`) || strings.Count(settings, "min_free") != 1 {
		t.Error(settings)
	}
}

package schedule

import (
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"
)

func TestOnBattery(t *testing.T) {
	for name, c := range map[string]struct {
		files map[string]string
		want  bool
	}{
		"a desktop":        {nil, false},
		"unplugged":        {map[string]string{"BAT0/type": "Battery", "BAT0/status": "Discharging", "AC/online": "0"}, true},
		"a weak charger":   {map[string]string{"BAT0/type": "Battery", "BAT0/status": "Discharging", "USB/online": "1"}, false},
		"a wireless mouse": {map[string]string{"hid/type": "Battery", "hid/status": "Discharging", "hid/scope": "Device"}, false},
	} {
		files, dir := fstest.MapFS{}, filepath.Join(t.TempDir(), "power_supply")
		for path, value := range c.files {
			files[path] = &fstest.MapFile{Data: []byte(value + "\n")}
		}
		if err := os.CopyFS(dir, files); err != nil || onBattery(dir) != c.want {
			t.Errorf("%s: want %v (%v)", name, c.want, err)
		}
	}
}

func TestLowerPriority(t *testing.T) {
	if err := LowerPriority(); err != nil {
		t.Fatal(err)
	}
	// The system call gives 20 less the niceness.
	if got, err := unix.Getpriority(unix.PRIO_PROCESS, unix.Gettid()); err != nil || 20-got < 10 {
		t.Errorf("niceness %d, %v", 20-got, err)
	}
}

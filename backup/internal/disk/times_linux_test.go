package disk

import (
	"os/exec"
	"path/filepath"
	"testing"

	"kith/backup/internal/listing"
)

func TestTimesAfter2038(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	// A 32-bit Go program cannot set such a time itself.
	out, _ := exec.CommandContext(t.Context(), "sh", "-c", `touch -d @5000000000 "$0" && stat -c %Y "$0"`, path).Output()
	if string(out) != "5000000000\n" {
		t.Skip("this system cannot give a file such a time")
	}
	file, err := Anywhere().Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var byName, open listing.Entry
	if err := Anywhere().Stat(path, &byName); err != nil || byName.ModTime.Sec != 5e9 {
		t.Errorf("by name: %v, %v", byName.ModTime, err)
	}
	if err := file.Stat(&open); err != nil || open.ModTime.Sec != 5e9 {
		t.Errorf("open: %v, %v", open.ModTime, err)
	}
}

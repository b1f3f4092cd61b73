package save

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
)

func TestOneFileSystemStopsAtAMountPoint(t *testing.T) {
	mount := t.TempDir()
	if err := os.WriteFile(filepath.Join(mount, "file"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	var visited []string
	w := walker{source: &source{Source: listing.Source{Path: "top"}, selection: selection{oneFileSystem: true}}}
	w.visit = func(_ *heldFolder, _ string, e *listing.Entry) error {
		visited = append(visited, e.Path)
		return nil
	}
	// Mounting needs root, so the walk is told that it began on another volume.
	err := w.step(t.Context(), newHeldFolder(disk.Anywhere()), mount, "top/mount", scope{volume: 1 << 60})
	if err != nil || !slices.Equal(visited, []string{"top/mount"}) {
		t.Fatalf("visited %q: %v", visited, err)
	}
}

package service

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/backup/space"
)

func TestSettingsChangeOnAFullDisk(t *testing.T) {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=8m"); err != nil {
		t.Skip("mounting a small disk needs root")
	}
	t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
	space.TendReserve(dir) // As any earlier command has.
	if err := os.WriteFile(filepath.Join(dir, "filler"), make([]byte, 8<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk is not full: %v", err)
	}
	s, err := New(Config{Home: home.Dir(dir), Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := s.set(t.Context(), api.Setting{Key: "undo_window", Value: "0s"}); err != nil {
		t.Fatal(err)
	}
	if config, err := s.currentSettings(); err != nil || config.UndoWindow != 0 {
		t.Fatalf("the settings are %+v, %v", config, err)
	}
}

package kit

import (
	"os"
	"runtime"
	"testing"
)

func TestAKitIsPrivateAndReplacesNoOther(t *testing.T) {
	folder := t.TempDir()
	first, err := Save(folder, "first kit")
	if err != nil {
		t.Fatal(err)
	}
	if second, err := Save(folder, "second kit"); err != nil || second == first {
		t.Fatalf("got %s, %v", second, err)
	}
	page, _ := os.ReadFile(first)
	if string(page) != "first kit" {
		t.Errorf("got %s", page)
	}
	if info, err := os.Stat(first); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
}

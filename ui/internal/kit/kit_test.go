package kit

import (
	"os"
	"runtime"
	"strings"
	"testing"
)

func TestAKitIsPrivateReplacesNoOtherAndKeepsNamesAsText(t *testing.T) {
	folder := t.TempDir()
	first, err := Save(folder, "first phrase", "laptop", []string{"<script>nas"})
	if err != nil {
		t.Fatal(err)
	}
	if second, err := Save(folder, "second phrase", "laptop", nil); err != nil || second == first {
		t.Fatalf("got %s, %v", second, err)
	}
	page, _ := os.ReadFile(first)
	if !strings.Contains(string(page), "<li>first</li>") || !strings.Contains(string(page), "&lt;script&gt;nas") {
		t.Errorf("got %s", page)
	}
	if info, err := os.Stat(first); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
}

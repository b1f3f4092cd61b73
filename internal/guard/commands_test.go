//go:build guard

package guard

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"kith/internal/must"
	"kith/internal/rig"
)

// TestCommands wants each command and flag to stay, with the flag's shorthand, type and default.
func TestCommands(t *testing.T) { wantFactsKept(t, commandsOf) }

// commandsOf runs a version with testdata/list_commands.go added. An overlay adds the
// file for that one build, and leaves the source as it is.
func commandsOf(t *testing.T, v *version) facts {
	lister, err := filepath.Abs(filepath.Join("testdata", "list_commands.go"))
	must.Pass(t, err)
	added := filepath.Join(v.source, "app", "internal", "cli", "list_commands.go")
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{added: lister}})
	must.Pass(t, err)
	overlayPath := filepath.Join(t.TempDir(), "overlay.json")
	rig.Write(t, overlayPath, overlay)

	out, err := v.goCommand("run", "-overlay", overlayPath, "./app/kith")
	must.Pass(t, err)
	var commands facts
	must.Pass(t, json.Unmarshal(out, &commands))
	return commands
}

//go:build guard

package guard

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"kith/app/api"
)

// TestSettings wants each setting to keep its key and its default. The default of listen
// is not seen, because a device that had it would use the real network.
func TestSettings(t *testing.T) { wantFactsKept(t, settingsOf) }

func settingsOf(t *testing.T, v *version) facts {
	m := newMachine(t, v, "laptop")
	m.writeSettings()
	m.Run("init")
	defaults := facts{}
	for _, setting := range ask[[]api.Setting](m, "config", "get") {
		defaults["the setting "+setting.Key] = setting.Value
	}
	return defaults
}

// folderValues has a value other than the default for each key of a [[folder]] but path.
// The test fails if a release has a key that is not here.
var folderValues = map[string]string{
	"exclude":         `["node_modules", "*.o"]`,
	"exclude_file":    `["/etc/kith-excludes"]`,
	"schedule":        `"30 2 * * *"`,
	"keep_last":       `2`,
	"keep_hourly":     `3`,
	"keep_daily":      `4`,
	"keep_weekly":     `5`,
	"keep_monthly":    `6`,
	"keep_yearly":     `7`,
	"keep_within":     `"1y6m"`,
	"unshared":        `true`,
	"one_file_system": `true`,
	"before":          `"echo before"`,
	"after":           `"echo after"`,
	"commands":        `"off"`,
}

// TestFolderKeys wants each key of a [[folder]] to keep its meaning and its default.
func TestFolderKeys(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		// Each key gets a folder of its own, which is named after it. The one for path shows the defaults.
		dir := t.TempDir()
		var tables []string
		for _, key := range folderKeysOf(t, release) {
			tables = append(tables, "[[folder]]", fmt.Sprintf("path = %q", filepath.Join(dir, key)))
			if value, found := folderValues[key]; found {
				tables = append(tables, key+" = "+value)
			} else if key != "path" {
				t.Fatalf("folderValues needs a value for %s", key)
			}
		}
		wantKept(t, foldersAsRead(t, release, tables), foldersAsRead(t, current, tables))
	})
}

var listOfKeys = regexp.MustCompile(`there are (\w+(?:, \w+)+)`)

// folderKeysOf gives a release a key that is like none of its own, which makes it list them all.
func folderKeysOf(t *testing.T, release *version) []string {
	m := newMachine(t, release, "laptop")
	m.writeSettings("[[folder]]", "unlike_any_real_key = 1")
	complaint := m.Start("folder", "list").Expect(t, 1).Stderr()
	match := listOfKeys.FindStringSubmatch(complaint)
	if match == nil {
		t.Fatalf("no list of keys in: %s", complaint)
	}
	return strings.Split(match[1], ", ")
}

// foldersAsRead returns what a version makes of some [[folder]] tables.
func foldersAsRead(t *testing.T, v *version, tables []string) facts {
	m := newMachine(t, v, "laptop")
	m.Run("init")
	m.writeSettings(tables...)
	read := facts{}
	for _, folder := range ask[[]map[string]any](m, "folder", "list") {
		delete(folder, "next_backup") // It depends on the clock.
		name := "the folder that sets " + filepath.Base(fmt.Sprint(folder["path"])) + ": "
		walkJSON(name, folder, func(path string, value any) {
			if _, isObject := value.(map[string]any); !isObject { // An object may gain keys.
				read[path] = fmt.Sprint(value)
			}
		})
	}
	return read
}

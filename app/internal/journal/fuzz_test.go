package journal

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"kith/app/api"
	"kith/crypto"
)

// FuzzRead checks that whatever the file holds, the journal can be added to and saved.
func FuzzRead(f *testing.F) {
	f.Add([]byte(`{"version":1,"paused_until":"2026-01-01T00:00:00+01:00","happenings":[{"kind":"backup","message":"\udcff"}],` +
		`"failures":{"/a":{"code":"failed"}},"first_seen":{"/a":"2026-01-01T00:00:00Z"}}`))
	f.Add([]byte(`{"paused_until":"2026-01-01T00:00:00+24:00"}`))
	path := filepath.Join(f.TempDir(), "journal.json")
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if err := os.WriteFile(path, encoded, 0o600); err != nil {
			t.Fatal(err)
		}
		j, err := Open(path)
		if errors.Is(err, crypto.ErrNewerFormat) {
			return
		}
		c := j.Read()
		c.Add(api.Happening{Kind: "backup"})
		c.Failures["/b"], c.FirstSeen["/b"] = api.Error{}, c.Happenings[0].Time
		if _, err := json.Marshal(c); err != nil || len(c.Happenings) > maxHappenings {
			t.Fatalf("%d happenings: %v", len(c.Happenings), err)
		}
	})
}

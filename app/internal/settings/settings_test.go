package settings

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"kith/app/api"
	"kith/crypto"
	"kith/internal/must"
)

func load(t *testing.T, content string) (*Settings, error) {
	path := filepath.Join(t.TempDir(), "config.toml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := Read(path)
	if err != nil {
		return nil, err
	}
	return file.Parse()
}

const sample = `# mine
name = "café"
public = "1.5 TB" # the big disk
listen = [
  "/ip4/127.0.0.1/tcp/0", # only here
]

# photos
[[folder]]
path = "/photos"
keep_daily = 7

[[folder]]
path = '/docs'
schedule = "manual"
`

func TestHoweverItWasSaved(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(sample)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, content := range map[string]string{
		"clean":           sample,
		"from Notepad":    "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":          string(wide),
		"no last newline": strings.TrimSpace(sample),
		"spaced out":      strings.ReplaceAll(sample, "\n", "  \n\n\t"),
		"spelt otherwise": strings.NewReplacer("keep_daily = 7", `Keep-Daily = "7"`, "[[folder]]", "[[folders]]").Replace(sample),
	} {
		s, err := load(t, content)
		if err != nil || s.Name != "café" || s.Public != 1.5e12 || len(s.Listen) != 1 || len(s.Folders) != 2 ||
			s.Folders[0].Kept() != (api.Keep{Daily: 7}) || s.Folders[1].Kept() != defaultKeep {
			t.Errorf("%s: %+v, %v", name, s, err)
		}
	}
}

func TestErrorsNameTheLineAndTheRemedy(t *testing.T) {
	for content, want := range map[string]string{
		"\npubic = \"1G\"":                      `line 2: there is no setting "pubic"; did you mean public?`,
		"colour = 1":                            "there are name, site, listen",
		"# x\npublic = 500M":                    `line 2: `,
		"public = “500M”":                       "straight quotes",
		`public = "1,500 MB"`:                   "read two ways",
		`public = ["1G", "2G"]`:                 "one value",
		`public = "-1G"`:                        "not a size",
		"away_grace = 72":                       "write it like 90s",
		"upload_limit = 5":                      "add a unit",
		"public = 1\n\npublic = 2":              "line 3: public is already set on line 1",
		"copies = 2":                            "kith config set copies",
		"[swarm]":                               "[[folder]]",
		"[[folder]]\nunshared = true":           "line 1: this folder has no path",
		"[[folder]]\npath = \"photos\"":         "not a whole path",
		"[[folder]]\npath = \"C:\\Users\"":      "'single'",
		"[[folder]]\npath = \"/a\"\npublic=0":   "move it above the first [[folder]]",
		"[[folder]]\nschedule = \"0 0 30 2 *\"": "never comes",
		"name = \"caf\xe9\"":                    "line 1: it is not UTF-8",
		"x = " + strings.Repeat("[", 30000):     "not a settings file",
		"name = \"open":                         "line 1",
	} {
		if _, err := load(t, content); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "config.toml") {
			t.Errorf("%.40q: got %v, want %q", content, err, want)
		}
	}
	if _, err := load(t, "version = 2\nnovelty = 1"); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Errorf("a newer file: %v", err)
	}
}

func TestDefaultsAreValid(t *testing.T) {
	for _, k := range keys {
		if _, err := (File{}).Set(k.name, k.standard); err != nil {
			t.Error(err)
		}
	}
	if s := must.Get(File{}.Parse()); s.AwayGrace != 72*time.Hour || s.UndoWindow != 7*24*time.Hour || s.Metrics != "" {
		t.Errorf("%+v", s)
	}
}

func TestEditsKeepTheRest(t *testing.T) {
	f := must.Get(File{text: sample}.Set("public", "2TB"))
	f = must.Get(f.Set("listen", "/ip6/::1/tcp/1, /ip6/::1/tcp/2"))
	f = must.Get(f.Set("undo_window", "0s"))
	f = must.Get(f.PutFolder(api.Folder{Path: "/photos", Unshared: true}))
	f = must.Get(f.RemoveFolder("/docs"))
	want := `# mine
name = "café"
public = "2TB" # the big disk
listen = ["/ip6/::1/tcp/1", "/ip6/::1/tcp/2"]
undo_window = "0s"

# photos
[[folder]]
path = "/photos"
unshared = true
`
	if f.text != want {
		t.Errorf("got:\n%s", f.text)
	}
}

func TestTextStaysText(t *testing.T) {
	given := api.Folder{Path: "/a \"b\"\n[[folder]]\\\x7f", Exclude: []string{`\#x`, "'''"}, Before: "echo \"$X\"\t# not a comment"}
	got := must.Get(must.Get(File{}.PutFolder(given)).Parse()).Folders
	if len(got) != 1 || got[0].Path != string(given.Path) || got[0].Options.Before != given.Before || !reflect.DeepEqual(got[0].Options.Exclude, given.Exclude) {
		t.Errorf("%+v", got)
	}
}

func TestUnits(t *testing.T) {
	for text, want := range map[string]int64{"500M": 5e8, "1.5 TB": 1.5e12, "20GiB": 20 << 30, "0": 0, " 2\u00a0gb ": 2e9, "Unlimited": Unlimited} {
		if got, err := parseSize(text); got != want || err != nil {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
	for text, want := range map[string]time.Duration{"0": 0, "1h30m": 90 * time.Minute, "2 Weeks": 14 * 24 * time.Hour, "1.5d": 36 * time.Hour} {
		if got, err := parseDuration(text); got != want || err != nil {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{"9484": "127.0.0.1:9484", ":9484": "127.0.0.1:9484", "0.0.0.0:1": "0.0.0.0:1", "off": ""} {
		if got, err := parseMetrics(text); got != want || err != nil {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("a.b = {c = [1]}\n[[folder]]\nschedule = 'TZ=x'\n")
	f.Fuzz(func(t *testing.T, content string) {
		file := File{text: content + "\n"}
		if _, err := file.Parse(); err != nil {
			return
		}
		edited, err := file.Set("public", "7")
		if err != nil {
			t.Fatal(err)
		}
		if s, err := edited.Parse(); err != nil || s.Public != 7 {
			t.Fatalf("%q: %v", edited.text, err)
		}
	})
}

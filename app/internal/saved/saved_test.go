package saved

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"testing"

	"kith/app/api"
	"kith/app/internal/place"
	"kith/crypto"
	"kith/internal/must"
)

func TestAFolderComesBackWithAllItsOptions(t *testing.T) {
	folder := api.Folder{Path: "/home/ann/caf\xe9", Exclude: []string{"*.o"}, ExcludeFiles: []api.Text{"/home/ann/.ignore"}, Schedule: "6h",
		Keep: api.Keep{Last: 2, Yearly: -1, Within: "1y"}, Unshared: true, OneFileSystem: true, Before: "dump", After: "tidy", CommandsOff: true}
	read := func(string) ([]string, error) { return []string{"tmp/"}, nil }
	encode := func() []byte { return must.Get(Settings{Folders: []Folder{NewFolder(folder, read)}}.Encode()) }
	if !bytes.Equal(encode(), encode()) {
		t.Error("equal settings give different bytes, so each backup would save them")
	}
	back := must.Get(Decode(encode())).Folders[0]
	back.Options["from_a_later_release"] = []string{"1"}
	got, unknown := back.Configured()
	if !reflect.DeepEqual(got, folder) || !slices.Equal(unknown, []string{"from_a_later_release"}) || back.Patterns["/home/ann/.ignore"][0] != "tmp/" {
		t.Errorf("got %+v and %q", got, unknown)
	}
}

func TestVersionOneStaysReadable(t *testing.T) {
	const encoded = "01a201a301456c696e757802422f68031903e80281a201422f6102a1487363686564756c658142" + "3668"
	want := Settings{Machine: place.Machine{System: "linux", Home: "/h", UID: 1000},
		Folders: []Folder{{Path: "/a", Options: map[string][]string{"schedule": {"6h"}}}}}
	if got, err := Decode(must.Get(hex.DecodeString(encoded))); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := Decode([]byte{2, 0xa0}); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Errorf("a later version gave %v", err)
	}
}

func TestExcludesFollowAFolderThatMoves(t *testing.T) {
	folder := api.Folder{Path: `C:\Users\Cy\code`, Exclude: []string{`C:\Users\Cy\code\big\`, `!C:/Users/Cy/code/a/b`, "*.o", "/build"}}
	if got, want := Moved(folder, "/home/ann/code").Exclude, []string{"/big/", "!/a/b", "*.o", "/build"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(must.Get(Settings{Folders: []Folder{{Path: "/a", Options: map[string][]string{"keep_last": {}}}}, Inherited: Inheritance{{Waits: true}}}.Encode()))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		s, err := Decode(encoded)
		if err != nil && len(s.Folders) > 0 {
			t.Error("it gave folders with an error")
		}
		for _, folder := range s.Folders {
			configured, _ := folder.Configured()
			Moved(configured, "/b")
		}
	})
}

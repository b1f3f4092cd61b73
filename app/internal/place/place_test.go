package place

import (
	"slices"
	"strings"
	"testing"
)

var (
	linux   = Machine{System: "linux", Home: "/home/ann"}
	mac     = Machine{System: "darwin", Home: "/Users/bo"}
	windows = Machine{System: "windows", Home: `C:\Users\Cy`}
)

func TestAPathIsMappedToThisMachine(t *testing.T) {
	for _, c := range []struct {
		from, to   Machine
		path, want string
	}{
		{linux, mac, "/home/ann/Pictures/2024", "/Users/bo/Pictures/2024"},
		{linux, mac, "/home/ann", "/Users/bo"},
		{linux, mac, "/home/anna/Pictures", "/home/anna/Pictures"},
		{linux, mac, `/home/ann/a\b:c`, `/Users/bo/a\b:c`},
		{linux, windows, "/home/ann/Pictures", `C:\Users\Cy\Pictures`},
		{linux, windows, "/srv/shop", `C:\Users\Cy\srv\shop`},
		{windows, linux, `c:\users\cy\My Documents\tax`, "/home/ann/My Documents/tax"},
		{windows, linux, `D:\Photos`, "/home/ann/D/Photos"},
		{windows, linux, `\\nas\share\music`, "/home/ann/nas/share/music"},
		{windows, windows, `D:\Photos`, `D:\Photos`},
		{linux, mac, "dump.sql", "/Users/bo/dump.sql"},
		{Machine{Home: "/"}, linux, "/etc", "/etc"},
		{Machine{}, linux, "/home/dee/code", "/home/dee/code"},
	} {
		if got := c.to.Map(c.from, c.path); got != c.want {
			t.Errorf("%s goes to %s, want %s", c.path, got, c.want)
		}
	}
}

func TestAHomeIsGuessedOnlyIfThePathsShowJustOne(t *testing.T) {
	for paths, want := range map[string]string{
		"/home/ann/a /etc /home/ann":         "/home/ann",
		"/Users/bo/a /Users/Shared/b":        "/Users/bo",
		`C:\Users\Cy\a C:\Users\Public\b D:`: `C:\Users\Cy`,
		"/root/a /rootless":                  "/root",
		"/home/ann/a /home/bo/a":             "",
		"/home /srv/home/ann":                "",
	} {
		if got := GuessHome(strings.Fields(paths)); got != want {
			t.Errorf("%s: got %q", paths, got)
		}
	}
}

func TestFoldersGetNamesThatKeepThemApart(t *testing.T) {
	var paths [][]string
	for _, path := range []string{"pc/home/a/Docs", "pc/home/b/docs", "pc/Music", "pc/srv/a", "mac/x/Films", "pc/x/Films"} {
		paths = append(paths, Names(path))
	}
	var got []string
	for _, names := range Distinct(paths) {
		got = append(got, strings.Join(names, "/"))
	}
	if want := []string{"a/Docs", "b/docs", "Music", "srv/a", "mac/x/Films", "pc/x/Films"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

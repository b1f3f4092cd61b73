// Package place works out where a folder of one machine belongs on another, which may have
// another user and another operating system.
//
// A path says by its own form whether it is of Windows, so the package does the same on
// every system.
package place

import (
	"os"
	"os/user"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// A Machine is where kith ran, and as whom.
type Machine struct {
	// System is Go's name for the operating system, or "" if that is not known.
	System string `cbor:"1,keyasint,omitempty"`
	// Home is the user's home folder, or "" if that is not known.
	Home string `cbor:"2,keyasint,omitempty"`
	// UID is the user's ID. It is zero for root, and on Windows.
	UID uint32 `cbor:"3,keyasint,omitempty"`
}

// Here describes this machine.
func Here() Machine {
	m := Machine{System: runtime.GOOS, UID: uint32(max(os.Geteuid(), 0))}
	m.Home, _ = os.UserHomeDir() // A service may be started without it.
	if account, err := user.Current(); m.Home == "" && err == nil {
		m.Home = account.HomeDir
	}
	return m
}

var (
	windowsRoot = regexp.MustCompile(`^([A-Za-z]:[\\/]|\\\\)`)
	usualHome   = regexp.MustCompile(`^(/root|(?:/var|/usr|/export)?/home/[^/]+|/Users/[^/]+|(?i:[a-z]:\\Users\\[^\\]+))(?:$|[\\/])`)
)

// IsWindows reports whether a path is a whole path of Windows.
func IsWindows(path string) bool { return windowsRoot.MatchString(path) }

// IsWhole reports whether a path starts from a root on some system. A stream's name does not.
func IsWhole(path string) bool { return IsWindows(path) || strings.HasPrefix(path, "/") }

// Names splits a path. A drive's letter, or a server's name, counts as the first name.
func Names(path string) []string {
	if !IsWindows(path) {
		return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
	}
	return strings.FieldsFunc(strings.TrimPrefix(path, `\\?\`), func(r rune) bool { return r == '\\' || r == '/' || r == ':' })
}

// Join puts names below a folder, with that folder's kind of separator.
func Join(folder string, names ...string) string {
	separator := "/"
	if IsWindows(folder) {
		separator = `\`
	}
	if len(names) == 0 {
		return folder
	}
	return strings.TrimSuffix(folder, separator) + separator + strings.Join(names, separator)
}

// Below returns the names that lead from a folder to a path, and whether the path is that
// folder or lies inside it.
func Below(folder, path string) (names []string, ok bool) {
	if !IsWhole(folder) || !IsWhole(path) || IsWindows(folder) != IsWindows(path) {
		return nil, false
	}
	same := func(a, b string) bool { return a == b || IsWindows(path) && strings.EqualFold(a, b) }
	top, all := Names(folder), Names(path)
	if len(all) < len(top) || !slices.EqualFunc(top, all[:len(top)], same) {
		return nil, false
	}
	return all[len(top):], true
}

// GuessHome returns the home folder that some paths lie in, if they show just one, and otherwise "".
func GuessHome(paths []string) (home string) {
	for _, path := range paths {
		match := usualHome.FindStringSubmatch(path)
		switch {
		case match == nil || match[1] == "/Users/Shared" || strings.EqualFold(match[1][2:], `\Users\Public`):
		case home != "" && home != match[1]:
			return ""
		default:
			home = match[1]
		}
	}
	return home
}

// Map returns where on this machine a path of another belongs. What was in that machine's
// home folder goes to the same place in this one's. Any other path stays as it is if this
// system can have it, and otherwise goes below the home folder, as D:\Photos does to ~/D/Photos.
func (m Machine) Map(from Machine, path string) string {
	// The root is the home of some accounts, and must not move all paths.
	homesKnown := len(Names(from.Home)) > 0 && len(Names(m.Home)) > 0
	if names, inHome := Below(from.Home, path); inHome && homesKnown {
		return Join(m.Home, names...)
	}
	if IsWhole(path) && IsWindows(path) == (m.System == "windows") {
		return path
	}
	return Join(m.Home, Names(path)...)
}

// Distinct names each of some paths by its last name, and by as many of those above it as
// keep it from equalling, holding or lying in another. It ignores case, as many disks do.
// Equal paths get equal names.
func Distinct(paths [][]string) [][]string {
	names := make([][]string, len(paths))
	for i, path := range paths {
		names[i] = path[max(len(path)-1, 0):]
	}
	holds := func(outer, inner []string) bool {
		return len(outer) <= len(inner) && slices.EqualFunc(outer, inner[:len(outer)], strings.EqualFold)
	}
	for grew := true; grew; {
		grew = false
		before := slices.Clone(names)
		for i, name := range before {
			clashes := false
			for j, other := range before {
				clashes = clashes || j != i && holds(name, other)
			}
			if clashes && len(name) < len(paths[i]) {
				names[i] = paths[i][len(paths[i])-len(name)-1:]
				grew = true
			}
		}
	}
	return names
}

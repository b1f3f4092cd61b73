package disk

import (
	"encoding/hex"
	"fmt"
	"path"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"kith/crypto"
)

// maxPortable is the longest name in bytes that every common file system holds.
const maxPortable = 255

func forbidden(r rune) bool {
	switch r {
	case '<', '>', ':', '"', '\\', '|', '?', '*':
		return true
	}
	return r < ' '
}

// reserved reports whether Windows takes the name for a device.
func reserved(name string) bool {
	stem, _, _ := strings.Cut(name, ".")
	stem = strings.TrimRight(stem, " ")
	if len(stem) < 3 || len(stem) > 7 {
		return false
	}
	is := func(word string) bool { return strings.EqualFold(stem, word) }
	if is("con") || is("prn") || is("aux") || is("nul") || is("conin$") || is("conout$") {
		return true
	}
	number := []rune(stem[3:])
	return (strings.EqualFold(stem[:3], "com") || strings.EqualFold(stem[:3], "lpt")) &&
		len(number) == 1 && strings.ContainsRune("0123456789¹²³", number[0])
}

// Trouble says why some file systems cannot hold a name, or returns "" if all
// can. One that holds a name will hold others with the same trouble.
func Trouble(name string) string {
	var marks []byte
	for _, r := range name {
		if forbidden(r) {
			marks = append(marks, byte(r))
		}
	}
	slices.Sort(marks)
	trouble := string(slices.Compact(marks))
	if strings.HasSuffix(name, ".") || strings.HasSuffix(name, " ") {
		trouble += " ends in " + name[len(name)-1:]
	}
	if !utf8.ValidString(name) {
		trouble += " not UTF-8"
	}
	if reserved(name) {
		trouble += " device"
	}
	if len(name) > maxPortable && len(utf16.Encode([]rune(name))) > maxPortable {
		trouble += " too long"
	}
	return trouble
}

// Doubtful is Trouble, but also doubts a name that is too long only in bytes.
func Doubtful(name string) string {
	if len(name) > maxPortable {
		return fmt.Sprint(Trouble(name), " length ", len(name))
	}
	return Trouble(name)
}

// Fold returns the same string for any two names that a file system may confuse.
func Fold(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	return strings.ToLower(strings.ToUpper(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return r
	}, strings.ReplaceAll(norm.NFD.String(name), "ß", "ss"))))
}

// Substitute returns a name to use in place of one that cannot be held. It
// keeps the extension, and ends its stem with a hash of the true name.
func Substitute(name string) string {
	extension := path.Ext(name)
	if len(extension) > 16 || extension == name || Trouble("x"+extension) != "" {
		extension = ""
	}
	var b strings.Builder
	if reserved(name) {
		b.WriteByte('_')
	}
	for rest := name[:len(name)-len(extension)]; rest != "" && b.Len() < 200; {
		r, size := utf8.DecodeRuneInString(rest)
		if forbidden(r) || r == utf8.RuneError && size == 1 {
			fmt.Fprintf(&b, "%%%02X", rest[0])
		} else {
			b.WriteString(rest[:size])
		}
		rest = rest[size:]
	}
	hash := crypto.Hash([]byte(name))
	return b.String() + "~" + hex.EncodeToString(hash[:4]) + extension
}

// Compose returns the same string for names that differ only in Unicode form.
func Compose(name string) string { return norm.NFC.String(name) }

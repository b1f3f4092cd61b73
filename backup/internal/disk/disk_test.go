package disk

import (
	"errors"
	"strings"
	"testing"

	"kith/backup/internal/listing"
)

func TestSubstitutesFitEverywhere(t *testing.T) {
	seen := map[string]bool{}
	for _, name := range []string{
		"a:b.txt", "a?b.txt", `..\..\x`, "tab\t", "dot.", "space ", "caf\xe9.jpg", "caf\xe8.jpg", "nul", "NUL.txt", "com1", "LPT²", "aux .c",
		strings.Repeat("\u5199", 100), strings.Repeat(":", 255), strings.Repeat("n", 1024), "x." + strings.Repeat("e", 300),
	} {
		substitute := Substitute(name)
		if Doubtful(name) == "" || Doubtful(substitute) != "" || seen[Fold(substitute)] {
			t.Errorf("%q (%s) became %q (%s)", name, Doubtful(name), substitute, Doubtful(substitute))
		}
		seen[Fold(substitute)] = true
	}
	if got := Substitute("a:b.txt"); !strings.HasPrefix(got, "a%3Ab~") || !strings.HasSuffix(got, ".txt") {
		t.Errorf("got %q", got)
	}
	for _, name := range []string{"photo.jpg", ".hidden", "console", "com10", "\u5199\u771f", strings.Repeat("n", 255)} {
		if trouble := Doubtful(name); trouble != "" {
			t.Errorf("%q has trouble %q", name, trouble)
		}
	}
}

func TestFoldJoinsWhatDisksConfuse(t *testing.T) {
	for _, pair := range [][2]string{{"Notes", "nOTES"}, {"CAF\u00c9", "cafe\u0301"}, {"\u212a", "k"}, {"stra\u00dfe", "STRASSE"}, {"a\u200cb", "ab"}} {
		if Fold(pair[0]) != Fold(pair[1]) {
			t.Errorf("%q and %q fold apart", pair[0], pair[1])
		}
	}
}

func TestOversizedAttributesCostOnlyThemselves(t *testing.T) {
	got, err := fitAttributes([]listing.Attribute{{Name: "c"}, {Name: "b", Value: strings.Repeat("x", listing.MaxAttributeBytes)}, {Name: "a", Value: "x"}})
	if !errors.Is(err, errLargeAttributes) || len(got) != 2 || got[0].Name != "a" || got[1].Name != "c" {
		t.Fatalf("got %d attributes, %v", len(got), err)
	}
}

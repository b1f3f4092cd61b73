package crypto

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// The BIP-39 reference vector for 32 bytes of 0x7f.
const testWords = "legal winner thank year wave sausage worth useful legal winner thank year " +
	"wave sausage worth useful legal winner thank year wave sausage worth title"

func testPhrase() (p Phrase) {
	for i := range p.entropy {
		p.entropy[i] = 0x7f
	}
	return p
}

func TestPhraseAsPeopleCopyIt(t *testing.T) {
	words := strings.Fields(testWords)
	var numbered, columns, short strings.Builder
	for i, word := range words {
		fmt.Fprintf(&numbered, "#%d %s\r\n", i+1, word)
		fmt.Fprintf(&short, "%.4s ", word)
	}
	for row := range 6 {
		for i := row; i < 24; i += 6 {
			fmt.Fprintf(&columns, "%2d. %-10s", i+1, words[i])
		}
		columns.WriteString("\n")
	}
	for name, text := range map[string]string{
		"clean":       testWords,
		"capitals":    strings.ToUpper(testWords),
		"commas":      strings.Join(words, ", ") + ".",
		"quoted mail": "> “" + strings.Join(words, "\n> ") + "”",
		"invisible":   "\ufeff" + strings.ReplaceAll(strings.Join(words, "\u00a0"), "sausage", "sau\u00adsage"),
		"comments":    "# my kith phrase\r\n\r\n" + testWords + " # keep safe\n#\n",
		"numbered":    numbered.String(),
		"columns":     columns.String(),
		"short":       short.String(),
	} {
		if got, err := ParsePhrase(text); err != nil || got != testPhrase() {
			t.Errorf("%s: got %q, %v", name, got.Words(), err)
		}
	}
}

func TestWrongPhraseNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                        "this has 0",
		"My backup: " + testWords: `this has 26, and "my" is not a phrase word`,
		testWords + " title":      "this has 25",
		strings.Replace(testWords, "sausage", "sausgae", 1):           `word 6, "sausgae", is not a phrase word; did you mean "sausage"`,
		strings.Replace(testWords, "wave", "wvae", 1):                 `did you mean "wave"`,
		strings.Replace(testWords, "legal winner", "winner legal", 1): "swapped",
		strings.Repeat("legal ", 20000):                               "far longer",
	} {
		if _, err := ParsePhrase(text); !errors.Is(err, ErrBadPhrase) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEveryPhraseRoundTrips(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	for i := range 200 {
		var p Phrase
		must(source.Read(p.entropy[i%33:])) // Leading zeros are where big numbers go wrong.
		if got, err := ParsePhrase(p.Words()); err != nil || got != p {
			t.Fatalf("%q came back as %q, %v", p.Words(), got.Words(), err)
		}
	}
}

func FuzzParsePhrase(f *testing.F) {
	f.Add(testWords)
	f.Add("1. a 99999999999999999999 b # c")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := ParsePhrase(text); err != nil && !errors.Is(err, ErrBadPhrase) {
			t.Fatal(err)
		}
	})
}

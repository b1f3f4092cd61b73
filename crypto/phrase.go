package crypto

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
	"github.com/cosmos/go-bip39"
	"golang.org/x/text/unicode/norm"

	"kith/internal/fault"
)

const (
	phraseWords = 24
	// maxPhraseText leaves room for a whole recovery sheet with its comments.
	maxPhraseText = 64 << 10
	// maxWordRunes is far more than the longest word, which has 8 letters.
	maxWordRunes = 24
)

// ErrBadPhrase means that a text is not a recovery phrase.
var ErrBadPhrase = errors.New("wrong recovery phrase")

// A Phrase is an owner's 256 random bits, written as 24 BIP-39 English words.
type Phrase struct{ entropy Secret }

// NewPhrase returns the phrase of a new owner.
func NewPhrase() Phrase { return Phrase{NewSecret()} }

// Words returns the 24 words, separated by spaces.
func (p Phrase) Words() string { return must(bip39.NewMnemonic(p.entropy[:])) }

// String keeps the phrase out of logs and error messages.
func (Phrase) String() string { return "(recovery phrase)" }

// Owner derives the owner's keys.
func (p Phrase) Owner() Owner {
	return Owner{NewSigningKey(subkey(p.entropy, "owner key")), subkey(p.entropy, "owner secret")}
}

// ParsePhrase reads a phrase as people copy it: in any case, with numbers,
// punctuation, quoting and # comments, in numbered columns, or with words cut to
// four letters or more. Its errors name the wrong word and the nearest right one.
func ParsePhrase(text string) (Phrase, error) {
	if len(text) > maxPhraseText {
		return Phrase{}, fmt.Errorf("%w: the text is far longer than %d words", ErrBadPhrase, phraseWords)
	}
	words := splitPhrase(text)
	if len(words) != phraseWords {
		return Phrase{}, wrongLength(words)
	}
	number := new(big.Int)
	for i, word := range words {
		index, ok := wordIndex(word)
		if !ok {
			nearest := nearestWord(word)
			return Phrase{}, &fault.Error{Kind: fault.PhraseWord, Count: i + 1, Words: []string{word, nearest},
				Err: fmt.Errorf("%w: word %d, %q, is not a phrase word; did you mean %q?", ErrBadPhrase, i+1, word, nearest)}
		}
		words[i] = bip39.WordList[index]
		number.Lsh(number, 11).Or(number, big.NewInt(int64(index)))
	}
	var p Phrase
	number.Rsh(number, 8).FillBytes(p.entropy[:]) // The last 8 bits are the checksum.
	if p.Words() != strings.Join(words, " ") {
		return Phrase{}, fault.Mark(fault.PhraseChecksum,
			fmt.Errorf("%w: the words do not fit together, so one is wrong or two are swapped; compare them with your copy", ErrBadPhrase))
	}
	return p, nil
}

// wrongLength also names the first word that no phrase has, as it is likely the one too many.
func wrongLength(words []string) error {
	wrong := &fault.Error{Kind: fault.PhraseLength, Count: len(words), Total: phraseWords,
		Err: fmt.Errorf("%w: it needs %d words and this has %d", ErrBadPhrase, phraseWords, len(words))}
	for _, word := range words {
		if _, ok := wordIndex(word); !ok {
			wrong.Words = []string{word}
			wrong.Err = fmt.Errorf("%w, and %q is not a phrase word", wrong.Err, word)
			break
		}
	}
	return wrong
}

var (
	commentPattern = regexp.MustCompile(`(?m)#([^0-9\r\n][^\r\n]*|$)`)
	wordPattern    = regexp.MustCompile(`(?:([0-9]+)[^\pL0-9]*)?(\pL+)`)
)

// splitPhrase returns the words in order. When every word has its own number,
// the numbers give the order, so columns may be copied row by row.
func splitPhrase(text string) []string {
	text = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) { // Byte-order marks, soft hyphens and zero-width spaces.
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(text))
	matches := wordPattern.FindAllStringSubmatch(commentPattern.ReplaceAllString(text, ""), -1)
	asWritten, byNumber := make([]string, len(matches)), make([]string, len(matches))
	for i, m := range matches {
		asWritten[i] = fmt.Sprintf("%.*s", maxWordRunes, m[2])
		if n, err := strconv.Atoi(m[1]); err == nil && n >= 1 && n <= len(matches) {
			byNumber[n-1] = asWritten[i]
		}
	}
	if slices.Contains(byNumber, "") {
		return asWritten
	}
	return byNumber
}

// wordIndex finds a word, or the only word that four or more letters begin.
func wordIndex(word string) (int, bool) {
	i, found := slices.BinarySearch(bip39.WordList, word)
	return i, found || len(word) >= 4 && i < len(bip39.WordList) && strings.HasPrefix(bip39.WordList[i], word)
}

// nearestWord prefers, among words equally far away, one with the same letters,
// since swapping two is the commonest slip.
func nearestWord(word string) string {
	letters := func(s string) string { return string(slices.Sorted(slices.Values([]rune(s)))) }
	distance := func(candidate string) int {
		d := 2 * levenshtein.ComputeDistance(word, candidate)
		if letters(word) == letters(candidate) {
			d -= 3
		}
		return d
	}
	return slices.MinFunc(bip39.WordList, func(a, b string) int { return distance(a) - distance(b) })
}

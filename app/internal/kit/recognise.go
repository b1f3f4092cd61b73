package kit

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"kith/backup/text"
	"kith/crypto"
)

// Every kit has this title near its start.
const (
	title       = "kith recovery kit"
	titleWithin = 256
)

// checkLine ends a kit, and tells one that is as kith wrote it from one that somebody has added to.
// It skips white space, which an editor or a shell may change.
func checkLine(page string) string {
	letters := strings.Join(strings.Fields(page), "")
	return fmt.Sprintf("kith kit 1, check %.16s", crypto.ID(crypto.Hash([]byte(letters))))
}

// IsOf reports whether a file holds nothing but a kit that kith wrote for this owner. A kit
// that has been edited is its user's own document, and another owner's may be its only copy.
func IsOf(owner crypto.OwnerID, content []byte) bool {
	head := content[:min(len(content), titleWithin)]
	if bytes.HasPrefix(head, []byte("\xff\xfe")) { // PowerShell writes UTF-16.
		head = bytes.ReplaceAll(head, []byte{0}, nil)
	}
	if !bytes.Contains(head, []byte(title)) {
		return false
	}
	page, err := text.Decode(content)
	if err != nil || !hasCheckLine(page) && !isOfFirstRelease(page) {
		return false
	}
	phrase, err := crypto.ParsePhrase(wordsIn(page))
	return err == nil && phrase.Owner().ID() == owner
}

// PhraseIn returns the words that a kit shows, or the text itself if that is no kit.
func PhraseIn(text string) string {
	if words := wordsIn(text); words != "" && strings.Contains(text, title) {
		return words
	}
	return text
}

// MayBeNamed reports whether a file's name suggests a kit.
func MayBeNamed(name string) bool { return strings.Contains(strings.ToLower(name), "kit") }

func hasCheckLine(page string) bool {
	page = strings.TrimRight(page, "\n ")
	last := strings.LastIndexByte(page, '\n') + 1
	want := checkLine(page[:last])
	return page[last:] == want || page[last:] == "<!-- "+want+" -->"
}

// The first release's desktop app wrote no check line. Without these parts, all its kits are
// the same page, which has this hash.
var firstReleaseParts = regexp.MustCompile(`Made on \d+ \w+ \d+|\n  <li>[a-z]+</li>|called <b><bdi>[^<]*</bdi>|` +
	`<p>The other computers in your swarm today: (<bdi>[^<]*</bdi>(, )?)+\.</p>`)

const firstReleasePage = "658e24f964e92e9f146162430bb7b9c92c73d08c05db832ff2843cf87877aa93"

func isOfFirstRelease(page string) bool {
	return crypto.ID(crypto.Hash([]byte(firstReleaseParts.ReplaceAllString(page, "")))).String() == firstReleasePage
}

var (
	listedWord   = regexp.MustCompile(`<li>([a-z]+)</li>`)
	numberedRow  = regexp.MustCompile(`(?m)^( +\d+\. [a-z]+){4}$`)
	numberedWord = regexp.MustCompile(`(\d+)\. ([a-z]+)`)
)

// wordsIn returns the phrase that a kit of either form shows.
func wordsIn(page string) string {
	var words []string
	for _, match := range listedWord.FindAllStringSubmatch(page, -1) {
		words = append(words, match[1])
	}
	if strings.HasPrefix(page, "<") {
		return strings.Join(words, " ")
	}
	numbered := numberedWord.FindAllStringSubmatch(strings.Join(numberedRow.FindAllString(page, 6), " "), -1)
	words = make([]string, len(numbered))
	for _, match := range numbered {
		if n, _ := strconv.Atoi(match[1]); n >= 1 && n <= len(words) {
			words[n-1] = match[2]
		}
	}
	return strings.Join(words, " ")
}

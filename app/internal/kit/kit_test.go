package kit

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"kith/app/api"
	"kith/crypto"
	"kith/internal/must"
)

func TestOnlyAnOwnersOwnUntouchedKitIsRecognised(t *testing.T) {
	phrase := must.Get(crypto.ParsePhrase(strings.Repeat("abandon ", 23) + "art"))
	other := crypto.NewPhrase()
	members := []Member{{Name: "<script>nas\x1b[2J", Addresses: []string{"nas.example.org:5484"}}, {Name: "attic"}, {Name: "café"}}
	for _, p := range []crypto.Phrase{phrase, other} {
		k := Kit{Phrase: p, Name: "laptop", Made: time.Now(), Members: members, Introducers: []string{"public"}}
		plain, web := must.Get(k.Text()), must.Get(k.HTML())
		if !strings.Contains(plain, `<script>nas\x1b[2J, at nas.example.org:5484`) || strings.Contains(web, "<script>") || !strings.Contains(web, "nas.example.org:5484") {
			t.Errorf("the members are not there as text:\n%s\n%s", plain, web)
		}
		if command := "kith recover --introducers public"; !strings.Contains(plain, command) || !strings.Contains(web, command) {
			t.Errorf("the introducers are not there:\n%s\n%s", plain, web)
		}
		kits := []string{plain, web, must.Get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n")))}
		if p == phrase {
			kits = append(kits, string(must.Get(os.ReadFile("testdata/first-release.html"))))
		}
		for i, page := range kits {
			if !IsOf(p.Owner().ID(), []byte(page)) {
				t.Errorf("kit %d is not recognised", i)
			}
			if IsOf(crypto.NewPhrase().Owner().ID(), []byte(page)) {
				t.Errorf("kit %d is taken for another owner's", i)
			}
			for _, edited := range []string{page + "my notes", "my notes\n" + page, strings.Replace(page, "_", "電話", 1), page[:len(page)-20]} {
				if IsOf(p.Owner().ID(), []byte(edited)) {
					t.Errorf("kit %d is recognised after an edit", i)
				}
			}
		}
	}
	if IsOf(phrase.Owner().ID(), []byte(title+"\n"+phrase.Words())) {
		t.Error("a note with the phrase is taken for a kit")
	}
}

func TestTheLargestKitIsStillASmallFile(t *testing.T) {
	const smallFile = 64 << 10 // A backup looks inside only those.
	k := Kit{Phrase: crypto.NewPhrase(), Name: api.Text(strings.Repeat("\"", 128))}
	k.Introducers = slices.Repeat([]string{strings.Repeat("a", 400)}, 8)
	for range 100 {
		address := strings.Repeat("a", 260)
		k.Members = append(k.Members, Member{Name: k.Name, Addresses: []string{address, address, address}})
	}
	if size := 2 * len(must.Get(k.HTML())); size >= smallFile { // Twice, for UTF-16.
		t.Errorf("it has %d bytes", size)
	}
}

func TestAKitServesAsAPhraseFile(t *testing.T) {
	k := Kit{Phrase: crypto.NewPhrase(), Name: "laptop", Made: time.Now()}
	for _, text := range []string{must.Get(k.Text()), must.Get(k.HTML()), k.Phrase.Words()} {
		if read, err := crypto.ParsePhrase(PhraseIn(text)); err != nil || read != k.Phrase {
			t.Errorf("the phrase cannot be read from %.30q: %v", text, err)
		}
	}
}

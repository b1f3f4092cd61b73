package api

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestTextOnATerminal(t *testing.T) {
	for raw, want := range map[Text]string{"写真 😀.jpg": "写真 😀.jpg", "caf\xe9\n": `caf\xe9\n`, "\x1b[31m\u009b": `\x1b[31m\u009b`, "a\u202egpj.exe": `a\u202egpj.exe`} {
		if got := raw.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTextFromOtherEncoders(t *testing.T) {
	var got Text
	if err := json.Unmarshal([]byte(`"\ud83d\udc80 \uDCE9 \\udce9 \ufffd"`), &got); err != nil || got != "💀 \xe9 \\udce9 \ufffd" {
		t.Errorf("%q, %v", string(got), err)
	}
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"", "caf\xe9", `\udce9"`, "\xed\xb3\xa9\ufffd", "💀\x80<\u2028\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		var back Text
		encoded, err := json.Marshal(Text(raw))
		if err != nil || !utf8.Valid(encoded) || json.Unmarshal(encoded, &back) != nil || string(back) != raw {
			t.Fatalf("%q went through %s and came back %q: %v", raw, encoded, string(back), err)
		}
		if shown := Text(raw).String(); !utf8.ValidString(shown) || strings.ContainsFunc(shown, unicode.IsControl) {
			t.Fatalf("%q is shown as %q", raw, shown)
		}
	})
}

package text

import (
	"strings"
	"testing"
)

func TestHoweverItWasSaved(t *testing.T) {
	for name, saved := range map[string]string{
		"clean":           "aé\nb\n",
		"mark and CRLF":   "\ufeffaé\r\nb\r\n",
		"old Mac":         "aé\rb\r",
		"DOS end mark":    "aé\r\nb\r\n\x1a",
		"UTF-16":          "\xff\xfea\x00\xe9\x00\r\x00\n\x00b\x00\n\x00",
		"UTF-16 big":      "\xfe\xff\x00a\x00\xe9\x00\n\x00b\x00\n",
		"UTF-16 unmarked": "a\x00\xe9\x00\n\x00b\x00\n\x00",
		"UTF-32":          "\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00\n\x00\x00\x00b\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode([]byte(saved)); got != "aé\nb\n" || err != nil {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestWhatIsNotText(t *testing.T) {
	if _, err := Decode([]byte("PK\x03\x04\x00\x00")); err == nil {
		t.Error("an archive passed as text")
	}
	if _, err := Read(strings.NewReader(strings.Repeat("a", maxSize+1))); err == nil {
		t.Error("an oversized file was read")
	}
}

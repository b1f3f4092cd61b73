package text

import (
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xef\xbb\xbfa\r\nb\r\x1a"))
	f.Add([]byte("\xff\xfe\x00\x00a\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Decode(data)
		if err != nil {
			return
		}
		if strings.ContainsAny(s, "\r\x00") || len(s) > 3*len(data) {
			t.Fatalf("%q was read as %q", data, s)
		}
		if wideEncoding(data) == nil && utf8.Valid(data) {
			wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(data)
			if again, err := Decode(wide); err != nil || again != s {
				t.Fatalf("%q is %q in UTF-16: %v", s, again, err)
			}
		}
	})
}

package api

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text is any bytes that came from a user, a file system or a peer: a path, a
// name, or a message that quotes one.
//
// In JSON it is a string, in which each byte that is not UTF-8 stands as one of the
// lone surrogates \udc80 to \udcff, so nothing is lost. This is Python's
// "surrogateescape". Printed, it is escaped so that it cannot steer a terminal.
type Text string

// MarshalJSON implements json.Marshaler.
func (t Text) MarshalJSON() ([]byte, error) {
	out := []byte{'"'}
	for s := string(t); s != ""; {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			out = fmt.Appendf(out, `\udc%02x`, s[0])
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case unicode.IsControl(r):
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = append(out, s[:size]...)
		}
		s = s[size:]
	}
	return append(out, '"'), nil
}

// escapes matches every escape, so that \\udc80 and surrogate pairs are passed over whole.
var escapes = regexp.MustCompile(`\\u[dD][89abAB]..\\u[dD][c-fC-F]..|\\u[dD][cC]([89a-fA-F][0-9a-fA-F])|\\.`)

// UnmarshalJSON implements json.Unmarshaler.
func (t *Text) UnmarshalJSON(data []byte) error {
	var whole string
	if err := json.Unmarshal(data, &whole); err != nil || !strings.ContainsRune(whole, utf8.RuneError) {
		*t = Text(whole)
		return err
	}
	var out []byte
	plain := func(part []byte) {
		var s string
		_ = json.Unmarshal([]byte(`"`+string(part)+`"`), &s) // It is part of a valid string, cut between escapes.
		out = append(out, s...)
	}
	body, from := data[1:len(data)-1], 0
	for _, match := range escapes.FindAllSubmatchIndex(body, -1) {
		if match[2] >= 0 {
			plain(body[from:match[0]])
			b, _ := strconv.ParseUint(string(body[match[2]:match[3]]), 16, 8)
			out, from = append(out, byte(b)), match[1]
		}
	}
	plain(body[from:])
	*t = Text(out)
	return nil
}

// String returns the text with control characters, changes of writing direction
// and bytes that are not UTF-8 escaped.
func (t Text) String() string {
	var out strings.Builder
	for s := string(t); s != ""; {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError && size == 1 || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(s[:size]), `"`))
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

// Texts converts strings. The result is never nil, so that JSON shows a list.
func Texts[S ~string | ~[]byte](items []S) []Text {
	texts := make([]Text, len(items))
	for i, item := range items {
		texts[i] = Text(item)
	}
	return texts
}

// Strings converts texts back to their raw bytes.
func Strings(texts []Text) []string {
	var items []string
	for _, text := range texts {
		items = append(items, string(text))
	}
	return items
}

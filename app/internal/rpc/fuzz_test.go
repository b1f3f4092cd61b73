package rpc

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"testing"

	"kith/app/api"
)

// FuzzRequest checks that a request takes exactly its line, and leaves the stream whole.
func FuzzRequest(f *testing.F) {
	f.Add([]byte("{\"paths\":[\"/a\\udcff\"],\"dry_run\":true}\nthe stream\n"))
	f.Fuzz(func(t *testing.T, body []byte) {
		r := bufio.NewReaderSize(bytes.NewReader(body), 16)
		_, err := readRequest[api.BackupRequest](r)
		left, _ := io.ReadAll(r)
		if _, stream, _ := bytes.Cut(body, []byte("\n")); !bytes.Equal(left, stream) || err != nil && api.CodeOf(err) != api.BadRequest {
			t.Fatalf("%q is left, after %v", left, err)
		}
	})
}

func TestHugeAndDeepRequestsAreRefused(t *testing.T) {
	for _, body := range []string{strings.Repeat(" ", 2*maxLine), `{"x":` + strings.Repeat("[", 1<<20) + "\n"} {
		if _, err := readRequest[api.None](bufio.NewReader(strings.NewReader(body))); api.CodeOf(err) != api.BadRequest {
			t.Errorf("%.10q gave %v", body, err)
		}
	}
}

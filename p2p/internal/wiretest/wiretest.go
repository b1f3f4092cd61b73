// Package wiretest makes streams for tests, with no network.
package wiretest

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"kith/p2p/internal/wire"
)

// Replay returns a stream on which the other side says these bytes and then hangs
// up. What is sent to it is dropped.
func Replay(t testing.TB, said []byte) *wire.Conn {
	conn := wire.New(t.Context(), recording{bytes.NewReader(said), io.Discard}, new(wire.Throttle), func() {})
	t.Cleanup(conn.Close)
	return conn
}

// Frames returns a stream's bytes: a raw frame for each []byte, and a message for all else.
func Frames(t testing.TB, frames ...any) (stream []byte) {
	for _, frame := range frames {
		data, raw := frame.([]byte)
		if !raw {
			var err error
			if data, err = cbor.Marshal(frame); err != nil {
				t.Fatal(err)
			}
		}
		stream = append(binary.BigEndian.AppendUint32(stream, uint32(len(data))), data...)
	}
	return stream
}

type recording struct {
	io.Reader
	io.Writer
}

func (recording) Close() error                     { return nil }
func (recording) Reset() error                     { return nil }
func (recording) SetReadDeadline(time.Time) error  { return nil }
func (recording) SetWriteDeadline(time.Time) error { return nil }

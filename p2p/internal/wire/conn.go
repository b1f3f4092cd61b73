// Package wire carries bounded frames over a stream. A frame is a 4-byte
// big-endian length and then that many bytes: CBOR for a message, or raw.
package wire

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
)

const (
	// MaxMessage bounds a message, unless the Conn is given a lower limit.
	MaxMessage = 4 << 20
	// MaxElements bounds each list in a message.
	MaxElements = 1 << 16
	// DefaultPatience is how long a stream may make no progress.
	DefaultPatience = time.Minute

	// piece is how much moves between two looks at the deadline and the throttle.
	piece = 256 << 10
)

// The options are constant and valid, so there is no error to handle.
var decoding, _ = cbor.DecOptions{MaxNestedLevels: 10, MaxArrayElements: MaxElements, MaxMapPairs: 64,
	DupMapKey: cbor.DupMapKeyEnforcedAPF, IndefLength: cbor.IndefLengthForbidden}.DecMode()

// Decode reads CBOR within the limits that hold for all that comes from a peer.
// Unknown fields are ignored, so a later release may add some.
func Decode[T any](data []byte) (v T, err error) {
	err = decoding.Unmarshal(data, &v)
	return v, err
}

// A Stream is the part of a libp2p stream that a Conn needs.
type Stream interface {
	io.ReadWriteCloser
	Reset() error
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// A Conn is a stream of frames. One goroutine may send while another receives.
type Conn struct {
	// Patience is how long a read may see no byte. Zero means for ever.
	Patience time.Duration
	// Limit is the largest message that Receive accepts.
	Limit int

	stream   Stream
	throttle *Throttle
	ctx      context.Context
	end      func()
}

// New wraps a stream, which it resets when ctx ends. done runs once, when the
// Conn is closed or reset.
func New(ctx context.Context, stream Stream, throttle *Throttle, done func()) *Conn {
	ctx, cancel := context.WithCancel(ctx)
	c := &Conn{Patience: DefaultPatience, Limit: MaxMessage, stream: stream, throttle: throttle, ctx: ctx}
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	c.end = sync.OnceFunc(func() {
		stop()
		cancel()
		done()
	})
	return c
}

// Close ends the stream after what was sent has been delivered.
func (c *Conn) Close() {
	c.end()
	_ = c.stream.Close()
}

// Reset ends the stream at once, and fails reads and writes under way.
func (c *Conn) Reset() {
	c.end()
	_ = c.stream.Reset()
}

// Send writes one message.
func Send[T any](c *Conn, message T) error {
	data, err := cbor.Marshal(message)
	if err != nil {
		return err
	}
	if len(data) > MaxMessage {
		return fmt.Errorf("a message of %d bytes is over the limit of %d", len(data), MaxMessage)
	}
	return c.SendBytes(data)
}

// Receive reads one message.
func Receive[T any](c *Conn) (message T, err error) {
	data, err := c.ReceiveBytes(c.Limit)
	if err != nil {
		return message, err
	}
	if message, err = Decode[T](data); err != nil {
		err = fmt.Errorf("malformed message: %w", err)
	}
	return message, err
}

// SendBytes writes one raw frame.
func (c *Conn) SendBytes(data []byte) error {
	// A small frame goes out in one write.
	first := min(len(data), 4096)
	head := binary.BigEndian.AppendUint32(make([]byte, 0, 4+first), uint32(len(data)))
	if err := c.write(append(head, data[:first]...)); err != nil {
		return err
	}
	return c.write(data[first:])
}

func (c *Conn) write(data []byte) error {
	for len(data) > 0 {
		n, err := c.throttle.up.admit(c.ctx, min(len(data), piece))
		if err != nil {
			return err
		}
		_ = c.stream.SetWriteDeadline(time.Now().Add(max(c.Patience, DefaultPatience)))
		if _, err := c.stream.Write(data[:n]); err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}

// ReceiveBytes reads one raw frame of at most limit bytes into a new slice. It
// returns io.EOF if the stream ended cleanly before the frame.
func (c *Conn) ReceiveBytes(limit int) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(patientReader{c}, head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if int64(size) > int64(limit) {
		return nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, limit)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(patientReader{c}, data); err != nil {
		return nil, fmt.Errorf("a frame was cut off: %w", noEOF(err))
	}
	return data, nil
}

func noEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // io.ReadFull returns it bare.
		return io.ErrUnexpectedEOF
	}
	return err
}

// patientReader renews the deadline as long as bytes keep coming.
type patientReader struct{ *Conn }

func (r patientReader) Read(buf []byte) (int, error) {
	var deadline time.Time
	if r.Patience > 0 {
		deadline = time.Now().Add(r.Patience)
	}
	_ = r.stream.SetReadDeadline(deadline)
	n, err := r.stream.Read(buf[:r.throttle.down.step(min(len(buf), piece))])
	for paid := 0; paid < n && err == nil; {
		var step int
		step, err = r.throttle.down.admit(r.ctx, n-paid)
		paid += step
	}
	return n, err
}

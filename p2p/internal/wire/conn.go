// Package wire carries bounded frames over a stream. A frame is a 4-byte
// big-endian length and then that many bytes: CBOR for a message, or raw.
package wire

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxamacker/cbor/v2"
	"golang.org/x/sync/semaphore"

	"kith/backup/buffer"
)

const (
	// MaxMessage bounds a message, unless the Conn is given a lower limit.
	MaxMessage = 4 << 20
	// DefaultPatience is how long a stream may make no progress.
	DefaultPatience = time.Minute

	// piece is how much moves between two looks at the deadline and the throttle.
	piece = 128 << 10
	// slowestPace is the fewest bytes a second at which a frame may arrive, once its
	// patience is spent. It ends a stream that trickles just enough to look alive.
	slowestPace = 256
	// A frame of up to smallFrame bytes needs no share of a budget.
	smallFrame = 64 << 10
)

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
	// Budget, if set, bounds the bytes in large frames that a group of streams holds.
	// A frame counts until the next is asked for, and waits until it fits.
	Budget *semaphore.Weighted
	// Heard is called whenever bytes arrive.
	Heard func()
	// Moved is called whenever bytes arrive, or the other end makes room for a large write.
	Moved func()
	// OnLAN reports whether the stream stays on the local network.
	OnLAN func() bool
	// Superseded reports whether a new stream would take a better path than this one.
	Superseded func() bool

	held     atomic.Int64 // Of the budget.
	stream   Stream
	throttle *Throttle
	ctx      context.Context
	end      func()
}

// New wraps a stream, which it resets when ctx ends. done runs once, when the
// Conn is closed or reset.
func New(ctx context.Context, stream Stream, throttle *Throttle, done func()) *Conn {
	ctx, cancel := context.WithCancel(ctx)
	c := &Conn{Patience: DefaultPatience, Limit: MaxMessage, stream: stream, throttle: throttle, ctx: ctx,
		Heard: func() {}, Moved: func() {}, OnLAN: func() bool { return false }, Superseded: func() bool { return false }}
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	c.end = sync.OnceFunc(func() {
		stop()
		cancel()
		c.release()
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
func (c *Conn) SendBytes(data []byte) error { return c.SendCounted(data, func(int64) {}) }

// SendCounted is SendBytes, and tells sent of each part of data as it goes out.
func (c *Conn) SendCounted(data []byte, sent func(bytes int64)) error {
	// A small frame goes out in one write.
	first := min(len(data), 4096)
	head := binary.BigEndian.AppendUint32(make([]byte, 0, 4+first), uint32(len(data)))
	link := c.throttle.linkFor(c)
	if _, err := link.Write(c.ctx, patientWriter{c, func(int64) {}}, append(head, data[:first]...)); err != nil {
		return err
	}
	sent(int64(first))
	_, err := link.Write(c.ctx, patientWriter{c, sent}, data[first:])
	return err
}

// patientWriter renews the deadline as long as bytes keep going.
type patientWriter struct {
	*Conn
	sent func(int64)
}

func (w patientWriter) Write(data []byte) (int, error) {
	_ = w.stream.SetWriteDeadline(time.Now().Add(max(w.Patience, DefaultPatience)))
	n, err := w.stream.Write(data)
	w.sent(int64(n))
	if n == piece { // A smaller write may only have gone into a buffer.
		w.Moved()
	}
	return n, err
}

// ReceiveBytes reads one raw frame of at most limit bytes into a slice that the
// caller owns. It returns io.EOF if the stream ended cleanly before the frame.
func (c *Conn) ReceiveBytes(limit int) ([]byte, error) {
	c.release()
	var head [4]byte
	if err := c.read(head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if int64(size) > int64(limit) {
		return nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, limit)
	}
	if err := c.acquire(int64(size)); err != nil {
		return nil, fmt.Errorf("no memory was free for a frame of %d bytes: %w", size, err)
	}
	data := buffer.Take(int(size))
	if err := c.read(data); err != nil {
		return nil, fmt.Errorf("a frame was cut off: %w", noEOF(err))
	}
	return data, nil
}

func (c *Conn) acquire(size int64) error {
	if c.Budget == nil || size <= smallFrame {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.ctx, DefaultPatience)
	defer cancel()
	if err := c.Budget.Acquire(ctx, size); err != nil {
		return err
	}
	c.held.Store(size)
	if c.ctx.Err() != nil { // It was reset meanwhile.
		c.release()
	}
	return c.ctx.Err()
}

func (c *Conn) release() {
	if size := c.held.Swap(0); size > 0 {
		c.Budget.Release(size)
	}
}

func noEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // io.Reader returns it bare.
		return io.ErrUnexpectedEOF
	}
	return err
}

// read fills buf. It returns io.EOF only if the stream ended before the first byte.
func (c *Conn) read(buf []byte) error {
	r := &patientReader{c, c.Patience + time.Duration(len(buf))*time.Second/slowestPace}
	for filled := 0; filled < len(buf); {
		n, err := c.throttle.linkFor(c).Read(c.ctx, r, buf[filled:min(len(buf), filled+piece)])
		filled += n
		if err != nil && filled == 0 {
			return err
		} else if err != nil && filled < len(buf) {
			return noEOF(err)
		}
	}
	return nil
}

// patientReader renews the deadline as long as bytes keep coming, and time is left.
// Waiting for the throttle uses none of that time.
type patientReader struct {
	*Conn
	left time.Duration
}

func (r *patientReader) Read(buf []byte) (int, error) {
	var deadline time.Time
	start := time.Now()
	if r.Patience > 0 {
		deadline = start.Add(min(r.Patience, r.left))
	}
	_ = r.stream.SetReadDeadline(deadline)
	n, err := r.stream.Read(buf)
	r.left -= time.Since(start)
	if n > 0 {
		r.Heard()
		r.Moved()
	}
	return n, err
}

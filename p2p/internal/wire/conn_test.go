package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/semaphore"
)

// connect returns a Conn, and the raw other end of its stream.
func connect(t *testing.T, throttle *Throttle) (*Conn, net.Conn) {
	near, far := net.Pipe()
	conn := New(t.Context(), pipe{near}, throttle, func() {})
	t.Cleanup(conn.Reset)
	return conn, far
}

// recording is a stream that has some bytes to read, and then ends.
type recording struct {
	*bytes.Buffer
}

func (recording) Close() error                     { return nil }
func (recording) Reset() error                     { return nil }
func (recording) SetReadDeadline(time.Time) error  { return nil }
func (recording) SetWriteDeadline(time.Time) error { return nil }

func replay(t testing.TB, data []byte) *Conn {
	return New(t.Context(), recording{bytes.NewBuffer(data)}, new(Throttle), func() {})
}

func header(size int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(size)) }

func frame(body ...byte) []byte { return append(header(len(body)), body...) }

type message struct {
	Name  string    `cbor:"1,keyasint,omitempty"`
	Items []int     `cbor:"2,keyasint,omitempty"`
	Inner *message  `cbor:"3,keyasint,omitempty"`
	Sum   *[32]byte `cbor:"4,keyasint,omitempty"`
}

func TestFramesComeBackAsSent(t *testing.T) {
	conn := replay(t, nil)
	sizes := []int{0, 1, 4096, 4097, piece + 4096, MaxMessage}
	for _, size := range sizes {
		if err := conn.SendBytes(bytes.Repeat([]byte{byte(size)}, size)); err != nil {
			t.Fatal(err)
		}
	}
	for _, size := range sizes {
		if got, err := conn.ReceiveBytes(size); err != nil || !bytes.Equal(got, bytes.Repeat([]byte{byte(size)}, size)) {
			t.Fatalf("a frame of %d bytes came back as %d: %v", size, len(got), err)
		}
	}
	if _, err := conn.ReceiveBytes(0); !errors.Is(err, io.EOF) {
		t.Errorf("the end of the stream gave %v", err)
	}
}

func TestBadFramesAreRefused(t *testing.T) {
	for name, c := range map[string]struct {
		stream []byte
		want   string
	}{
		"too large":        {header(MaxMessage + 1), "over the limit"},
		"largest length":   {[]byte{0xff, 0xff, 0xff, 0xff}, "over the limit"},
		"half a length":    {[]byte{0, 0}, "unexpected EOF"},
		"no body":          {header(9), "cut off"},
		"half a body":      {append(header(9), 1, 2), "cut off"},
		"nested deep":      {frame(append(bytes.Repeat([]byte{0xa1, 3}, 11), 0xa0)...), "nested"},
		"long list":        {frame(slices.Concat([]byte{0xa1, 2, 0x9a, 0, 1, 0, 1}, make([]byte, maxElements+1))...), "number of elements"},
		"endless list":     {frame(0xa1, 2, 0x9f, 0xff), "indefinite"},
		"repeated field":   {frame(0xa2, 1, 0x60, 1, 0x60), "duplicate"},
		"bytes at the end": {frame(0xa0, 0), "extraneous"},
	} {
		_, err := Receive[message](replay(t, c.stream))
		if err == nil || errors.Is(err, io.EOF) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s gave %v, want %q", name, err, c.want)
		}
	}
	if err := Send(replay(t, nil), make([]byte, MaxMessage)); err == nil {
		t.Error("a message over the limit was sent")
	}
}

// FuzzReceive checks that whatever is accepted is within the limit and survives a
// round trip, and that the end of a stream is clean only between frames.
func FuzzReceive(f *testing.F) {
	f.Add(frame(0xa2, 1, 0x61, 'x', 2, 0x82, 1, 2))
	f.Add(append(frame(0xa1, 3, 0xa0), 0, 0, 1))
	f.Add(header(1 << 30))
	f.Fuzz(func(t *testing.T, stream []byte) {
		const limit = 1 << 10
		for conn, read := replay(t, stream), 0; ; {
			data, err := conn.ReceiveBytes(limit)
			if errors.Is(err, io.EOF) != (read == len(stream)) || len(data) > limit {
				t.Fatalf("%d bytes and %v, after %d of %d", len(data), err, read, len(stream))
			} else if err != nil {
				return
			}
			read += 4 + len(data)
			if m, err := Decode[message](data); err == nil {
				echo := replay(t, nil)
				sendErr := Send(echo, m)
				if again, err := Receive[message](echo); sendErr != nil || err != nil || again.Name != m.Name || !slices.Equal(again.Items, m.Items) {
					t.Fatalf("%+v came back as %+v: %v, %v", m, again, sendErr, err)
				}
			}
		}
	})
}

func TestPatience(t *testing.T) {
	for name, c := range map[string]struct {
		bytes  int // Are sent at each step.
		step   time.Duration
		endsBy time.Duration // Zero if the frame arrives.
	}{
		"slow but steady": {10_000, 30 * time.Second, 0},
		"silent":          {1, time.Hour, DefaultPatience},
		"trickling":       {1, 30 * time.Second, 8 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const size = 100_000
				conn, far := connect(t, new(Throttle))
				go func() {
					for _, err := far.Write(header(size)); err == nil; _, err = far.Write(make([]byte, c.bytes)) {
						select {
						case <-time.After(c.step):
						case <-t.Context().Done():
							return
						}
					}
				}()
				start := time.Now()
				_, err := conn.ReceiveBytes(size)
				if took := time.Since(start); c.endsBy == 0 && err != nil || c.endsBy > 0 && (!errors.Is(err, os.ErrDeadlineExceeded) || took > c.endsBy) {
					t.Errorf("after %s: %v", took, err)
				}
			})
		})
	}
}

func TestAPeerThatDoesNotReadIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := connect(t, new(Throttle))
		start := time.Now()
		if err := conn.SendBytes(make([]byte, 100)); !os.IsTimeout(err) || time.Since(start) != DefaultPatience {
			t.Errorf("after %s: %v", time.Since(start), err)
		}
	})
}

func TestStreamsShareABudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 2 * smallFrame
		budget := semaphore.NewWeighted(size)
		receive := func() (*Conn, error) {
			conn := replay(t, frame(make([]byte, size)...))
			conn.Budget = budget
			_, err := conn.ReceiveBytes(size)
			return conn, err
		}
		first, err := receive()
		if _, secondErr := receive(); err != nil || secondErr == nil {
			t.Fatalf("with room for one frame, two gave %v and %v", err, secondErr)
		}
		time.AfterFunc(time.Second, first.Reset)
		third, err := receive()
		if _, end := third.ReceiveBytes(0); err != nil || !errors.Is(end, io.EOF) || !budget.TryAcquire(size) {
			t.Errorf("the budget did not come back: %v, %v", err, end)
		}
	})
}

func TestEndingTheContextEndsARead(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	near, _ := net.Pipe()
	ended := 0
	conn := New(ctx, pipe{near}, new(Throttle), func() { ended++ })
	go cancel()
	_, err := conn.ReceiveBytes(1)
	conn.Reset()
	if conn.Close(); err == nil || ended != 1 {
		t.Errorf("the read gave %v, and done ran %d times", err, ended)
	}
}

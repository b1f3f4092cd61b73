//go:build life

// Package clock is a time of day that one process moves forward for many. The life
// test builds kith with this package in place of time.Now, time.Since and time.Until.
package clock

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

// Variable names the environment variable that has the path of a process's clock.
const Variable = "KITH_LIFE_CLOCK"

const fileSize = 8

// A Clock runs at the real pace, ahead of the real time by an offset. The offset is
// in a file that every process maps, so all of them see a jump at the same moment.
type Clock struct {
	mapped []byte
	offset *atomic.Int64
}

// Create makes a clock that shows the real time, and that every user can read.
func Create(path string) (*Clock, error) {
	if err := os.WriteFile(path, make([]byte, fileSize), 0o644); err != nil {
		return nil, err
	}
	return open(path, os.O_RDWR, syscall.PROT_READ|syscall.PROT_WRITE)
}

func open(path string, flag, protection int) (*Clock, error) {
	file, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil, err
	}
	mapped, err := syscall.Mmap(int(file.Fd()), 0, fileSize, protection, syscall.MAP_SHARED)
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	return &Clock{mapped: mapped, offset: (*atomic.Int64)(unsafe.Pointer(&mapped[0]))}, nil
}

// Now returns the clock's time. Its monotonic reading has jumped too, as if the time had really passed.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.offset.Load())) }

// Jump moves a clock from Create forward. Timers do not notice.
func (c *Clock) Jump(d time.Duration) { c.offset.Add(int64(d)) }

// Close ends this process's use of the clock.
func (c *Clock) Close() error { return syscall.Munmap(c.mapped) }

var inherited = sync.OnceValue(func() *Clock {
	c, err := open(os.Getenv(Variable), os.O_RDONLY, syscall.PROT_READ)
	if err != nil {
		panic("this kith was built for the life test, and needs " + Variable + ": " + err.Error())
	}
	return c
})

// Now is time.Now on the clock that Variable names.
func Now() time.Time { return inherited().Now() }

// Since is time.Since on the clock that Variable names.
func Since(t time.Time) time.Duration { return Now().Sub(t) }

// Until is time.Until on the clock that Variable names.
func Until(t time.Time) time.Duration { return t.Sub(Now()) }

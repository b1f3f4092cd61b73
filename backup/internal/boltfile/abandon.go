package boltfile

import (
	"io"
	"time"
)

// Abandon closes a database in which bbolt has panicked. That can leave its locks
// held, on which Close would wait for ever, so Close gets only a moment.
func Abandon(db io.Closer) {
	closed := make(chan struct{})
	go func() {
		_ = db.Close() // The file is about to be replaced.
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
}

// Package parallel sizes the worker pools of a backup or restore, and passes values
// between their goroutines until a context ends.
package parallel

import (
	"context"
	"runtime"
)

// Workers is how many cores a backup or restore tries to keep busy.
func Workers() int { return min(runtime.GOMAXPROCS(0), 8) }

// Send sends a value, unless the context ends first.
func Send[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Receive receives a value, unless the context ends first. A closed channel gives the zero value.
func Receive[T any](ctx context.Context, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
		return value, nil
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

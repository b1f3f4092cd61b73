// Package must ends a test whose preparations fail. Only tests and their rigs import it.
package must

import "testing"

// Get returns v, or panics with err.
func Get[T any](v T, err error) T {
	Do(err)
	return v
}

// Do panics with err, if there is one. Unlike Pass, it works on any goroutine.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}

// Pass ends the test with err, if there is one.
func Pass(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Succeed is Pass for a step that the test is about. what names that step.
func Succeed(t testing.TB, what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

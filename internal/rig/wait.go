// Package rig has what every test of whole devices needs: homes that stay on loopback,
// files to back up and to compare, and waiting. Package processes runs kith on such a
// home as a program, and package devices runs it in the test's own process.
package rig

import (
	"testing"
	"time"
)

// Patience is how long a command or a condition may take on a loaded machine.
const Patience = 3 * time.Minute

// Eventually waits until a condition holds. what completes "gave up waiting until".
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	Within(t, Patience, what, holds)
}

// Within is Eventually with a limit of its own. It returns how long it waited.
func Within(t testing.TB, limit time.Duration, what string, holds func() bool) time.Duration {
	t.Helper()
	start := time.Now()
	if !Await(limit, holds) {
		t.Fatalf("after %s, gave up waiting until %s", limit, what)
	}
	return time.Since(start).Round(100 * time.Millisecond)
}

// Await reports whether a condition comes to hold within the limit. It looks less often
// as time passes, since a look may cost a process.
func Await(limit time.Duration, holds func() bool) bool {
	start := time.Now()
	for !holds() {
		waited := time.Since(start)
		if waited > limit {
			return false
		}
		time.Sleep(min(5*time.Millisecond+waited/10, 250*time.Millisecond))
	}
	return true
}

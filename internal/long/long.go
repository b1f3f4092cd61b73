// Package long keeps the costly tests out of a plain go test. They run when the
// environment has KITH_LONG_TESTS=1, as it has in .ci/run, and when -run selects them.
package long

import (
	"flag"
	"os"
	"testing"
)

const variable = "KITH_LONG_TESTS"

func wanted() bool { return os.Getenv(variable) == "1" }

// Only skips the test, unless the long tests are wanted or -run has selected it.
func Only(t testing.TB) {
	t.Helper()
	if !wanted() && flag.Lookup("test.run").Value.String() == "" {
		t.Skip("a long test: set " + variable + "=1 to run it")
	}
}

// Pick returns how much of a campaign to play: full if the long tests are wanted, and otherwise quick.
func Pick(quick, full int) int {
	if wanted() {
		return full
	}
	return quick
}

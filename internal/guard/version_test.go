//go:build guard

package guard

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"

	"kith/internal/released"
)

// A version is a release of kith, or the code in the checkout.
type version struct {
	name   string
	source string // The top folder of its source.
	output string // A temporary folder for what is built from it.

	// Each of these does its work once, for the first test that needs it.
	program        func() (string, error)
	publicPackages func() (map[string]*packages.Package, error)
}

// TestMain sets these.
var (
	current  *version
	releases []*version
)

func TestMain(m *testing.M) {
	code, err := runTests(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func runTests(m *testing.M) (code int, err error) {
	ctx := context.Background()
	output, err := os.MkdirTemp("", "kith-guard")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(output)

	root, err := released.Root(ctx)
	if err != nil {
		return 0, err
	}
	current = newVersion("current", root, output)
	for _, release := range released.All {
		source, err := release.Source(ctx)
		if err != nil {
			return 0, err
		}
		releases = append(releases, newVersion(release.Name, source, output))
	}
	return m.Run(), nil
}

func newVersion(name, source, output string) *version {
	v := &version{name: name, source: source, output: filepath.Join(output, name)}
	v.program = sync.OnceValues(func() (string, error) {
		path := filepath.Join(v.output, "kith")
		_, err := v.goCommand("build", "-o", path, "./app/kith")
		return path, err
	})
	v.publicPackages = sync.OnceValues(v.loadPublicPackages)
	return v
}

// goCommand runs the go command in the version's source, and returns its output.
func (v *version) goCommand(args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", args...)
	cmd.Dir = v.source
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go %s in %s: %w\n%s", args[0], v.source, err, &stderr)
	}
	return out, nil
}

// forEachRelease runs a test once for each release, in parallel with the other tests.
func forEachRelease(t *testing.T, test func(t *testing.T, release *version)) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			t.Parallel()
			test(t, release)
		})
	}
}

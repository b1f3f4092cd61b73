//go:build life

// Package program builds kith with the life test's clock. It does so with an overlay,
// so the source has no hook for the test, and a release can be built in the same way.
package program

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"kith/internal/released"
)

const clockPackage = "internal/life/clock"

// An overlay is what go build -overlay reads.
type overlay struct{ Replace map[string]string }

// Build compiles the source tree at an absolute path, and returns the program. That
// stays in the user's cache, so it is linked again only when the source has changed.
func Build(ctx context.Context, tree string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	scratch, err := os.MkdirTemp("", "kith-overlay")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	overlayFile, err := writeOverlay(ctx, tree, scratch)
	if err != nil {
		return "", err
	}
	program := filepath.Join(cache, "kith-life", fmt.Sprintf("%.8x", sha256.Sum256([]byte(tree))))
	build := exec.CommandContext(ctx, "go", "build", "-tags", "life", "-buildvcs=false", "-overlay", overlayFile, "-o", program, "./app/kith")
	build.Dir = tree
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", tree, err, out)
	}
	return program, nil
}

func writeOverlay(ctx context.Context, tree, scratch string) (string, error) {
	checkout, err := released.Root(ctx)
	if err != nil {
		return "", err
	}
	replace, err := rewriteTree(tree, scratch)
	if err != nil {
		return "", err
	}
	replace[filepath.Join(tree, clockPackage, "clock.go")] = filepath.Join(checkout, clockPackage, "clock.go")
	encoded, err := json.Marshal(overlay{replace})
	if err != nil {
		return "", err
	}
	path := filepath.Join(scratch, "overlay.json")
	return path, os.WriteFile(path, encoded, 0o600)
}

// rewriteTree writes the files that must change into scratch, and returns them by the path of the original.
func rewriteTree(tree, scratch string) (map[string]string, error) {
	replace := map[string]string{}
	err := fs.WalkDir(os.DirFS(tree), ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && (entry.Name() == "testdata" || entry.Name() == ".git") {
			return fs.SkipDir
		}
		if !needsClock(file) {
			return nil
		}
		original := filepath.Join(tree, file)
		source, err := os.ReadFile(original)
		if err != nil {
			return err
		}
		rewritten, err := withClock(string(source))
		if err != nil {
			return fmt.Errorf("%s: %w", original, err)
		}
		if rewritten == string(source) {
			return nil
		}
		replace[original] = filepath.Join(scratch, strings.ReplaceAll(file, "/", "-"))
		return os.WriteFile(replace[original], []byte(rewritten), 0o600)
	})
	return replace, err
}

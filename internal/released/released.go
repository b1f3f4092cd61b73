// Package released gives tests the source of each release of kith, from git.
package released

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A Release is a commit whose programs and data must keep working.
type Release struct{ Name, Commit string }

// All lists the releases, oldest first.
var All = []Release{{Name: "1.0.0", Commit: "5417243"}}

// Root returns the top folder of the checkout that the working folder is in.
func Root(ctx context.Context) (string, error) {
	out, err := git(ctx, "", "rev-parse", "--show-toplevel")
	return strings.TrimSpace(string(out)), err
}

// Source returns a folder with the release's source, which the caller must not change.
// It stays in the user's cache, because Go compiles a package again if its path is new.
func (r Release) Source(ctx context.Context) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "kith-releases", r.Commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	root, err := Root(ctx)
	if err != nil {
		return "", err
	}
	archive, err := git(ctx, root, "archive", r.Commit)
	if err != nil {
		return "", fmt.Errorf("release %s needs the whole history, which `git fetch --unshallow` gets: %w", r.Name, err)
	}
	unfinished := fmt.Sprint(dir, ".", os.Getpid())
	defer os.RemoveAll(unfinished)
	if err := unpack(archive, unfinished); err != nil {
		return "", err
	}
	err = os.Rename(unfinished, dir)
	if _, statErr := os.Stat(dir); statErr == nil { // Another test may have been quicker.
		return dir, nil
	}
	return "", err
}

func git(ctx context.Context, dir string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "git", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("git %s: %w: %s", args[0], err, &stderr)
	}
	return out, nil
}

func unpack(archive []byte, dir string) error {
	for files := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if header.Typeflag != tar.TypeReg {
			continue
		}
		content, err := io.ReadAll(files)
		if err != nil {
			return err
		}
		path := filepath.Join(dir, filepath.FromSlash(header.Name))
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, header.FileInfo().Mode()); err != nil {
			return err
		}
	}
}

//go:build !windows

package supervisor

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/backup/durable"
)

// A definition is the file that describes the service. A comment in it marks it as
// ours and names its home, so that neither format has to be parsed.
const markPrefix = "Written by `kith service install` for "

var markPattern = regexp.MustCompile(markPrefix + `(\S+)`)

// mark is safe in a comment of either format. XML forbids "--" there.
func mark(dir home.Dir) string {
	return markPrefix + strings.ReplaceAll((&url.URL{Path: string(dir)}).EscapedPath(), "--", "-%2D")
}

// readDefinition returns what the file says of the service, if there is one.
func readDefinition(manager, file string) (Status, error) {
	status := Status{Manager: manager}
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return status, nil
	} else if err != nil {
		return status, err
	}
	if found := markPattern.FindSubmatch(text); found != nil {
		if dir, err := url.PathUnescape(string(found[1])); err == nil {
			status.Installed, status.Home, status.File = true, api.Text(dir), api.Text(file)
			return status, nil
		}
	}
	return status, fmt.Errorf("%s was not written by `kith service install`: manage it with %s's own commands, or move it away", file, manager)
}

func writeDefinition(file, text string) error {
	err := os.MkdirAll(filepath.Dir(file), 0o755)
	if err == nil {
		err = durable.WriteFile(file, []byte(text))
	}
	if err == nil {
		err = os.Chmod(file, 0o644) // systemd warns of a unit that not everyone can read.
	}
	if err != nil {
		return fmt.Errorf("cannot write the service's file: %w", err)
	}
	return nil
}

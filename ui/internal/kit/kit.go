// Package kit saves the recovery kit, which the service writes, as a file to print.
package kit

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Save writes a kit into a folder, under a name that is not taken and for its
// user's eyes only. It returns the file's path.
func Save(folder, page string) (string, error) {
	for n := 1; ; n++ {
		path := filepath.Join(folder, "kith recovery kit.html")
		if n > 1 {
			path = filepath.Join(folder, fmt.Sprintf("kith recovery kit %d.html", n))
		}
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			continue
		}
		if err == nil {
			_, err = f.WriteString(page)
			if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
				_ = os.Remove(path) // Half a phrase must not pass for a whole one.
			}
		}
		if err != nil {
			return "", err
		}
		return path, nil
	}
}

// Package kit writes the recovery kit: a page to print, with the phrase and how to use it.
package kit

import (
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

//go:embed kit.html
var source string

var page = template.Must(template.New("kit").Parse(source))

type contents struct {
	Name, Date     string
	Words, Members []string
}

// Save writes a kit into a folder, under a name that is not taken and for its
// user's eyes only. It returns the file's path.
func Save(folder, phrase, name string, members []string) (string, error) {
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
			err = page.Execute(f, contents{name, time.Now().Format("2 January 2006"), strings.Fields(phrase), members})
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

package settings

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"unicode"

	"kith/app/api"
	"kith/app/internal/wording"
)

func (f File) replace(start, end int, with string) File {
	return File{f.path, f.text[:start] + with + f.text[end:]}
}

// A BadValue is the error of an edit whose value is wrong, as opposed to a file that was wrong
// already.
type BadValue struct{ error }

func (b BadValue) Unwrap() error { return b.error }

// Set changes one setting. A list is separated by spaces or commas.
func (f File) Set(name, value string) (File, error) {
	k, err := find(keys, name)
	if err != nil {
		return f, BadValue{err}
	}
	values, encoded := []string{value}, quote(value)
	if k.list {
		values = strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		encoded = quoteList(values)
	}
	if err := k.set(new(Settings), values); err != nil {
		return f, BadValue{fmt.Errorf("%s: %w", k.name, err)}
	}
	all, err := f.statements()
	if err != nil {
		return f, err
	}
	top, _ := sections(all)
	line, after := k.name+" = "+encoded, 0
	for _, s := range top {
		if other, err := find(keys, s.key); err == nil && other.name == k.name {
			return f.replace(s.start, s.end, line+s.comment+"\n"), nil
		}
		after = s.end
	}
	return f.replace(after, after, line+"\n"), nil
}

// folderSpan finds the lines of the folder at path. It returns an empty span at the end if there is none.
func (f File) folderSpan(path string) (start, end int, err error) {
	all, err := f.statements()
	_, folders := sections(all)
	for _, section := range folders {
		for _, s := range section {
			if given, _ := parsePath(strings.Join(s.values, "")); tidy(s.key) == "path" && given == path {
				return section[0].start, section[len(section)-1].end, nil
			}
		}
	}
	return len(f.text), len(f.text), err
}

// PutFolder adds a folder, or replaces the one with its path.
func (f File) PutFolder(folder api.Folder) (File, error) {
	table, err := folderText(folder)
	if err != nil {
		return f, BadValue{err}
	}
	if _, err := (File{text: table}).Parse(); err != nil {
		return f, BadValue{errors.Unwrap(err)} // Drop the line number, which is not that of the user's file.
	}
	start, end, err := f.folderSpan(filepath.Clean(string(folder.Path)))
	if start == end {
		table = "\n" + table
	}
	return f.replace(start, end, table), err
}

// RemoveFolder takes out the folder at path.
func (f File) RemoveFolder(path string) (File, error) {
	start, end, err := f.folderSpan(filepath.Clean(path))
	if err == nil && start == end {
		err = wording.Error(api.Failed, api.Reason{Code: api.ReasonNotConfigured, Path: api.Text(path)})
	}
	if strings.HasSuffix(f.text[:start], "\n\n") {
		start--
	}
	return f.replace(start, end, ""), err
}

// quote writes a TOML basic string.
func quote(s string) string {
	quoted, _ := api.Text(strings.ToValidUTF8(s, "\ufffd")).MarshalJSON() // For UTF-8, JSON's escapes are TOML's too.
	return string(quoted)
}

func quoteList(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

package settings

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/backup/durable"
	"kith/backup/text"
	"kith/crypto"
)

const (
	version = 1
	// maxBrackets bounds how deeply a hostile file could nest, well above any real use.
	maxBrackets = 20000
	heading     = "# kith's settings. `kith config get` lists them all.\nversion = 1\n"
)

// A File is the text of the settings. Its edits return a new File.
type File struct {
	path, text string
}

// A statement is a key and its values, or the heading of a folder.
type statement struct {
	key    string // "" for a heading.
	values []string
	line   int
	// start and end bound its lines in the text, and comment is what followed it.
	start, end int
	comment    string
}

// Read returns the file at path. One that is missing has the defaults.
func Read(path string) (File, error) {
	content, err := text.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		content, err = heading, nil
	}
	if content != "" && !strings.HasSuffix(content, "\n") {
		content += "\n"
	}
	return File{path, content}, err
}

// Write replaces the file on the disk, or the one that it links to.
func (f File) Write() error {
	path := f.path
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	return durable.WriteFile(path, []byte(f.text))
}

func (f File) errorAt(line int, err error) error {
	return cause.Wrap(err, api.Reason{Code: api.ReasonSettingsLine, Path: api.Text(f.path), Count: int64(line)})
}

func (f File) lineStart(offset int) int { return strings.LastIndexByte(f.text[:offset], '\n') + 1 }

func (f File) statements() ([]statement, error) {
	if strings.Count(f.text, "[")+strings.Count(f.text, "{") > maxBrackets {
		return nil, fmt.Errorf("%s has over %d brackets, so it is not a settings file", f.path, maxBrackets)
	}
	for i, line := range strings.Split(f.text, "\n") {
		if !utf8.ValidString(line) {
			return nil, f.errorAt(i+1, errors.New("it is not UTF-8: save the file as UTF-8"))
		}
	}
	parser := unstable.Parser{KeepComments: true}
	parser.Reset([]byte(f.text))
	var all []statement
	open, line, counted := false, 1, 0
	for parser.NextExpression() {
		node := parser.Expression()
		s, offset, err := readStatement(node)
		s.start = f.lineStart(offset)
		line, counted = line+strings.Count(f.text[counted:s.start], "\n"), s.start
		s.line, s.end = line, len(f.text)
		if err != nil {
			return nil, f.errorAt(line, err)
		}
		if open {
			all[len(all)-1].end = s.start
		}
		open = node.Kind != unstable.Comment
		if open {
			all = append(all, s)
		}
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](parser.Error()); ok {
		at := min(len(f.text)-1, int(parser.Range(syntax.Highlight).Offset))
		return nil, f.errorAt(1+strings.Count(f.text[:at], "\n"),
			fmt.Errorf(`%s; write key = "value" with plain spaces and straight quotes, and a Windows path in 'single' ones`, syntax.Message))
	}
	for i, s := range all { // The blank lines after a statement are not part of it.
		all[i].end = min(s.end, s.start+len(strings.TrimRight(f.text[s.start:s.end], " \t\n"))+1)
	}
	return all, parser.Error()
}

func readStatement(node *unstable.Node) (s statement, offset int, err error) {
	if node.Kind == unstable.Comment {
		return s, int(node.Raw.Offset), nil
	}
	var parts []string
	for it := node.Key(); it.Next(); {
		parts = append(parts, string(it.Node().Data))
		if len(parts) == 1 {
			offset = int(it.Node().Raw.Offset)
		}
	}
	if next := node.Next(); next != nil && next.Kind == unstable.Comment {
		s.comment = " " + string(next.Data)
	}
	name := strings.Join(parts, ".")
	if node.Kind != unstable.KeyValue {
		if node.Kind != unstable.ArrayTable || tidy(name) != "folder" && tidy(name) != "folders" {
			err = fmt.Errorf("there is no section %q; each folder starts with [[folder]]", name)
		}
		return s, offset, err
	}
	s.key = name
	if name == "" {
		return s, offset, errors.New("a setting has no name")
	}
	s.values, err = readValues(node.Value(), true)
	return s, offset, err
}

func readValues(node *unstable.Node, mayList bool) (values []string, err error) {
	switch {
	case node.Kind == unstable.Comment:
		return nil, nil
	case node.Kind == unstable.Integer:
		return []string{strings.ReplaceAll(string(node.Data), "_", "")}, nil
	case node.Kind == unstable.Array && mayList:
		for it := node.Children(); it.Next() && err == nil; {
			var one []string
			one, err = readValues(it.Node(), false)
			values = append(values, one...)
		}
		return values, err
	case node.Kind == unstable.Array, node.Kind == unstable.InlineTable:
		return nil, errors.New("a setting is one value or a plain list; each folder starts with [[folder]] on a line of its own")
	}
	return []string{string(node.Data)}, nil
}

// sections splits statements into the top ones and those of each folder, heading first.
func sections(all []statement) (top []statement, folders [][]statement) {
	for _, s := range all {
		switch {
		case s.key == "":
			folders = append(folders, []statement{s})
		case folders == nil:
			top = append(top, s)
		default:
			folders[len(folders)-1] = append(folders[len(folders)-1], s)
		}
	}
	return top, folders
}

// Parse checks the whole file. Its errors name the file, the line and what would be right.
func (f File) Parse() (*Settings, error) {
	all, err := f.statements()
	if err != nil {
		return nil, err
	}
	top, folders := sections(all)
	if i := slices.IndexFunc(top, func(s statement) bool { return tidy(s.key) == "version" }); i >= 0 {
		if n, _ := strconv.Atoi(strings.Join(top[i].values, " ")); n > version {
			return nil, fmt.Errorf("%s has version %d: %w", f.path, n, crypto.ErrNewerFormat)
		}
		top = slices.Delete(top, i, i+1)
	}
	s := new(Settings)
	if s.written, err = fill(f, s, keys, top); err != nil {
		return nil, err
	}
	for _, statement := range top {
		k, _ := find(keys, statement.key) // fill has found it.
		s.given = append(s.given, k.name)
	}
	for _, section := range folders {
		var options api.Folder
		if _, err := fill(f, &options, folderKeys, section[1:]); err != nil {
			return nil, err
		}
		folder := newFolder(options)
		if folder.Path == "" {
			return nil, f.errorAt(section[0].line, errors.New(`this folder has no path: add path = "…" below it`))
		}
		if slices.ContainsFunc(s.Folders, func(other Folder) bool { return other.Path == folder.Path }) {
			return nil, f.errorAt(section[0].line, fmt.Errorf("the folder %q is listed twice: keep one", folder.Path))
		}
		s.Folders = append(s.Folders, folder)
	}
	return s, nil
}

// fill sets the defaults and then the statements, and returns the values as written.
func fill[S any](f File, into *S, known []key[S], statements []statement) (map[string]string, error) {
	written, lines := map[string]string{}, map[string]int{}
	for _, k := range known {
		written[k.name] = k.standard
		if k.standard != "" {
			_ = k.set(into, []string{k.standard}) // The tests check that the defaults are valid.
		}
	}
	for _, s := range statements {
		k, err := find(known, s.key)
		if _, isTop := find(keys, s.key); err != nil && isTop == nil {
			err = fmt.Errorf("%s is not a folder's setting: move it above the first [[folder]]", s.key)
		} else if tidy(s.key) == "copies" {
			err = errors.New("copies belongs to the whole swarm: remove this line and use `kith config set copies`")
		}
		if err != nil {
			return nil, f.errorAt(s.line, err)
		}
		if first := lines[k.name]; first != 0 {
			return nil, f.errorAt(s.line, fmt.Errorf("%s is already set on line %d: keep one", k.name, first))
		}
		if err := k.set(into, s.values); err != nil {
			return nil, f.errorAt(s.line, fmt.Errorf("%s: %w", k.name, err))
		}
		written[k.name], lines[k.name] = strings.Join(s.values, " "), s.line
	}
	return written, nil
}

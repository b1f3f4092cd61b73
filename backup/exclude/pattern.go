package exclude

import (
	"fmt"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"kith/internal/fault"
)

type pattern struct {
	base        string // "" or a folder with a closing "/"
	names       []glob
	negated     bool
	foldersOnly bool
	anchored    bool // otherwise names has one glob, for the last name at any depth
}

// A glob matches one name, or with anyDepth any number of names.
type glob struct {
	text              string
	literal, anyDepth bool
}

func parsePattern(line string) (pattern, error) {
	var p pattern
	rest := strings.TrimRight(line, " ")
	if backslashes := len(rest) - len(strings.TrimRight(rest, `\`)); backslashes%2 == 1 && len(rest) < len(line) {
		rest += " "
	}
	rest, p.negated = strings.CutPrefix(rest, "!")
	rest, p.foldersOnly = strings.CutSuffix(rest, "/")
	p.anchored = strings.Contains(rest, "/")
	for name := range strings.SplitSeq(rest, "/") {
		if name == "" || name == "." {
			continue
		}
		g, ok := parseGlob(name)
		if !ok {
			return p, &fault.Error{Kind: fault.BadExclude, Words: []string{line},
				Err: fmt.Errorf(`pattern %q has an unfinished [ ] or ends in \: write \[ or \\ for the character itself`, line)}
		}
		g.anyDepth = p.anchored && name == "**"
		p.names = append(p.names, g)
	}
	if len(p.names) == 0 {
		return p, &fault.Error{Kind: fault.EmptyExclude, Words: []string{line},
			Err: fmt.Errorf("pattern %q names nothing: write * for everything", line)}
	}
	// A closing ** stands for what is inside a folder, not for the folder.
	if p.names[len(p.names)-1].anyDepth {
		p.names = append(p.names, glob{text: "*"})
	}
	return p, nil
}

// dialect rewrites what gitignore has and doublestar lacks, and the reverse.
var dialect = strings.NewReplacer(
	`\\`, `\\`, `\{`, `\{`, `\}`, `\}`, `\[`, `\[`, "{", `\{`, "}", `\}`, "[]", `[\]`, "[!]", `[!\]`, "[^]", `[^\]`,
	"[:alnum:]", "a-zA-Z0-9", "[:alpha:]", "a-zA-Z", "[:blank:]", " \t", "[:cntrl:]", "\x01-\x1f\x7f",
	"[:digit:]", "0-9", "[:graph:]", `\!-~`, "[:lower:]", "a-z", "[:print:]", " -~",
	"[:punct:]", "\\!-.:-@\\[-`\\{-~", "[:space:]", " \t-\r", "[:upper:]", "A-Z", "[:xdigit:]", "0-9a-fA-F")

func parseGlob(name string) (glob, bool) {
	// Literals are compared as bytes, which tells apart names that are not UTF-8.
	if !strings.ContainsAny(name, `*?[\`) {
		return glob{text: name, literal: true}, true
	}
	name = dialect.Replace(name)
	return glob{text: name}, doublestar.ValidatePattern(name)
}

func (g glob) match(name string) bool {
	if g.literal {
		return g.text == name
	}
	return doublestar.MatchUnvalidated(g.text, name)
}

func (p *pattern) match(path string, folder bool) bool {
	rest, inside := strings.CutPrefix(path, p.base)
	if !inside || p.foldersOnly && !folder {
		return false
	}
	if !p.anchored {
		return p.names[0].match(rest[strings.LastIndexByte(rest, '/')+1:])
	}
	return matchNames(p.names, rest)
}

// matchNames backs up only to the latest **, so no pattern takes exponential time.
func matchNames(globs []glob, path string) bool {
	var retryGlobs []glob
	var retryPath string
	for path != "" {
		name, rest, _ := strings.Cut(path, "/")
		switch {
		case len(globs) > 0 && globs[0].anyDepth:
			globs = globs[1:]
			retryGlobs, retryPath = globs, path
		case len(globs) > 0 && globs[0].match(name):
			globs, path = globs[1:], rest
		case retryGlobs != nil:
			_, retryPath, _ = strings.Cut(retryPath, "/")
			globs, path = retryGlobs, retryPath
		default:
			return false
		}
	}
	return len(globs) == 0
}

func (p *pattern) mayMatchInside(folder string) bool {
	if strings.HasPrefix(p.base, folder+"/") {
		return true
	}
	rest, inside := strings.CutPrefix(folder, p.base)
	if !inside || !p.anchored {
		return inside
	}
	globs := p.names
	for name := range strings.SplitSeq(rest, "/") {
		if len(globs) > 0 && globs[0].anyDepth {
			return true
		}
		if len(globs) == 0 || !globs[0].match(name) {
			return false
		}
		globs = globs[1:]
	}
	return len(globs) > 0
}

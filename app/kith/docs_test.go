package main

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"kith/app/internal/cli"
)

// repositoryDir is the top of the repository, as seen from this package.
const repositoryDir = "../.."

var repository = os.DirFS(repositoryDir)

// A page is a Markdown file, split into its fenced blocks and the text around them.
type page struct {
	path   string // From the top of the repository.
	text   string
	blocks []block
}

// A block is the lines between two fences.
type block struct {
	place    string // The page and line, for messages.
	language string
	mark     string // The line above the block, which says how it is tested.
	lines    []string
}

func readPage(t *testing.T, name string) page {
	t.Helper()
	content, err := fs.ReadFile(repository, name)
	if err != nil {
		t.Fatal(err)
	}
	p := page{path: name}
	var open *block
	var text []string
	for i, line := range strings.Split(string(content), "\n") {
		language, isFence := strings.CutPrefix(line, "```")
		switch {
		case isFence && open == nil:
			open = &block{place: fmt.Sprintf("%s:%d", name, i+1), language: language, mark: text[len(text)-1]}
		case isFence:
			p.blocks = append(p.blocks, *open)
			open = nil
		case open != nil:
			open.lines = append(open.lines, line)
		default:
			text = append(text, line)
		}
	}
	if open != nil {
		t.Fatalf("%s: the block has no end", open.place)
	}
	p.text = strings.Join(text, "\n")
	return p
}

// allPages returns the README and every page under docs.
func allPages(t *testing.T) []page {
	t.Helper()
	pages := []page{readPage(t, "README.md")}
	for _, name := range repositoryFiles(t, "docs") {
		if path.Ext(name) == ".md" {
			pages = append(pages, readPage(t, name))
		}
	}
	return pages
}

// repositoryFiles lists the files below some folders of the repository.
func repositoryFiles(t *testing.T, dirs ...string) (names []string) {
	t.Helper()
	for _, dir := range dirs {
		err := fs.WalkDir(repository, dir, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				names = append(names, name)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return names
}

var (
	headingPattern  = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor     = regexp.MustCompile(`[^\pL\pN _-]`)
	linkPattern     = regexp.MustCompile(`(?:\]\(|<img src=")([^)"]+)`)
	codeSpanPattern = regexp.MustCompile("`([^`]+)`")
	pagePathPattern = regexp.MustCompile(`\bdocs/[\w/-]+\.md\b`)
)

// anchors returns the names by which GitHub links to a page's headings.
func (p page) anchors() (anchors []string) {
	for _, heading := range headingPattern.FindAllStringSubmatch(p.text, -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), "")
		anchors = append(anchors, strings.ReplaceAll(words, " ", "-"))
	}
	return anchors
}

func TestDocsLinks(t *testing.T) {
	pages := allPages(t)
	linked := map[string]bool{"README.md": true}
	for _, p := range pages {
		for _, link := range linkPattern.FindAllStringSubmatch(p.text, -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link[1], "#")
			target := p.path
			if file != "" {
				target = path.Join(path.Dir(p.path), file)
				linked[target] = true
			}
			if _, err := fs.Stat(repository, target); err != nil {
				t.Errorf("%s links to %s, which does not exist", p.path, link[1])
			} else if anchor != "" && !slices.Contains(readPage(t, target).anchors(), anchor) {
				t.Errorf("%s links to %s, which has no such heading", p.path, link[1])
			}
		}
	}
	for _, p := range pages {
		if !linked[p.path] {
			t.Errorf("no page links to %s", p.path)
		}
	}

	// Comments and scripts name pages too.
	for _, name := range repositoryFiles(t, ".ci", ".github", "app", "backup", "crypto", "election", "internal", "p2p", "packaging", "ui") {
		content, err := fs.ReadFile(repository, name)
		if err != nil {
			t.Fatal(err)
		}
		for _, target := range pagePathPattern.FindAllString(string(content), -1) {
			if _, err := fs.Stat(repository, target); err != nil {
				t.Errorf("%s names %s, which does not exist", name, target)
			}
		}
	}
}

var (
	shellWordPattern = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|\S)+`)
	// beforeKith matches all that may stand on a line before the program's name.
	beforeKith = regexp.MustCompile(`^(\$ |sudo -u \S+ |docker compose exec kith |([\d*]+ +){5}|[^#]*(\||&&) )?`)
)

// kithArguments returns the arguments with which a line of shell runs kith, if it does.
func kithArguments(line string) (args []string, runsKith bool) {
	if rest, ok := strings.CutPrefix(line, "docker compose run --rm "); ok {
		line = rest // The image's entry point is kith, and so is the name of the service.
	} else if !strings.HasPrefix(line, "kith ") {
		line = beforeKith.ReplaceAllString(line, "")
	}
	words := shellWordPattern.FindAllString(line, -1)
	if len(words) < 2 || words[0] != "kith" {
		return nil, false
	}
	for _, word := range words[1:] {
		if slices.Contains([]string{"#", "&", "&&", "|", "<", ">"}, word) {
			break
		}
		args = append(args, strings.Trim(word, `'"`))
	}
	return args, true
}

// checkArguments parses arguments as kith would, and runs nothing. In running text
// a command may lack its operands, so those are checked only if it is whole.
func checkArguments(args []string, whole bool) error {
	cmd, rest, err := cli.Commands().Find(args)
	if err != nil {
		return err
	}
	cmd.InitDefaultHelpFlag()
	if err := cmd.ParseFlags(rest); err != nil {
		return err
	}
	if whole || cmd.HasSubCommands() {
		return cmd.ValidateArgs(cmd.Flags().Args())
	}
	return nil
}

// TestDocsCommands checks every kith command in the docs against the tree of commands,
// including those that TestDocsBlocksRun cannot run.
func TestDocsCommands(t *testing.T) {
	checked := 0
	verify := func(place, line string, whole bool) {
		if args, runsKith := kithArguments(line); runsKith {
			checked++
			if err := checkArguments(args, whole); err != nil {
				t.Errorf("%s: %s: %v", place, line, err)
			}
		}
	}
	for _, p := range allPages(t) {
		for _, b := range p.blocks {
			if slices.Contains([]string{"sh", "console", "crontab"}, b.language) {
				for _, line := range b.lines {
					verify(b.place, line, true)
				}
			}
		}
		for _, span := range codeSpanPattern.FindAllStringSubmatch(p.text, -1) {
			// Constants in the formats start with kith too.
			if !strings.HasPrefix(span[1], "kith v1") && !strings.HasPrefix(span[1], "kith index") {
				verify(p.path, span[1], false)
			}
		}
	}
	if checked == 0 {
		t.Error("found no command in the docs")
	}
}

func TestDocsCommandsThatAreWrongAreCaught(t *testing.T) {
	for _, line := range []string{
		"kith bakup ~/Pictures",
		"kith service instal",
		"kith restore --target ~/restored",
		"$ kith status --verbose",
		"17 * * * *  kith backup --silent",
		"pg_dump shop | kith backup --std",
		"sudo -u kith kith join kith1-… --size 2TB",
		"docker compose run --rm kith join kith1-… --size 2TB",
		"docker compose exec kith kith stat",
	} {
		if args, runsKith := kithArguments(line); !runsKith || checkArguments(args, true) == nil {
			t.Errorf("%q passes", line)
		}
	}
}

//go:build unix

package main

import (
	"context"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// The pages of a story are played in order, on the same machines.
var stories = map[string][]string{
	"readme": {"README.md"},
	"manual": {
		"docs/install.md", "docs/first-backup.md", "docs/swarm.md", "docs/safe.md", "docs/restoring.md",
		"docs/troubleshooting.md", "docs/home-lab.md", "docs/reference.md", "docs/disasters.md",
	},
}

var (
	// A mark is the comment above a sh block. docs/CONTRIBUTING.md explains them.
	runMark    = regexp.MustCompile(`^<!-- run on ([a-z, -]+?)(?:; after "(.+?)")?(?:; prints "(.+)")? -->$`)
	notRunMark = regexp.MustCompile(`^<!-- not run: .+ -->$`)
	// outsideTheTest matches what could reach past loopback or the test's folders:
	// services, addresses, other homes and absolute paths.
	outsideTheTest = regexp.MustCompile(`\b(sudo|docker|service|mount|listen|announce)\b|--home|KITH_HOME|://|[ =]/|\d+\.\d+\.\d+\.\d+`)
	// asksForPhrase matches the commands that have the user type the phrase.
	asksForPhrase     = regexp.MustCompile(`^kith (recover|phrase --confirm|member remove)\b`)
	invitationPattern = regexp.MustCompile(`kith1-[a-z2-7]{20,}`)
)

// exampleFiles are in the home folder of every user in a story, until their machine is lost.
var exampleFiles = []string{"Pictures/beach.jpg", "Documents/thesis.odt", "code/main.go"}

// TestDocsBlocksRun types the sh blocks of the README and the manual into a shell.
// Each story ends with a new machine that restores the pictures of a lost one.
func TestDocsBlocksRun(t *testing.T) {
	t.Parallel()
	wantEveryBlockInAStory(t)
	for name, pages := range stories {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &story{t: t, users: map[string]*reader{}}
			for _, name := range pages {
				for _, b := range readPage(t, name).blocks {
					s.play(b)
				}
			}
			rig.WantSameTree(t, filepath.Join(s.user("laptop").dir, "Pictures"), filepath.Join(s.user("new-laptop").dir, "restored", "Pictures"))
		})
	}
}

// wantEveryBlockInAStory keeps a new page of the manual from going untested.
func wantEveryBlockInAStory(t *testing.T) {
	exempt := slices.Concat(stories["readme"], stories["manual"], []string{"docs/CONTRIBUTING.md", "docs/commands.md"})
	for _, p := range allPages(t) {
		if path.Dir(p.path) != "docs" || slices.Contains(exempt, p.path) {
			continue
		}
		for _, b := range p.blocks {
			if b.language == "sh" && !notRunMark.MatchString(b.mark) {
				t.Errorf("%s: add this page to stories, or mark the block <!-- not run: WHY -->", b.place)
			}
		}
	}
}

// A story is the machines on which some pages are played, and what its reader has noted.
type story struct {
	t          *testing.T
	users      map[string]*reader
	invitation string
	snapshot   string
}

// A reader follows the manual at one machine.
type reader struct {
	*machine
	dir string // Their $HOME.
}

// user returns whoever sits at the named machine, which is new if no block has named it.
// The machine "new-X" replaces X, which is then destroyed, and starts with only X's phrase.
func (s *story) user(name string) *reader {
	if u, ok := s.users[name]; ok {
		return u
	}
	u := &reader{machine: newMachine(s.t, name), dir: s.t.TempDir()}
	s.users[name] = u
	if lost, ok := strings.CutPrefix(name, "new-"); ok {
		u.Phrase = s.user(lost).Phrase
		processes.Destroy(s.user(lost).machine)
		return u
	}
	for _, file := range exampleFiles {
		rig.Write(s.t, filepath.Join(u.dir, file), []byte(file+" on "+name))
	}
	return u
}

func (s *story) play(b block) {
	if b.language != "sh" || notRunMark.MatchString(b.mark) {
		return
	}
	mark := runMark.FindStringSubmatch(b.mark)
	if mark == nil {
		s.t.Fatalf("%s: put <!-- run on MACHINE --> or <!-- not run: WHY --> above this block", b.place)
	}
	machines, preparation, wanted := mark[1], mark[2], mark[3]
	for name := range strings.SplitSeq(machines, ", ") {
		if preparation != "" {
			s.enter(s.user(name), b.place, preparation)
		}
		var output string
		for _, line := range b.lines {
			command, _, _ := strings.Cut(line, " #")
			output += s.enter(s.user(name), b.place, strings.TrimSpace(command))
		}
		if !strings.Contains(output, wanted) {
			s.t.Fatalf("%s: want %q in:\n%s", b.place, wanted, output)
		}
	}
}

// enter runs one line of a block, which must succeed, and returns what it printed.
func (s *story) enter(u *reader, place, command string) string {
	namesAnotherPeer := strings.Contains(command, "kith recover") && !strings.Contains(command, "--peer ADDRESS")
	if outsideTheTest.MatchString(command) || namesAnotherPeer {
		s.t.Fatalf("%s: %q could reach outside the test, so mark its block <!-- not run: WHY -->", place, command)
	}
	if command == "kith serve &" {
		processes.Serve(u.machine)
		return ""
	}

	ctx, cancel := context.WithTimeout(s.t.Context(), rig.Patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-c", s.fillIn(command))
	shell.Dir = u.dir
	shell.Env = append(os.Environ(), "HOME="+u.dir, "KITH_HOME="+u.home)
	shell.Stdin = strings.NewReader(u.Phrase)
	output, err := shell.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: on %s, %s: %v\n%s", place, u.name, command, err, output)
	}

	if invitation := invitationPattern.Find(output); invitation != nil {
		s.invitation = string(invitation)
	}
	if phrase, err := os.ReadFile(filepath.Join(u.home, "phrase")); err == nil {
		u.Phrase = string(phrase)
	}
	return string(output)
}

// fillIn puts into a command what the reader would: their own invitation, address,
// snapshot and phrase.
func (s *story) fillIn(command string) string {
	command = strings.ReplaceAll(command, "kith1-…", s.invitation)
	if strings.Contains(command, "ADDRESS") {
		command = strings.ReplaceAll(command, "ADDRESS", s.user("nas").Status().Addresses[0])
	}
	if strings.Contains(command, "3fa85f64") && s.snapshot == "" {
		s.snapshot = s.snapshotOfDocuments()
	}
	command = strings.ReplaceAll(command, "3fa85f64", s.snapshot)
	if asksForPhrase.MatchString(command) {
		command += " --phrase-file -" // There is no terminal to type it into.
	}
	return command
}

// snapshotOfDocuments returns the start of the ID of a snapshot that has the laptop's documents.
func (s *story) snapshotOfDocuments() string {
	u := s.user("laptop")
	documents := api.Text(filepath.Join(u.dir, "Documents"))
	for _, snapshot := range processes.Ask[[]api.Snapshot](u.machine, 0, "snapshots") {
		if slices.Contains(snapshot.Paths, documents) {
			return snapshot.ID[:8]
		}
	}
	s.t.Fatalf("%s has no snapshot of Documents", u.name)
	return ""
}

//go:build life

package life

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"kith/internal/isolation"
	"kith/internal/must"
)

// nobody is the user and the group of every kith, since root could read a locked file.
const nobody = 65534

// A stage is where machines run: a folder for their disks, a network and a clock. A world and
// each copy of it have their own network, so the same devices can listen on the same ports in both.
type stage struct {
	t         *testing.T
	dir       string
	network   isolation.Network
	clockFile string
	started   *commands
	machines  []*machine
}

// commands are all that a world and its copies have started.
type commands []*exec.Cmd

func (c *commands) add(cmd *exec.Cmd) { *c = append(*c, cmd) }

// processorTime adds up what the commands have used. They must have ended.
func (c *commands) processorTime() (used time.Duration) {
	for _, cmd := range *c {
		if state := cmd.ProcessState; state != nil {
			used += state.UserTime() + state.SystemTime()
		}
	}
	return used
}

// open makes the stage's folder and network.
func (s *stage) open() {
	s.makeFolder(s.dir)
	var err error
	s.network, err = isolation.NewNetwork()
	must.Pass(s.t, err)
}

// close kills the daemons, and leaves the disks as they are.
func (s *stage) close() {
	for _, m := range s.machines {
		m.Kill()
	}
	must.Pass(s.t, s.network.Close())
}

// where returns the machines that pass every test.
func (s *stage) where(tests ...func(*machine) bool) []*machine {
	var found []*machine
	for _, m := range s.machines {
		passes := true
		for _, test := range tests {
			passes = passes && test(m)
		}
		if passes {
			found = append(found, m)
		}
	}
	return found
}

// makeFolder makes a folder that belongs to the machines' user.
func (s *stage) makeFolder(path string) {
	must.Pass(s.t, os.MkdirAll(path, 0o755))
	must.Pass(s.t, os.Chown(path, nobody, nobody))
}

// writeFile writes a file that belongs to the machines' user.
func (s *stage) writeFile(path string, content []byte) {
	must.Pass(s.t, os.WriteFile(path, content, 0o600))
	must.Pass(s.t, os.Chown(path, nobody, nobody))
}

// copyDisks copies a folder with homes in it, without what a daemon makes anew when it starts.
func (s *stage) copyDisks(from, to string) {
	must.Pass(s.t, fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == "run":
			return fs.SkipDir
		case entry.IsDir():
			s.makeFolder(filepath.Join(to, path))
		case entry.Name() != "reserve":
			content, err := os.ReadFile(filepath.Join(from, path))
			if err != nil {
				return err
			}
			s.writeFile(filepath.Join(to, path), content)
		}
		return nil
	}))
}

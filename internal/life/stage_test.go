//go:build life

package life

import (
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"
)

// A stage is where machines run: a folder for their disks, a network and a clock.
type stage struct {
	t         *testing.T
	dir       string
	network   network
	clockFile string
	// processorTime adds up the nanoseconds that ended processes have used.
	processorTime *atomic.Int64
	machines      []*machine
}

// open makes the stage's folder and network.
func (s *stage) open() {
	s.makeFolder(s.dir)
	var err error
	s.network, err = newNetwork()
	s.check(err)
}

// close kills the daemons, and leaves the disks as they are.
func (s *stage) close() {
	for _, m := range s.machines {
		m.kill()
	}
	s.check(s.network.close())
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

func (s *stage) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *stage) eventually(what string, holds func() bool) {
	s.t.Helper()
	for start := time.Now(); !holds(); time.Sleep(min(4*time.Millisecond+time.Since(start)/8, 250*time.Millisecond)) {
		if time.Since(start) > patience {
			s.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// makeFolder makes a folder that belongs to the machines' user.
func (s *stage) makeFolder(path string) {
	s.check(os.MkdirAll(path, 0o755))
	s.check(os.Chown(path, nobody, nobody))
}

// writeFile writes a file that belongs to the machines' user.
func (s *stage) writeFile(path string, content []byte) {
	s.check(os.WriteFile(path, content, 0o600))
	s.check(os.Chown(path, nobody, nobody))
}

// copyDisks copies a folder with homes in it, without what a daemon makes anew when it starts.
func (s *stage) copyDisks(from, to string) {
	s.check(fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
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

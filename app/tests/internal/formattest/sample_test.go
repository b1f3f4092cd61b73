package formattest

import (
	"archive/tar"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/gofrs/flock"
	"github.com/klauspost/compress/zstd"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/devices"
)

// A sample is an archive of these homes and of a manifest.
const (
	owner        = "laptop"
	manifestFile = "manifest.json"
	sampleSuffix = ".tar.zst"
)

var hosts = []string{"attic", "cellar"}

// A manifest says what a sample's homes must give back. Its phrase guards nothing else.
type manifest struct {
	Phrase    string
	Snapshots []snapshot
}

type snapshot struct {
	ID, Folder          string
	Unshared, Forgotten bool
	Tree                map[string]string
}

// A swarm is the homes in a folder, whose services run in this process.
type swarm struct {
	t   *testing.T
	dir string
	manifest
}

func (s *swarm) open(name string, serve bool) *devices.Device {
	s.t.Helper()
	d, err := devices.Open(s.t, filepath.Join(s.dir, name), serve)
	must.Succeed(s.t, "starting "+name, err)
	return d
}

// takePorts waits for any other run of these tests. The hosts' ports are in the stored rosters.
func (s *swarm) takePorts() {
	lock := flock.New(filepath.Join(os.TempDir(), fmt.Sprint("kith-sample-", os.Getuid(), ".lock")))
	must.Do(lock.Lock())
	s.t.Cleanup(func() { must.Do(lock.Close()) })
}

func (s *swarm) serveHosts() (running []*devices.Device) {
	s.takePorts()
	for _, name := range hosts {
		running = append(running, s.open(name, true))
	}
	return running
}

// restore returns the restored folder, which must be as the manifest says.
func restore(m *devices.Device, s snapshot) string {
	m.T.Helper()
	target := m.T.TempDir()
	result := devices.Do(m, api.Restore, api.RestoreRequest{Snapshot: s.ID, Target: api.Text(target)})
	folder := filepath.Join(target, s.Folder)
	if got := describe(folder); !maps.Equal(got, s.Tree) {
		m.T.Fatalf("%s came back as\n%v\nand was\n%v\n%+v", s.Folder, got, s.Tree, result)
	}
	return folder
}

// describe returns the mode, time and content of everything in a folder, by quoted path.
// The samples' manifests hold its output, so its form must not change.
func describe(dir string) map[string]string {
	tree := map[string]string{}
	must.Do(filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		about := fmt.Sprint(info.Mode(), " ", info.ModTime().UnixNano())
		if info.Mode().IsRegular() {
			about += fmt.Sprintf(" %x", sha256.Sum256(must.Get(os.ReadFile(path))))
		} else if !info.IsDir() {
			about = "link to " + must.Get(os.Readlink(path))
		}
		tree[strconv.QuoteToASCII(strings.TrimPrefix(path, dir))] = about
		return nil
	}))

	return tree
}

// samples returns the archives, of which there is at least one.
func samples(t *testing.T) []string {
	paths := must.Get(filepath.Glob("testdata/*" + sampleSuffix))
	if len(paths) == 0 {
		t.Fatal("testdata has no sample")
	}
	return paths
}

func unpack(t *testing.T, sample string) *swarm {
	s := &swarm{t: t, dir: t.TempDir()}
	file := must.Get(os.Open(sample))
	defer file.Close()
	plain := must.Get(zstd.NewReader(file))
	defer plain.Close()
	for archive := tar.NewReader(plain); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		must.Do(err)
		if path := filepath.Join(s.dir, header.Name); header.Typeflag == tar.TypeDir {
			must.Do(os.Mkdir(path, 0o700))
		} else {
			rig.Write(t, path, must.Get(io.ReadAll(archive)))
		}
	}
	must.Do(json.Unmarshal(must.Get(os.ReadFile(filepath.Join(s.dir, manifestFile))), &s.manifest))
	return s
}

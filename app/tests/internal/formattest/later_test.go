package formattest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"kith/app/api"
	"kith/crypto"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/devices"
)

// later is a version that no release has reached.
const later = 99

// Each of these raises a file's version, as docs/internals/formats.md lays it out, and returns its path.

func raiseText(was string) func(*testing.T, string) string {
	return func(t *testing.T, path string) string {
		rig.Write(t, path, bytes.Replace(must.Get(os.ReadFile(path)), []byte(was+"1"), fmt.Append(nil, was, later), 1))
		return path
	}
}

func raiseHashed(t *testing.T, path string) string {
	content := must.Get(os.ReadFile(path))
	content = append([]byte{later}, content[1:len(content)-len(crypto.ID{})]...)
	sum := crypto.Hash(content)
	rig.Write(t, path, append(content, sum[:]...))
	return path
}

func raiseIndex(_ *testing.T, path string) string {
	db, key := must.Get(bolt.Open(path, 0o600, nil)), []byte("version")
	sum := crc32.Checksum(append(slices.Clone(key), later), crc32.MakeTable(crc32.Castagnoli))
	must.Do(errors.Join(db.Update(func(tx *bolt.Tx) error {
		return tx.Bucket([]byte("meta")).Put(key, binary.BigEndian.AppendUint32([]byte{later}, sum))
	}), db.Close()))

	return path
}

func raiseRecord(t *testing.T, catalogs string) string {
	old := must.Get(filepath.Glob(filepath.Join(catalogs, "*", "00000001-*")))[0]
	content := append([]byte{later}, must.Get(os.ReadFile(old))[1:]...)
	path := filepath.Join(filepath.Dir(old), fmt.Sprintf("%08d-%x", 1, crypto.Hash(content)))
	must.Do(os.Remove(old))
	rig.Write(t, path, content)
	return path
}

func TestLaterFormatsAreRefusedAndLeftAlone(t *testing.T) {
	for name, raise := range map[string]func(t *testing.T, path string) string{
		"config.toml": raiseText("version = "), "journal.json": raiseText(`"version":`),
		"device.key": raiseHashed, "swarm": raiseHashed, "healing": raiseHashed, "elections": raiseHashed, "doubts": raiseHashed,
		"private.db": raiseIndex, "public.db": raiseIndex, "catalogs": raiseRecord,
	} {
		t.Run(name, func(t *testing.T) {
			s := unpack(t, samples(t)[0])
			s.takePorts()
			home := filepath.Join(s.dir, owner)
			for _, file := range []string{"healing", "elections"} { // Only a host has these.
				rig.Write(t, filepath.Join(home, file), must.Get(os.ReadFile(filepath.Join(s.dir, hosts[0], file))))
			}
			rig.Write(t, filepath.Join(home, "doubts"), must.Get(os.ReadFile(filepath.Join(home, "healing")))) // It has the same frame.
			path := raise(t, filepath.Join(home, name))
			before := must.Get(os.ReadFile(path))
			for command, err := range map[string]error{
				"backup":  attempt(t, home, api.Backup, api.BackupRequest{Paths: []api.Text{api.Text(filepath.Join(s.dir, manifestFile))}}),
				"recover": attempt(t, home, api.Recover, api.RecoverRequest{Phrase: api.Text(s.Phrase)}),
			} {
				if err == nil || !strings.Contains(err.Error(), "upgrade kith") || strings.Contains(err.Error(), "kith recover") {
					t.Errorf("%s said: %v", command, err)
				}
			}
			if after, err := os.ReadFile(path); !bytes.Equal(before, after) {
				t.Errorf("the file has changed: %v", err)
			}
		})
	}
}

// attempt makes one call, as a command would.
func attempt[Q, R any](t *testing.T, home string, method api.Method[Q, R], request Q) error {
	d, err := devices.Open(t, home, false)
	if err != nil {
		return err
	}
	defer d.Stop()
	_, err = devices.Try(d, method, request)
	return err
}

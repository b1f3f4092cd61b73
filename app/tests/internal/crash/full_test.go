//go:build crash

package crash

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

const mebibyte = 1 << 20

// A smallDisk is a tmpfs, by where it is mounted.
type smallDisk string

func mountSmall(t *testing.T, dir string, size int) smallDisk {
	must.Do(os.MkdirAll(dir, 0o700))
	must.Do(syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", size)))
	t.Cleanup(func() { must.Do(syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return smallDisk(dir)
}

// fill takes the last byte, as another program would.
func (d smallDisk) fill() {
	f := must.Get(os.OpenFile(filepath.Join(string(d), "filler"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
	defer f.Close()
	for block := make([]byte, 4096); ; {
		if _, err := f.Write(block); errors.Is(err, syscall.ENOSPC) {
			return
		} else if err != nil {
			panic(err)
		}
	}
}

func (d smallDisk) grow() {
	must.Do(syscall.Mount("", string(d), "", syscall.MS_REMOUNT, fmt.Sprint("size=", 256*mebibyte)))
}

func wantFailure(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Fatalf("want an error that says %q, got: %v", says, err)
	}
}

func (s *swarm) forget(id string) {
	s.t.Helper()
	do(s, owner, api.Forget, api.ForgetRequest{Snapshots: []string{id}})
	delete(s.snapshots, id)
	s.forgotten = append(s.forgotten, id)
}

// finishWithRoom wants a backup that failed for want of room to succeed, with no other step.
func (s *swarm) finishWithRoom(d smallDisk, source string) {
	s.t.Helper()
	d.grow()
	s.mustBackUp(source)
	s.wantRestores()
	s.stop()
	s.audit()
	s.wantNoLeftovers()
}

func TestFullOwner(t *testing.T) {
	t.Parallel()
	s := newSwarm(t, scratch(t), nil, promises{copies: 1})
	d := mountSmall(t, s.path(owner), 12*mebibyte)
	s.form()
	s.mustBackUp(photos(t, chunkSize, 1))
	needed := len(s.chunks(owner, "private"))
	dropped, large := s.mustBackUp(photos(t, mebibyte, 2)), photos(t, 4*mebibyte, 3, 4, 5)
	_, err := s.backUp(large)
	wantFailure(t, err, "free some space")

	s.stop()
	d.fill()
	s.wantRestores()
	_, err = s.backUp(large)
	wantFailure(t, err, "free some space")
	s.stop()
	s.forget(dropped)
	if left := s.chunks(owner, "private"); len(left) != needed {
		t.Fatalf("%d chunks are needed, and the forget left %q", needed, left)
	}
	s.finishWithRoom(d, large)
}

func TestFullHost(t *testing.T) {
	t.Parallel()
	s := newSwarm(t, scratch(t), oneHost, promises{copies: 1, evicts: true})
	d := mountSmall(t, s.path(host1), 12*mebibyte)
	s.form()
	s.set(owner, "private", "0")
	s.mustBackUp(photos(t, chunkSize, 1))
	needed := len(s.chunks(host1, "public"))
	dropped, large := s.mustBackUp(photos(t, mebibyte, 2)), photos(t, 4*mebibyte, 3, 4, 5)

	d.fill()
	unsafe, err := s.backUp(large)
	wantFailure(t, err, "lacks copies")
	s.wantRestores()
	s.stop()
	d.fill()
	must.Succeed(t, "starting on a full disk", s.serve())
	s.wantRestores()

	s.forget(unsafe)
	s.forget(dropped)
	must.Succeed(t, "checking the full host", s.repair(host1))
	if left := s.chunks(host1, "public"); len(left) != needed {
		t.Fatalf("%d chunks are needed, and the host has %q", needed, left)
	}
	s.finishWithRoom(d, large)
}

func TestFullTarget(t *testing.T) {
	t.Parallel()
	s := newSwarm(t, scratch(t), nil, promises{copies: 1})
	d := mountSmall(t, s.path("target"), 3*mebibyte)
	s.form()
	source := photos(t, 4*mebibyte, 1, 2)
	request := api.RestoreRequest{Snapshot: s.mustBackUp(source), Target: api.Text(d), Overwrite: true}
	rig.Write(s.t, s.path("target", "photos", "1.raw"), []byte("the old version"))
	_, err := try(s, owner, api.Restore, request)
	wantFailure(t, err, "make room, and restore again")
	if got := contents(s.path("target", "photos")); got["1.raw"] != "the old version" || got["2.raw"] != "" {
		t.Fatal("a file that did not fit is there in part")
	}
	d.grow()
	do(s, owner, api.Restore, request)
	if !maps.Equal(contents(source), contents(s.path("target", "photos"))) {
		t.Fatal("the second restore left the files different")
	}
}

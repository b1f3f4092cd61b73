//go:build crash

package crashdisk

import (
	"io"
	"net/rpc"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// Serve mounts a disk on dir, and does as a Disk at the other end of conn says until
// that is closed. It needs a process of its own: a goroutine that waits for a page of a
// mapped file keeps the garbage collector waiting, and so would stop its own server.
func Serve(dir string, conn io.ReadWriteCloser) error {
	f := &fileSystem{RawFileSystem: fuse.NewDefaultRawFileSystem(), boot: 1, tree: replay(nil), inodes: topFolder.id,
		listings: map[uint64][]fuse.DirEntry{}}
	mount, err := fuse.NewServer(f, dir, &fuse.MountOptions{DirectMountStrict: true, DisableXAttrs: true, DisableReadDirPlus: true, MaxWrite: 1 << 20})
	if err != nil {
		return err
	}
	go mount.Serve()
	server := rpc.NewServer()
	if err := server.RegisterName("disk", &control{fileSystem: f}); err != nil {
		return err
	}
	server.ServeConn(conn)
	return mount.Unmount()
}

// control has the methods that a Disk calls.
type control struct {
	*fileSystem
	recordings []history
}

// The arguments of those methods.
type (
	// BootRequest is for Disk.Boot.
	BootRequest struct {
		From  Recording
		Crash Crash
	}
	// CrashesRequest is for Disk.Crashes.
	CrashesRequest struct {
		In          Recording
		Machine     string
		From, Mixes int
		Seed        uint64
	}
)

func (c *control) Record(_ bool, r *Recording) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := c.tree.history
	*r = Recording{len(c.recordings), len(h), map[string]int{}}
	for _, change := range h {
		r.ByMachine[change.machine]++
	}
	c.recordings = append(c.recordings, h)
	return nil
}

func (c *control) Boot(req BootRequest, boot *uint64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.boot, c.tree = c.boot+1, replay(c.recordings[req.From.ID].after(req.Crash))
	c.tree.top()
	*boot = c.boot
	return nil
}

func (c *control) Crashes(req CrashesRequest, crashes *[]Crash) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	*crashes = c.recordings[req.In.ID].crashes(req.Machine, req.From, req.Mixes, req.Seed)
	return nil
}

// SetFault ends the last fault, and says what that struck.
func (c *control) SetFault(f Fault, struck *string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fault != nil {
		*struck = c.fault.struck
	}
	if c.fault = nil; f != (Fault{}) {
		c.fault = &fault{Fault: f}
	}
	return nil
}

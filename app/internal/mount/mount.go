//go:build (linux && !arm) || darwin

package mount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"kith/app/api"
	"kith/backup/exclude"
)

const (
	// listEvery is how stale the list of snapshots may be.
	listEvery = 30 * time.Second
	// forever is how long the kernel may remember what is inside a snapshot.
	forever = time.Hour
	// cacheTag keeps out a backup of a folder above the mount, which would
	// otherwise take in every snapshot again.
	cacheTag = "Signature: 8a477f597d28d172789f06886806bc55\n# These are kith's snapshots, which need no backup.\n"
)

// Serve mounts the snapshots on dir, calls ready, and returns when ctx ends or dir
// is unmounted. warn hears of what cannot be read.
func Serve(ctx context.Context, service api.Transport, dir string, ready func(), warn func(error)) error {
	switch entries, err := os.ReadDir(dir); {
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("%s still has the mount of a process that was killed: remove that with `fusermount3 -u` or `umount`", dir)
	case err != nil:
		return fmt.Errorf("%s must be an empty folder to mount on: %w", dir, err)
	case len(entries) > 0:
		return fmt.Errorf("%s must be an empty folder to mount on: make one with mkdir", dir)
	}
	root := &top{backend: &backend{ctx, service, warn}}
	if _, err := root.snapshots(); err != nil {
		return err
	}
	server, err := fs.Mount(dir, root, &fs.Options{NullPermissions: true, MountOptions: fuse.MountOptions{
		FsName: "kith", Name: "kith", Options: []string{"ro"}, DirectMount: true, DisableXAttrs: true, MaxWrite: 1 << 20,
		DirectMountFlags: readOnlyFlags}})
	if err != nil {
		return fmt.Errorf("cannot mount on %s; it needs FUSE (the package fuse3, or macFUSE) and the right to use it: %s", dir, strings.TrimSpace(err.Error()))
	}
	ready()
	defer context.AfterFunc(ctx, func() {
		for warned := false; server.Unmount() != nil; warned = true {
			if !warned {
				warn(fmt.Errorf("%s is in use, and is unmounted as soon as it is not", dir))
			}
			time.Sleep(time.Second)
		}
	})()
	server.Wait()
	return nil
}

// A backend makes calls under the mount's context. The context of a FUSE request is cancelled
// whenever the reading process gets any signal, which would cause spurious errors.
type backend struct {
	ctx     context.Context
	service api.Transport
	warn    func(error)
}

func (b *backend) errno(err error) syscall.Errno {
	switch {
	case err == nil:
		return 0
	case api.CodeOf(err) == api.NotFound:
		return syscall.ENOENT
	case b.ctx.Err() == nil:
		b.warn(err)
	}
	return syscall.EIO
}

// top is the folder of snapshots.
type top struct {
	fs.Inode
	*backend

	mu       sync.Mutex
	listed   []api.Snapshot
	listedAt time.Time
}

func (t *top) snapshots() ([]api.Snapshot, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.listedAt) > listEvery {
		listed, err := api.Snapshots.Call(t.ctx, t.service, api.SnapshotsRequest{})
		if err != nil {
			return nil, err
		}
		t.listed, t.listedAt = listed, time.Now()
	}
	return t.listed, nil
}

func folderName(s api.Snapshot) string {
	return s.Time.Local().Format("2006-01-02T15.04.05") + "-" + s.ID[:8]
}

func (t *top) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Mode, out.Nlink, out.Owner = 0o500, 1, *fuse.CurrentOwner()
	return 0
}

func (t *top) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	all, err := t.snapshots()
	entries := []fuse.DirEntry{{Name: exclude.CacheTagFile, Mode: syscall.S_IFREG}}
	for _, s := range all {
		entries = append(entries, fuse.DirEntry{Name: folderName(s), Mode: syscall.S_IFDIR})
	}
	if len(all) > 0 {
		entries = append(entries, fuse.DirEntry{Name: "latest", Mode: syscall.S_IFLNK})
	}
	return fs.NewListDirStream(entries), t.errno(err)
}

func (t *top) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	if name == exclude.CacheTagFile {
		return t.tag(ctx, out), 0
	}
	all, err := t.snapshots()
	if err != nil {
		return nil, t.errno(err)
	}
	for i, s := range all {
		n := &node{backend: t.backend, snapshot: s.ID, entry: api.Entry{Mode: os.ModeDir | 0o500, Modified: s.Time}}
		n.entry.UID, n.entry.GID = fuse.CurrentOwner().Uid, fuse.CurrentOwner().Gid
		if name == "latest" && i == len(all)-1 {
			n.entry.Mode, n.entry.Target = os.ModeSymlink|0o777, api.Text(folderName(s))
			return n.attach(ctx, &t.Inode, out), 0
		}
		if name == folderName(s) {
			out.SetEntryTimeout(listEvery)
			return n.attach(ctx, &t.Inode, out), 0
		}
	}
	return nil, syscall.ENOENT
}

func (t *top) tag(ctx context.Context, out *fuse.EntryOut) *fs.Inode {
	out.Attr = fuse.Attr{Mode: 0o400, Nlink: 1, Size: uint64(len(cacheTag)), Owner: *fuse.CurrentOwner()}
	// Every other inode number has its second bit set (see node.number), so 4 is free.
	return t.NewInode(ctx, &fs.MemRegularFile{Data: []byte(cacheTag), Attr: out.Attr}, fs.StableAttr{Mode: syscall.S_IFREG, Ino: 4})
}

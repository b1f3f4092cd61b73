//go:build crash

package crashdisk

import (
	"bytes"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// The kernel may remember all that it is told, as every change passes through it.
const forever = time.Hour

// A fileSystem shows the latest boot's tree in a folder named by the boot's number.
// That is also the upper half of each node's ID, so boots share nothing in the kernel.
type fileSystem struct {
	fuse.RawFileSystem

	mu       sync.Mutex
	boot     uint64
	tree     *tree
	inodes   uint64
	fault    *fault
	listings map[uint64][]fuse.DirEntry // By handle.
	handles  uint64
}

type cancel = <-chan struct{}

// with runs a request on a node.
func (f *fileSystem) with(id uint64, answer func(*node) fuse.Status) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.find(id); n != nil {
		return answer(n)
	}
	return fuse.ENOENT
}

func (f *fileSystem) find(id uint64) *node {
	if id>>32 != f.boot {
		return nil
	}
	return f.tree.nodes[id&(1<<32-1)]
}

// record makes a change at a path, unless it is the one to fail.
func (f *fileSystem) record(verb, at string, c change) fuse.Status {
	c.machine, _, _ = strings.Cut(at, "/")
	c.what = verb + " " + at
	c.settled = c.to.folder == topFolder // A machine's own folder stands for its disk.
	errno := f.fault.strike(c)
	if errno != 0 && c.action == syncing {
		c.action = failedSync
	}
	if errno == 0 || c.action == failedSync {
		f.tree.apply(c)
	}
	return fuse.Status(errno)
}

func (f *fileSystem) attributes(n *node) fuse.Attr {
	return fuse.Attr{Ino: f.boot<<32 | n.id, Mode: n.mode&syscall.S_IFMT | n.permissions, Nlink: max(n.links, 1),
		Size: uint64(n.size), Blocks: uint64(n.size+sector-1) / sector}
}

func (f *fileSystem) describe(n *node, out *fuse.EntryOut) {
	if out.SetEntryTimeout(forever); n != nil {
		out.Attr = f.attributes(n)
		out.NodeId = out.Ino
		out.SetAttrTimeout(forever)
	}
}

func (f *fileSystem) Lookup(_ cancel, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if in.NodeId == fuse.FUSE_ROOT_ID {
		boot, _ := strconv.ParseUint(name, 10, 32)
		return f.with(boot<<32|topFolder.id, func(top *node) fuse.Status {
			f.describe(top, out)
			return fuse.OK
		})
	}
	return f.with(in.NodeId, func(folder *node) fuse.Status {
		f.describe(folder.entries[name], out)
		return fuse.OK
	})
}

func (f *fileSystem) GetAttr(_ cancel, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if out.SetTimeout(forever); in.NodeId == fuse.FUSE_ROOT_ID {
		out.Attr = fuse.Attr{Ino: fuse.FUSE_ROOT_ID, Mode: topFolder.mode, Nlink: 1}
		return fuse.OK
	}
	return f.with(in.NodeId, func(n *node) fuse.Status {
		out.Attr = f.attributes(n)
		return fuse.OK
	})
}

// SetAttr ignores times and owners, and keeps permissions until the next boot.
func (f *fileSystem) SetAttr(_ cancel, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return f.with(in.NodeId, func(n *node) (status fuse.Status) {
		if size, ok := in.GetSize(); ok && int64(size) != n.size {
			status = f.record("truncate", n.path, change{action: truncating, node: n.inode, offset: int64(size)})
		}
		if mode, ok := in.GetMode(); ok {
			n.permissions = mode
		}
		out.Attr = f.attributes(n)
		out.SetTimeout(forever)
		return status
	})
}

func (f *fileSystem) create(in uint64, name string, mode uint32, out *fuse.EntryOut) fuse.Status {
	return f.with(in, func(folder *node) fuse.Status {
		f.inodes++
		return f.name("create", &inode{f.inodes, mode}, folder, name, out)
	})
}

func (f *fileSystem) name(verb string, i *inode, folder *node, name string, out *fuse.EntryOut) fuse.Status {
	status := f.record(verb, path.Join(folder.path, name), change{action: naming, node: i, to: place{folder.inode, name}})
	f.describe(folder.entries[name], out)
	return status
}

func (f *fileSystem) Create(_ cancel, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return f.create(in.NodeId, name, in.Mode, &out.EntryOut)
}

func (f *fileSystem) Mknod(_ cancel, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in.NodeId, name, in.Mode, out)
}

func (f *fileSystem) Mkdir(_ cancel, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in.NodeId, name, in.Mode|syscall.S_IFDIR, out)
}

func (f *fileSystem) Link(_ cancel, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.with(in.NodeId, func(folder *node) fuse.Status { return f.name("link", f.find(in.Oldnodeid).inode, folder, name, out) })
}

func (f *fileSystem) Unlink(_ cancel, in *fuse.InHeader, name string) fuse.Status {
	return f.with(in.NodeId, func(folder *node) fuse.Status {
		n := folder.entries[name]
		if len(n.entries) > 0 {
			return fuse.Status(syscall.ENOTEMPTY)
		}
		return f.record("remove", path.Join(folder.path, name), change{action: naming, node: n.inode, from: place{folder.inode, name}})
	})
}

func (f *fileSystem) Rmdir(c cancel, in *fuse.InHeader, name string) fuse.Status {
	return f.Unlink(c, in, name)
}

func (f *fileSystem) Rename(_ cancel, in *fuse.RenameIn, from, to string) fuse.Status {
	if in.Flags&^unix.RENAME_NOREPLACE != 0 { // The kernel has seen to that one.
		return fuse.EINVAL
	}
	return f.with(in.NodeId, func(folder *node) fuse.Status {
		target := f.find(in.Newdir)
		return f.record("rename to", path.Join(target.path, to),
			change{action: naming, node: folder.entries[from].inode, from: place{folder.inode, from}, to: place{target.inode, to}})
	})
}

// Open has the kernel stop asking.
func (f *fileSystem) Open(cancel, *fuse.OpenIn, *fuse.OpenOut) fuse.Status { return fuse.ENOSYS }

// Flush does so too.
func (f *fileSystem) Flush(cancel, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (f *fileSystem) Read(_ cancel, in *fuse.ReadIn, b []byte) (fuse.ReadResult, fuse.Status) {
	status := f.with(in.NodeId, func(n *node) fuse.Status {
		if f.fault.strikesRead(n.path) {
			return fuse.EIO
		}
		b = n.read(b, int64(in.Offset))
		return fuse.OK
	})
	return fuse.ReadResultData(b), status
}

func (f *fileSystem) Write(_ cancel, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	return uint32(len(data)), f.with(in.NodeId, func(n *node) fuse.Status {
		return f.record("write", n.path, change{action: writing, node: n.inode, offset: int64(in.Offset), data: bytes.Clone(data)})
	})
}

func (f *fileSystem) Writev(c cancel, in *fuse.WriteIn, data [][]byte) (uint32, fuse.Status) {
	return f.Write(c, in, slices.Concat(data...))
}

func (f *fileSystem) Fsync(_ cancel, in *fuse.FsyncIn) fuse.Status {
	return f.with(in.NodeId, func(n *node) fuse.Status { return f.record("sync", n.path, change{action: syncing, node: n.inode}) })
}

func (f *fileSystem) FsyncDir(c cancel, in *fuse.FsyncIn) fuse.Status { return f.Fsync(c, in) }

func (f *fileSystem) OpenDir(_ cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return f.with(in.NodeId, func(folder *node) fuse.Status {
		f.handles++
		out.Fh = f.handles
		for _, name := range slices.Sorted(maps.Keys(folder.entries)) {
			a := f.attributes(folder.entries[name])
			f.listings[out.Fh] = append(f.listings[out.Fh], fuse.DirEntry{Name: name, Mode: a.Mode, Ino: a.Ino})
		}
		return fuse.OK
	})
}

func (f *fileSystem) ReadDir(_ cancel, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.with(in.NodeId, func(*node) fuse.Status {
		for _, entry := range f.listings[in.Fh][in.Offset:] {
			if !out.AddDirEntry(entry) {
				break
			}
		}
		return fuse.OK
	})
}

func (f *fileSystem) ReleaseDir(in *fuse.ReleaseIn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.listings, in.Fh)
}

// StatFs always has room, so that a full disk comes unannounced.
func (f *fileSystem) StatFs(_ cancel, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Blocks: 1 << 22, Bfree: 1 << 21, Bavail: 1 << 21, Bsize: 4096, Frsize: 4096, NameLen: 255}
	return fuse.OK
}

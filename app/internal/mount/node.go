//go:build (linux && !arm) || darwin

package mount

import (
	"context"
	"hash/fnv"
	"os"
	"path"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"kith/app/api"
)

const (
	// block is how much of a file one call fetches.
	block = 4 << 20
	// maxRemembered bounds the entries of a folder that are kept from listing it.
	maxRemembered = 10000
)

// A node is an entry in a snapshot.
type node struct {
	fs.Inode
	*backend
	snapshot string
	entry    api.Entry

	// children caches the entries from listing the folder, which saves a call for each lookup.
	children sync.Map
}

var fileTypes = map[os.FileMode]uint32{
	0: syscall.S_IFREG, os.ModeDir: syscall.S_IFDIR, os.ModeSymlink: syscall.S_IFLNK, os.ModeNamedPipe: syscall.S_IFIFO,
	os.ModeDevice: syscall.S_IFBLK, os.ModeDevice | os.ModeCharDevice: syscall.S_IFCHR,
}

func (n *node) number(e api.Entry) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(n.snapshot + string(e.Path) + "\x00" + string(e.Target)))
	return h.Sum64()>>1 | 2
}

func (n *node) attach(ctx context.Context, parent *fs.Inode, out *fuse.EntryOut) *fs.Inode {
	n.describe(&out.Attr)
	out.SetAttrTimeout(forever)
	return parent.NewInode(ctx, n, fs.StableAttr{Mode: fileTypes[n.entry.Mode.Type()], Ino: n.number(n.entry)})
}

func (n *node) describe(a *fuse.Attr) {
	e := n.entry
	a.Mode, a.Nlink, a.Owner = fileTypes[e.Mode.Type()]|uint32(e.Mode.Perm()), 1, fuse.Owner{Uid: e.UID, Gid: e.GID}
	for mode, bit := range map[os.FileMode]uint32{os.ModeSetuid: syscall.S_ISUID, os.ModeSetgid: syscall.S_ISGID, os.ModeSticky: syscall.S_ISVTX} {
		if e.Mode&mode != 0 {
			a.Mode |= bit
		}
	}
	a.Size = uint64(e.Size) + uint64(len(e.Target))
	a.SetTimes(&e.Modified, &e.Modified, &e.Modified)
}

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	n.describe(&out.Attr)
	out.SetTimeout(forever)
	return 0
}

func (n *node) Readlink(context.Context) ([]byte, syscall.Errno) { return []byte(n.entry.Target), 0 }

func (n *node) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	var entries []fuse.DirEntry
	err := api.List.Each(n.ctx, n.service, api.ListRequest{Snapshot: n.snapshot, Path: n.entry.Path}, func(page []api.Entry) error {
		for _, e := range page {
			name := path.Base(string(e.Path))
			entries = append(entries, fuse.DirEntry{Name: name, Mode: fileTypes[e.Mode.Type()], Ino: n.number(e)})
			if len(entries) <= maxRemembered {
				n.children.Store(name, e)
			}
		}
		return nil
	})
	return fs.NewListDirStream(entries), n.errno(err)
}

func (n *node) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	remembered, _ := n.children.LoadAndDelete(name)
	entry, ok := remembered.(api.Entry)
	if !ok {
		var err error
		inside := api.Text(path.Join(string(n.entry.Path), name))
		if entry, err = api.Stat.Call(n.ctx, n.service, api.ListRequest{Snapshot: n.snapshot, Path: inside}); err != nil {
			return nil, n.errno(err)
		}
	}
	out.SetEntryTimeout(forever)
	return (&node{backend: n.backend, snapshot: n.snapshot, entry: entry}).attach(ctx, &n.Inode, out), 0
}

func (n *node) Open(_ context.Context, flags uint32) (fs.FileHandle, uint32, syscall.Errno) {
	if flags&syscall.O_ACCMODE != syscall.O_RDONLY {
		return nil, 0, syscall.EROFS
	}
	return &handle{node: n}, fuse.FOPEN_KEEP_CACHE, 0
}

// A handle keeps the two blocks that it read last, as the kernel reads ahead out of order.
type handle struct {
	node *node

	mu     sync.Mutex
	blocks [2]struct {
		offset int64
		data   []byte
	}
}

func (h *handle) Read(_ context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	h.mu.Lock()
	defer h.mu.Unlock()
	filled := 0
	for filled < len(dest) && offset < h.node.entry.Size {
		start := offset / block * block
		b := &h.blocks[offset/block%2]
		if b.data == nil || b.offset != start {
			n := h.node
			data, err := api.Read.Call(n.ctx, n.service, api.ReadRequest{Snapshot: n.snapshot, Path: n.entry.Path, Offset: start, Length: block})
			if err != nil {
				return nil, n.errno(err)
			}
			b.offset, b.data = start, data
		}
		if offset-start >= int64(len(b.data)) {
			return nil, syscall.EIO
		}
		copied := copy(dest[filled:], b.data[offset-start:])
		filled, offset = filled+copied, offset+int64(copied)
	}
	return fuse.ReadResultData(dest[:filled]), 0
}

package device

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"

	"kith/app/api"
	"kith/app/internal/keeping"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/backupext"
	"kith/internal/swarm"
	"kith/p2p"
)

// contents implements swarm.Contents, so that a site with little room gets whole folders.
type contents struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	node     *p2p.Node
	history  *histories
	saved    *savedSettings

	// weigh counts what the running backup will read. It is nil while there is none.
	weigh atomic.Pointer[func(context.Context) (backup.Saved, error)]
}

// Incoming allows for padding and for listings, and takes no credit for compression.
func (c *contents) Incoming(ctx context.Context) int64 {
	const paddingShare, listingBytesPerFile = 16, 256
	weigh := c.weigh.Load()
	if weigh == nil {
		return 0
	}
	counted, _ := (*weigh)(ctx) // A stream cannot be counted. For any other cause, the backup fails too.
	return counted.ReadBytes + counted.ReadBytes/paddingShare + counted.ReadFiles*listingBytesPerFile
}

// Folders has the configured folders in the order of the settings, and then the others in
// the order in which they were first saved.
func (c *contents) Folders() (folders []swarm.Folder, err error) {
	history, err := c.history.local()
	paths := pathsOf(c.settings().Folders)
	inherited, inheritedErr := c.saved.inherited()
	newest := map[string]version{}
	for _, s := range keptBy(history, c.keys.ID()) {
		for _, recorded := range api.Strings(api.Texts(s.Paths)) {
			path := inherited.PathNow(s, recorded)
			if !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
			newest[path] = version{snapshot: s, path: recorded}
		}
	}
	for _, path := range paths {
		if v, saved := newest[path]; saved {
			folders = append(folders, swarm.Folder{Path: path, Chunks: func(ctx context.Context) iter.Seq2[crypto.ID, error] {
				return chunksOf(ctx, c.node.Source(nil), v.snapshot, v.path)
			}})
		}
	}
	return folders, errors.Join(err, inheritedErr)
}

// chunksOf yields all of a snapshot's listings, so that a restore can also name what is
// missing, and then the content of one of its folders.
func chunksOf(ctx context.Context, source backup.Source, s catalog.Snapshot, folder string) iter.Seq2[crypto.ID, error] {
	return func(yield func(crypto.ID, error) bool) {
		listings, listingErr := listingsOf(ctx, source, s)
		tree, err := open(ctx, source, s)
		if err = errors.Join(listingErr, err); err != nil {
			yield(crypto.ID{}, err)
			return
		}
		for _, id := range listings {
			if !yield(id, nil) {
				return
			}
		}
		origins := tree.Origins()
		if i := slices.IndexFunc(origins, func(o backup.Origin) bool { return keeping.FolderOf(o) == folder }); i >= 0 {
			backupext.ContentOf(ctx, source, s.Root, origins[i].Path)(yield)
		}
	}
}

func listingsOf(ctx context.Context, source backup.Source, s catalog.Snapshot) (ids []crypto.ID, err error) {
	roots, err := rootsOf(s)
	if err != nil {
		return nil, err
	}
	err = backup.Chunks(ctx, source, roots, func(id crypto.ID, listing bool) error {
		if listing {
			ids = append(ids, id)
		}
		return nil
	})
	return ids, err
}

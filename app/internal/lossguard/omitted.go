package lossguard

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"kith/app/api"
	"kith/backup"
	"kith/backup/catalog"
)

// maxOmitted bounds the paths that one omission names.
const maxOmitted = 100

// An Omission keeps the last snapshot that has some paths, for as long as backups leave
// them out although they still exist. Without it a file that has become unreadable would
// age out like one that was deleted.
type Omission struct {
	Folder   api.Text   `json:"folder"`
	Snapshot string     `json:"snapshot"`
	Paths    []api.Text `json:"paths"`
	// More says that the snapshot may have further such paths. It is then kept until a backup
	// leaves out nothing in the folder.
	More bool `json:"more,omitempty"`
}

// endOmissions drops a folder's omissions for the paths that the latest backup no longer left out.
// If its list of those was cut short, they all stay.
func (e *examination) endOmissions(folder string) {
	if !e.made.OmittedInFull {
		return
	}
	stillOmitted := func(path api.Text) bool {
		return slices.ContainsFunc(e.made.Omitted, func(omitted string) bool {
			_, isInside := below(omitted, string(path))
			return isInside
		})
	}
	for i, o := range e.Omissions {
		if string(o.Folder) == folder {
			e.Omissions[i].More = o.More && len(e.omittedIn(folder)) > 0
			e.Omissions[i].Paths = slices.DeleteFunc(o.Paths, func(path api.Text) bool { return !stillOmitted(path) })
		}
	}
	e.Omissions = slices.DeleteFunc(e.Omissions, func(o Omission) bool { return len(o.Paths) == 0 && !o.More })
}

// omittedIn returns the paths in a folder that the backup left out.
func (e *examination) omittedIn(folder string) []string {
	return slices.DeleteFunc(slices.Clone(e.made.Omitted), func(path string) bool {
		_, isInside := below(folder, path)
		return !isInside
	})
}

// assumeOmitted is for a snapshot that cannot be examined now. Only its backup knows what it left
// out, so the snapshots before it are taken to have all of that.
func (e *examination) assumeOmitted() {
	for i, folders := range predecessors(e.kept, e.index) {
		for _, folder := range folders {
			if paths := e.newlyOmitted(folder); len(paths) > 0 {
				e.addOmission(folder, e.kept[i], paths)
			}
		}
	}
}

// newlyOmitted leaves out the paths for which some snapshot is kept already.
func (e *examination) newlyOmitted(folder string) []string {
	return slices.DeleteFunc(e.omittedIn(folder), func(path string) bool {
		return slices.ContainsFunc(e.Omissions, func(o Omission) bool { return slices.Contains(o.Paths, api.Text(path)) })
	})
}

func (e *examination) addOmission(folder string, earlier catalog.Snapshot, paths []string) {
	e.Omissions = append(e.Omissions, Omission{
		Folder:   api.Text(folder),
		Snapshot: earlier.ID.String(),
		Paths:    api.Texts(paths[:min(len(paths), maxOmitted)]),
		More:     len(paths) > maxOmitted || !e.made.OmittedInFull,
	})
}

// keepOmitted notes the paths of a folder that the backup left out, and that the earlier snapshot has.
func (e *examination) keepOmitted(ctx context.Context, earlier catalog.Snapshot, old *backup.Snapshot, folder string) error {
	var paths []string
	for _, path := range e.newlyOmitted(folder) {
		had, err := hasContent(ctx, old, path)
		if err != nil {
			return err
		}
		if had {
			paths = append(paths, path)
		}
	}
	if len(paths) > 0 {
		e.addOmission(folder, earlier, paths)
	}
	return nil
}

// hasContent does not count an empty folder, since that is how one that cannot be read is saved.
func hasContent(ctx context.Context, tree *backup.Snapshot, onDisk string) (bool, error) {
	path, located := tree.Locate(onDisk)
	entry, err := tree.Stat(ctx, path)
	if !located || errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil || !entry.Mode.IsDir() {
		return err == nil, err
	}
	for _, err := range tree.List(ctx, path) {
		return err == nil, err
	}
	return false, nil
}

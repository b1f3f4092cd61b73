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

// maxOmitted bounds the paths for which one snapshot is kept.
const maxOmitted = 100

// An Omission keeps the last snapshot that has some paths, for as long as backups leave
// them out although they still exist. Without it a file that has become unreadable would
// age out like one that was deleted.
type Omission struct {
	Folder   api.Text   `json:"folder"`
	Snapshot string     `json:"snapshot"`
	Paths    []api.Text `json:"paths"`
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
			e.Omissions[i].Paths = slices.DeleteFunc(o.Paths, func(path api.Text) bool { return !stillOmitted(path) })
		}
	}
	e.Omissions = slices.DeleteFunc(e.Omissions, func(o Omission) bool { return len(o.Paths) == 0 })
}

// keepOmitted notes the paths of a folder that the backup left out, and that the earlier snapshot has.
func (e *examination) keepOmitted(ctx context.Context, earlier catalog.Snapshot, old *backup.Snapshot, folder string) error {
	omission := Omission{Folder: api.Text(folder), Snapshot: earlier.ID.String()}
	for _, path := range e.made.Omitted {
		_, inFolder := below(folder, path)
		known := slices.ContainsFunc(e.Omissions, func(o Omission) bool { return slices.Contains(o.Paths, api.Text(path)) })
		if !inFolder || known || len(omission.Paths) == maxOmitted {
			continue
		}
		had, err := hasContent(ctx, old, path)
		if err != nil {
			return err
		}
		if had {
			omission.Paths = append(omission.Paths, api.Text(path))
		}
	}
	if len(omission.Paths) > 0 {
		e.Omissions = append(e.Omissions, omission)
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

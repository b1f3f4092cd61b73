package lossguard

import (
	"context"
	"path"
	"path/filepath"
	"slices"

	"github.com/moby/sys/mountinfo"

	"kith/app/api"
	"kith/app/internal/keeping"
	"kith/backup"
)

// Mounted returns the machine's mount points. It returns none where they cannot be
// listed, as on Windows, and then only the count of files guards a folder.
func Mounted() (points []string) {
	mounts, _ := mountinfo.GetMounts(nil)
	for _, mount := range mounts {
		points = append(points, mount.Mountpoint)
	}
	return points
}

// resolve follows symbolic links, as the system does for mount points and a backup for its sources.
func resolve(folder string) string {
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		return resolved
	}
	return folder
}

// below returns a path relative to a folder, and whether it is the folder or lies inside it.
func below(folder, path string) (string, bool) {
	rest, err := filepath.Rel(folder, path)
	return filepath.ToSlash(rest), err == nil && filepath.IsLocal(rest)
}

// mountsOf picks the mount points that are inside a folder, and the one that it is on.
func mountsOf(folder string, mounted []string) (points []string) {
	if folder == "" { // A stream.
		return nil
	}
	folder = resolve(folder)
	holder := ""
	for _, point := range mounted {
		if _, holds := below(point, folder); holds && len(point) > len(holder) {
			holder = point
		} else if rest, isInside := below(folder, point); isInside && rest != "." {
			points = append(points, point)
		}
	}
	if filepath.Dir(holder) != holder && holder != "" { // The root is always there.
		points = append(points, holder)
	}
	slices.Sort(points)
	return slices.Compact(points)
}

// A disk is a mount point, with the files that are gone from it.
type disk struct {
	mount string
	path  string // In the earlier snapshot.
	gone  int64
	// unmounted says that nothing is mounted there now.
	unmounted bool
}

// disksOf returns the disks that the last backup saw inside a source, and the one that it
// was on if that is gone.
func (e *examination) disksOf(before backup.Origin) (disks []disk) {
	if len(e.mounted) == 0 { // They cannot be listed.
		return nil
	}
	for _, mount := range api.Strings(e.Folder(keeping.FolderOf(before)).Mounts) {
		d := disk{mount: mount, path: before.Path, unmounted: !slices.Contains(e.mounted, mount)}
		if rest, isInside := below(resolve(before.OnDisk), mount); isInside {
			d.path = path.Join(before.Path, rest)
		}
		if d.unmounted || d.path != before.Path {
			disks = append(disks, d)
		}
	}
	return disks
}

// loss returns what has happened to a disk, or the zero Reason for nothing to speak of.
func (d disk) loss(ctx context.Context, source backup.Origin, old *backup.Snapshot) (api.Reason, error) {
	switch {
	case d.gone == 0:
		return api.Reason{}, nil
	case d.path == source.Path && 2*d.gone <= source.Files:
		// The folder itself is on this disk. Processes can see different mounts above a folder, so this
		// counts as a loss only if most of the files are gone.
		return api.Reason{}, nil
	case d.unmounted:
		return api.Reason{Code: api.ReasonDiskUnmounted, Path: api.Text(d.mount), Count: d.gone}, nil
	case !d.wasFolder(ctx, old):
		return api.Reason{}, nil
	}
	// If none of its files is left, another disk has probably been mounted in its place.
	var had int64
	for entry, err := range old.Walk(ctx, d.path) {
		if !entry.Mode.IsDir() {
			had++
		}
		if err != nil || had > d.gone {
			return api.Reason{}, err
		}
	}
	return api.Reason{Code: api.ReasonSuddenChange, Path: api.Text(d.mount), Count: d.gone, Total: d.gone}, nil
}

// wasFolder tells a disk from a single file that was mounted.
func (d disk) wasFolder(ctx context.Context, old *backup.Snapshot) bool {
	entry, err := old.Stat(ctx, d.path)
	return err != nil || entry.Mode.IsDir() // Walking it reports the error.
}

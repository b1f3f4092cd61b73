package lossguard

import (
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

// below returns the way from a folder to a path, if that is the folder or lies inside it.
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

// unmounted returns the disks that the last backup of a source saw, and that are gone now.
func (e *examination) unmounted(before backup.Origin) (disks []disk) {
	if len(e.mounted) == 0 {
		return nil
	}
	for _, mount := range api.Strings(e.Folder(keeping.FolderOf(before)).Mounts) {
		if slices.Contains(e.mounted, mount) {
			continue
		}
		d := disk{mount: mount, path: before.Path}
		if rest, isInside := below(resolve(before.OnDisk), mount); isInside {
			d.path = path.Join(before.Path, rest)
		}
		disks = append(disks, d)
	}
	return disks
}

//go:build life

package life

import (
	"path/filepath"
	"slices"
	"syscall"

	"kith/app/api"
	"kith/internal/must"
)

// archive is the one file on a disk that is mounted below a folder.
const archive = "disk/archive"

// unmountedSource has a disk below a folder go missing. The person still wants its
// files, until they accept that it is gone.
func unmountedSource(w *world, owner *machine) {
	f := pick(w, owner.person.folders)
	if f.care != configured {
		return
	}
	w.gathering()
	w.backUpWithDisk(owner, f)
	surveyed := w.survey(owner)

	w.play("the disk below %s is unmounted", f)
	files := f.filesAt(w.clock.Now())
	files[archive] = file{content: files[archive].content, unreadable: true}
	f.record(w.clock.Now(), files)
	w.workAndBackUp(owner)
	w.quietDays(w.between(1, 20))
	ordinaryDays(w, owner)
	hasArchive := func(s api.Snapshot) bool {
		_, saved := readable(f.filesAt(s.Time))[archive]
		return f.isIn(s) && saved
	}
	if slices.ContainsFunc(surveyed, hasArchive) && !slices.ContainsFunc(owner.snapshots(), hasArchive) {
		w.broken("no snapshot of %s has the files of its disk any more", f)
	}
	if w.t.Failed() {
		return
	}

	w.play("%s accepts that the disk is gone", owner)
	files = f.filesAt(w.clock.Now())
	delete(files, archive)
	f.record(w.clock.Now(), files)
	owner.run("accept", f.path)
	w.workAndBackUp(owner)
	w.checkPromise(owner)
}

// backUpWithDisk has a disk mounted below a folder for the length of one backup.
func (w *world) backUpWithDisk(owner *machine, f *folder) {
	mountPoint := filepath.Join(f.path, filepath.Dir(archive))
	w.makeFolder(mountPoint)
	must.Pass(w.t, syscall.Mount("tmpfs", mountPoint, "tmpfs", 0, ""))
	defer func() { must.Pass(w.t, syscall.Unmount(mountPoint, syscall.MNT_DETACH)) }()
	w.change(f, func(files map[string]file) { files[archive] = w.newFile(bigSize) })
	w.backUp(owner)
	w.settle()
}

package restore

import (
	"fmt"

	"kith/backup/internal/disk"
	"kith/internal/fault"
)

// syncVolume is a variable so that tests can watch it and make it fail.
var syncVolume = (*disk.Folder).SyncVolume

// volumes has an open folder on each file system that a restore writes to. One sync of
// each at the end costs far less than one of every file.
type volumes map[uint64]*disk.Folder

// trackVolume notes a folder's file system. It must come before the writes, since a sync
// reports only the failures since then.
func (r *restorer) trackVolume(f *targetFolder) {
	if r.options.DryRun || f.err != nil || r.volumes[f.volume] != nil {
		return
	}
	folder, err := f.Folder.Folder(".")
	if err != nil {
		f.err = err
		return
	}
	r.volumes[f.volume] = folder
}

func (v volumes) sync() error {
	for _, folder := range v {
		if err := syncVolume(folder); disk.Full(err) {
			return fullError(err)
		} else if err != nil && !disk.NotAllowed(err) {
			return fault.Mark(fault.TargetUnsynced, fmt.Errorf("the target's disk may not have stored the files: check it, and restore into a new folder: %w", err))
		}
	}
	return nil
}

func (v volumes) close() {
	for _, folder := range v {
		folder.Close()
	}
}

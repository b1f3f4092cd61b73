package device

import (
	"context"
	"slices"

	"kith/app/api"
	"kith/app/internal/lossguard"
	"kith/backup"
)

// warnOfLosses repeats at each backup the warnings that the user has not accepted yet, as the first
// may go unread.
func (j *backupJob) warnOfLosses() {
	for _, reason := range j.result.Reasons {
		if slices.Contains(acceptable, reason.Code) && reason.Code != api.ReasonFolderUnrestored { // That is a failed folder.
			j.report.warn(reason)
		}
	}
}

// omitted lists the paths that a backup could not read, and reports whether the list is complete. A
// configured folder that was backed up by path with extra excludes counts too, so that this partial
// snapshot does not make retention drop the folder's last full one.
func (j *backupJob) omitted(options backup.SaveOptions, saved backup.Saved) (paths []string, inFull bool) {
	for _, problem := range saved.Skipped.List {
		paths = append(paths, problem.Path)
	}
	narrowed := len(j.req.Paths) > 0 && (len(j.req.Exclude) > 0 || j.req.OneFileSystem)
	for _, folder := range j.settings().Folders {
		if narrowed && slices.Contains(options.Paths, folder.Path) {
			paths = append(paths, folder.Path)
		}
	}
	return paths, len(saved.Skipped.List) == saved.Skipped.Count
}

// checkForLoss has the loss guard examine a new snapshot, and adds each new loss to the journal.
func (j *backupJob) checkForLoss(ctx context.Context, made lossguard.Backup) {
	j.deciding.Lock()
	defer j.deciding.Unlock()
	known := j.journal.Read().Guard.Holds
	state, _, _ := j.retainer.examine(ctx, &made) // If it fails, retention examines the snapshot first.
	for _, hold := range state.Holds {
		if !slices.ContainsFunc(known, func(h lossguard.Hold) bool {
			return h.Loss.Snapshot == hold.Loss.Snapshot && h.Loss.Path == hold.Loss.Path
		}) {
			j.journal.note(api.Happening{Kind: "backup", Failed: true, Cause: &hold.Loss})
		}
	}
}

package device

import (
	"context"
	"slices"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
)

// A backup that is larger than the private space reads only as fast as the hosts take its
// chunks, which can be for days. Chunks with no snapshot restore nothing, so such a backup is
// made in parts. Each part is a snapshot that leaves out the new files which it did not come
// to, and counts them as skipped. The next part finds the others unchanged.

// The first part reads each source for firstPart, and each next one for twice as long, up to lastPart.
const firstPart, lastPart = 30 * time.Second, 2 * time.Hour

// A partTimer gives each source the same time, so that a small folder does not wait for a large one.
type partTimer struct {
	length time.Duration

	mu        sync.Mutex
	began     map[string]time.Time
	postponed int64
}

// isOver is asked for each new file that is to be read at the network's pace. It reports
// whether the source has had its time, and then counts the file as postponed.
func (p *partTimer) isOver(source string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	began, reading := p.began[source]
	if !reading {
		p.began[source] = time.Now()
	}
	if !reading || time.Since(began) < p.length {
		return false
	}
	p.postponed++
	return true
}

func (j *backupJob) recordPart(run *space.Run, contents catalog.Contents, saved backup.Saved, added, postponed int64) error {
	contents.Skipped = int64(saved.Skipped.Count) + postponed
	id, err := j.addSnapshot(run, contents, saved)
	if err != nil {
		return err
	}
	// If this is lost, the part passes for a backup that could not read some files.
	j.journal.remember(func(c *journal.Contents) {
		if c.Parts == nil {
			c.Parts = map[string]int64{}
		}
		c.Parts[id.String()] = postponed
	})
	j.result.AddedBytes += added
	j.result.ReadFiles += saved.ReadFiles
	j.result.ReadBytes += saved.ReadBytes
	j.madePart = true
	j.saved.saveOrWarn(j.report) // The machine may be lost before the backup ends.
	return nil
}

// sendParts gets the parts so far off the machine before the next is begun.
func (j *backupJob) sendParts(ctx context.Context) error {
	j.partLength = min(2*j.partLength, lastPart)
	return j.pass.Finish(ctx)
}

// withFoldersDue adds the folders that have fallen due during a long backup, unless they have failed in it.
func (j *backupJob) withFoldersDue(folders []settings.Folder) []settings.Folder {
	due, _, _ := j.folders.Due(nil) // If that cannot be told, they wait for the end.
	for _, f := range due {
		failed := slices.ContainsFunc(j.result.FailedFolders, func(p api.Problem) bool { return string(p.Path) == f.Path })
		if !failed && !slices.Contains(pathsOf(folders), f.Path) {
			folders = append(folders, f)
		}
	}
	return folders
}

// forgetParts forgets each part whose sources all have a later snapshot that is no part, once
// every chunk has its copies. Until then, a part may be all that the hosts can give back.
func (j *backupJob) forgetParts(ctx context.Context) {
	parts := j.journal.Read().Parts
	if len(parts) == 0 {
		return
	}
	j.pass.Commit(ctx)
	if census, err := j.node.Census(); err != nil || !census.Safe() || census.Elsewhere == 0 {
		return
	}
	forgot, err := j.dropFinishedParts(parts)
	if err != nil && ctx.Err() == nil {
		j.report.warn(api.Reason{Code: api.ReasonNotForgotten, Cause: cause.Of(err)})
	}
	if forgot {
		j.freeUnneeded(ctx)
	}
}

func (j *backupJob) dropFinishedParts(parts map[string]int64) (forgot bool, err error) {
	j.deciding.Lock()
	defer j.deciding.Unlock()
	history, err := j.history.local()
	if err != nil {
		return false, err
	}
	kept := keptBy(history, j.keys.ID())
	var finished []catalog.Snapshot
	unfinished := map[string]int64{}
	for i, part := range kept {
		postponed := parts[part.ID.String()]
		lacksSuccessor := func(source []byte) bool {
			return !slices.ContainsFunc(kept[i+1:], func(s catalog.Snapshot) bool {
				// One that could read less than the part may lack a file that the part has.
				return parts[s.ID.String()] == 0 && covers(s, string(source)) && s.Skipped <= part.Skipped-postponed
			})
		}
		switch {
		case postponed == 0:
		case slices.ContainsFunc(part.Paths, lacksSuccessor):
			unfinished[part.ID.String()] = postponed
		default:
			finished = append(finished, part)
		}
	}
	if err := j.releaser.drop(finished); err != nil {
		return false, err
	}
	j.journal.remember(func(c *journal.Contents) { c.Parts = unfinished })
	return len(finished) > 0, nil
}

package device

import (
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/crypto"
)

// groups puts together the folders that have the same schedule and retention. Each
// group is one snapshot, so that with the defaults "latest" is everything.
func groups(folders []settings.Folder) (all [][]settings.Folder) {
	for _, f := range folders {
		i := slices.IndexFunc(all, func(group []settings.Folder) bool {
			return group[0].Schedule.Text == f.Schedule.Text && group[0].Kept() == f.Kept()
		})
		if i < 0 {
			i = len(all)
			all = append(all, nil)
		}
		all[i] = append(all[i], f)
	}
	// The groups stay in the user's order, since the first gets the first use of scarce room.
	for _, group := range all {
		slices.SortFunc(group, func(a, b settings.Folder) int { return strings.Compare(a.Path, b.Path) })
	}
	return all
}

func pathsOf(folders []settings.Folder) (paths []string) {
	for _, f := range folders {
		paths = append(paths, f.Path)
	}
	return paths
}

// Folders says when the configured folders were and will be backed up.
type Folders struct {
	keys     *crypto.Device
	settings func() *settings.Settings

	journal   *recorder
	history   *histories
	saved     *savedSettings
	inherited *inheritedFolders
}

// List lists the configured folders, with when each was and will be backed up.
func (f *Folders) List() ([]api.Folder, error) {
	history, err := f.history.local()
	if err != nil {
		return nil, err
	}
	inherited, err := f.saved.inherited()
	if err != nil {
		return nil, err
	}
	holds, err := f.inherited.holds()
	if err != nil {
		return nil, err
	}
	now, configured := time.Now(), f.settings().Folders
	firstSeen := map[string]time.Time{}
	f.journal.remember(func(c *journal.Contents) {
		for _, folder := range configured {
			firstSeen[folder.Path] = c.FirstSeen[folder.Path]
			if firstSeen[folder.Path].IsZero() {
				firstSeen[folder.Path] = now
			}
		}
		c.FirstSeen = firstSeen
	})
	folders, failures := DescribeFolders(configured), f.journal.Read().Failures
	parts := f.journal.Read().Parts
	for i, folder := range configured {
		folders[i].Failure, folders[i].FailureCode = failures[folder.Path].Message, failures[folder.Path].Code
		folders[i].FailureCause = failureCause(failures[folder.Path])
		// A forgotten snapshot counts for the schedule, or forgetting it would bring on
		// another at once. It does not count as a backup.
		var lastRun time.Time
		since := firstSeen[folder.Path]
		for _, s := range history.Snapshots {
			// A part of a long backup does not count, so one that was cut off goes on at once.
			own := s.Device == f.keys.ID() && covers(s, folder.Path) && parts[s.ID.String()] == 0
			if own {
				lastRun = s.Time()
			}
			// The snapshot that an inherited folder was restored from is its last backup until it has another.
			restored := inherited.At(folder.Path) != nil && inherited.At(folder.Path).Restored == s.ID && slices.Contains(s.Keepers, f.keys.ID())
			if own && !s.Forgotten() || restored {
				folders[i].LastBackup, since = s.Time(), s.Time()
			}
		}
		if why, held := holds[folder.Path]; held {
			folders[i].Held = wording.Filled(why)
			continue
		}
		folders[i].NextBackup, folders[i].Overdue = folder.Schedule.Next(lastRun, now), folder.Schedule.Overdue(since, now)
	}
	return folders, nil
}

// DescribeFolders is List for a home that is not set up yet.
func DescribeFolders(configured []settings.Folder) []api.Folder {
	folders := make([]api.Folder, len(configured))
	for i, f := range configured {
		folders[i] = f.Options
		folders[i].Keep = f.Kept()
		// In JSON, no pattern is an empty list and not null.
		folders[i].Exclude = append([]string{}, f.Options.Exclude...)
		folders[i].ExcludeFiles = append([]api.Text{}, f.Options.ExcludeFiles...)
	}
	return folders
}

// Due returns the folders to back up now, in whole groups, and when the next of
// the others is due. held says until when a folder that has just failed is left alone.
func (f *Folders) Due(held map[string]time.Time) (due []settings.Folder, next time.Time, err error) {
	folders, err := f.List()
	times, now := map[string]time.Time{}, time.Now()
	waiting := map[string]bool{}
	for _, folder := range folders {
		waiting[string(folder.Path)] = folder.Held != nil
		if path, at := string(folder.Path), folder.NextBackup; !at.IsZero() {
			if held[path].After(at) {
				at = held[path]
			}
			times[path] = at
		}
	}
	for _, group := range groups(f.settings().Folders) {
		group = slices.DeleteFunc(group, func(folder settings.Folder) bool { return waiting[folder.Path] })
		isDue := false
		for _, folder := range group {
			switch at, scheduled := times[folder.Path]; {
			case !scheduled:
			case !at.After(now):
				isDue = true
			case next.IsZero() || at.Before(next):
				next = at
			}
		}
		if isDue {
			due = append(due, group...)
		}
	}
	return due, next, err
}

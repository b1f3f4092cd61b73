package device

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/place"
	"kith/app/internal/saved"
	"kith/app/internal/settings"
	"kith/backup/catalog"
	"kith/crypto"
)

// An Editor changes the settings' file, and puts it into effect.
type Editor func(change func(settings.File) (settings.File, error)) error

// inheritedFolders holds back the backups of folders that are not restored yet, so that an empty or
// half-restored one never becomes the latest, and lets them go on afterwards.
type inheritedFolders struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	edit     Editor

	journal *recorder
	members *directory
	history *histories
	saved   *savedSettings
}

// unrestored returns a ReasonFolderUnrestored for each folder whose backups wait: those that
// were inherited, and the configured ones that the daemon is restoring into.
func (f *inheritedFolders) unrestored() (reasons []api.Reason, err error) {
	inherited, err := f.saved.inherited()
	if err != nil {
		return nil, err
	}
	jobs := slices.DeleteFunc(f.journal.Read().Restores, func(job journal.Restore) bool { return job.Ended || !job.Request.Everything })
	pending := &api.Reason{Code: api.ReasonRestorePending}
	for _, folder := range inherited {
		if !folder.Waits {
			continue
		}
		reason := api.Reason{Code: api.ReasonFolderUnrestored, Path: api.Text(folder.Path), Names: []api.Text{api.Text(f.members.nameOf(folder.From.Device))}}
		if slices.ContainsFunc(jobs, func(job journal.Restore) bool { return job.Request.Device == "" }) {
			reason.Cause = pending
		}
		reasons = append(reasons, reason)
	}
	for _, job := range jobs {
		for _, filling := range job.Result.Folders {
			path := filling.Target
			known := slices.ContainsFunc(reasons, func(r api.Reason) bool { return r.Path == path })
			if _, configured := f.configured(string(path)); configured && !known && !filling.Complete && !slices.Contains(job.GivenUp, path) {
				reasons = append(reasons, api.Reason{Code: api.ReasonFolderUnrestored, Path: path, Names: []api.Text{filling.Name}, Cause: pending})
			}
		}
	}
	return reasons, nil
}

// holds says, by path, why folders must not be backed up now.
func (f *inheritedFolders) holds() (map[string]api.Reason, error) {
	holds := map[string]api.Reason{}
	for _, folder := range f.settings().Folders {
		// Without its first command, a folder has only what that left last time, such as an old dump.
		if folder.Options.CommandsOff && folder.Options.Before != "" {
			holds[folder.Path] = commandsOff(folder.Options)
		}
	}
	unrestored, err := f.unrestored()
	for _, reason := range unrestored {
		holds[string(reason.Path)] = reason
	}
	return holds, err
}

func commandsOff(folder api.Folder) api.Reason {
	return api.Reason{Code: api.ReasonCommandsOff, Path: folder.Path, Names: api.Texts([]string{folder.Before, folder.After})}
}

func (f *inheritedFolders) configured(path string) (api.Folder, bool) {
	for _, folder := range f.settings().Folders {
		if folder.Path == path {
			return folder.Options, true
		}
	}
	return api.Folder{}, false
}

// noteRestored ends the wait of the inherited folder at path, now that a snapshot of it is whole
// in target. From then on it is backed up there. It reports whether the folder had waited.
func (f *inheritedFolders) noteRestored(path, target string, from catalog.RecordID) (bool, error) {
	inherited, err := f.saved.inherited()
	if err != nil || !inherited.Waits(path) {
		return false, err
	}
	// The settings change first. A crash in between then leaves no empty folder to be backed up.
	if target != path {
		if err := f.move(path, target); err != nil {
			return false, err
		}
	}
	err = f.saved.update(func(inherited *saved.Inheritance) {
		if folder := inherited.At(path); folder != nil {
			folder.Path = target
			folder.Waits = false
			folder.Restored = from
		}
	})
	return err == nil, err
}

// move configures a folder at another path, and has the exclude files that were in it follow.
func (f *inheritedFolders) move(from, to string) error {
	history, err := f.history.local()
	if err != nil {
		return err
	}
	// A folder that this device was backing up before it inherited one there has files of its own.
	stays := hasBackedUp(history, f.keys.ID(), from)
	_, targetIsConfigured := f.configured(to)
	return f.edit(func(file settings.File) (_ settings.File, err error) {
		for _, configured := range f.settings().Folders {
			folder := configured.Options
			if !stays {
				folder.ExcludeFiles = movedFiles(folder.ExcludeFiles, from, to)
			}
			switch {
			case err != nil:
			case configured.Path == from && !targetIsConfigured:
				file, err = file.PutFolder(saved.Moved(folder, to))
			case !slices.Equal(folder.ExcludeFiles, configured.Options.ExcludeFiles):
				file, err = file.PutFolder(folder)
			}
		}
		if _, configured := f.configured(from); configured && !stays && err == nil {
			return file.RemoveFolder(from)
		}
		return file, err
	})
}

func hasBackedUp(history catalog.History, device crypto.DeviceID, path string) bool {
	return slices.ContainsFunc(history.Snapshots, func(s catalog.Snapshot) bool { return s.Device == device && covers(s, path) })
}

func movedFiles(paths []api.Text, from, to string) (moved []api.Text) {
	for _, path := range paths {
		if names, inside := place.Below(from, string(path)); inside && exists(place.Join(to, names...)) {
			path = api.Text(place.Join(to, names...))
		}
		moved = append(moved, path)
	}
	return moved
}

// giveUp ends a folder's wait without a restore. One that has files here is backed up as it is from
// now on. Any other is no longer configured, and keeps its old snapshots.
func (f *inheritedFolders) giveUp(path string) error {
	if _, configured := f.configured(path); configured && isEmptyOrMissing(path) {
		if err := f.edit(func(file settings.File) (settings.File, error) { return file.RemoveFolder(path) }); err != nil {
			return err
		}
	}
	_, configured := f.configured(path)
	err := f.journal.Update(func(c *journal.Contents) {
		for i := range c.Restores {
			c.Restores[i].GivenUp = append(c.Restores[i].GivenUp, api.Text(path))
		}
		if !configured {
			c.Guard.Accept(path)
		}
	})
	if err != nil {
		return err
	}
	return f.saved.update(func(inherited *saved.Inheritance) {
		if folder := inherited.At(path); folder != nil {
			folder.Waits = false
		}
	})
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func isEmptyOrMissing(path string) bool {
	folder, err := os.Open(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer folder.Close()
	_, err = folder.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

// recoveryReminders returns what a status says of a recovery and of the kit, besides the folders that are held.
func (g gatherer) recoveryReminders() []api.Reason {
	reasons := restoreReminders(g.remembered.Restores, g.serving)
	for _, f := range g.configured {
		said := f.Held != nil && f.Held.Code == api.ReasonCommandsOff
		if f.CommandsOff && f.Before+f.After != "" && !said {
			reasons = append(reasons, commandsOff(f))
		}
	}
	for _, path := range kitsStillThere(g.remembered.Kits) {
		reasons = append(reasons, api.Reason{Code: api.ReasonKitLeftOut, Path: path})
	}
	return reasons
}

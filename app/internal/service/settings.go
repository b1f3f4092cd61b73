package service

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup/space"
	"kith/p2p"
)

// copiesKey looks like a setting, but lives in the roster.
const copiesKey = "copies"

// edit changes the settings' file and puts it into effect.
func (s *Service) edit(change func(settings.File) (settings.File, error)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	space.TendReserve(string(s.Home)) // This must work on a full disk, as a shorter undo_window frees space.
	file, err := settings.Read(s.Home.Path(settingsFile))
	if err == nil {
		file, err = change(file)
	}
	if err == nil {
		err = file.Write()
	}
	if err == nil {
		_, err = s.currentSettings()
	}
	return err
}

func (s *Service) listSettings() ([]api.Setting, error) {
	config, err := s.currentSettings()
	if err != nil {
		return nil, err
	}
	var all []api.Setting
	for _, line := range config.Lines() {
		all = append(all, api.Setting(line))
	}
	if !device.IsSetUp(s.Home) {
		return all, nil
	}
	err = s.use(func(d *device.Device) error {
		all = append(all, api.Setting{Key: copiesKey, Value: strconv.Itoa(d.Node.Copies()), Help: "How many hosts keep each chunk. An admin sets it for the whole swarm."})
		return nil
	})
	return all, err
}

func (s *Service) set(ctx context.Context, setting api.Setting) (api.Setting, error) {
	if strings.EqualFold(setting.Key, copiesKey) {
		k, err := strconv.Atoi(strings.TrimSpace(setting.Value))
		if err != nil || k < 1 || k > p2p.MaxCopies {
			return setting, api.Errorf(api.BadRequest, "copies: %q is not a number from 1 to %d", setting.Value, p2p.MaxCopies)
		}
		return setting, s.use(func(d *device.Device) error { return d.Node.SetCopies(ctx, k) })
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	err := s.edit(func(f settings.File) (settings.File, error) { return f.Set(setting.Key, setting.Value) })
	if refused, ok := errors.AsType[settings.BadValue](err); ok {
		return setting, api.Errorf(api.BadRequest, "%w", refused)
	} else if err != nil {
		return setting, err
	}
	setting.Key, _ = settings.Key(setting.Key) // Set has accepted it.
	if err := s.reopenIfNeeded(); err != nil || !device.IsSetUp(s.Home) || !slices.Contains([]string{"name", "public", "listen", "announce"}, setting.Key) {
		return setting, err
	}
	return setting, s.use(func(d *device.Device) error { return d.Membership.Announce(ctx) })
}

func (s *Service) folders() (folders []api.Folder, err error) {
	if !device.IsSetUp(s.Home) {
		config, err := s.currentSettings()
		if err != nil {
			return nil, err
		}
		return device.DescribeFolders(config.Folders), nil
	}
	err = s.use(func(d *device.Device) (err error) {
		folders, err = d.Folders.List()
		return err
	})
	return folders, err
}

func (s *Service) putFolder(folder api.Folder) (api.Folder, error) {
	config, err := s.currentSettings()
	if err != nil {
		return folder, err
	}
	path := filepath.Clean(string(folder.Path))
	known := slices.ContainsFunc(config.Folders, func(f settings.Folder) bool { return f.Path == path })
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && !known && folder.Before == "" {
		return folder, wording.Error(api.Failed, api.Reason{Code: api.ReasonNoSuchFolder, Path: api.Text(path)})
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	err = s.edit(func(f settings.File) (settings.File, error) { return f.PutFolder(folder) })
	if refused, ok := errors.AsType[settings.BadValue](err); ok {
		return folder, api.Errorf(api.BadRequest, "%w", refused)
	} else if err != nil {
		return folder, err
	}
	folders, err := s.folders()
	if i := slices.IndexFunc(folders, func(f api.Folder) bool { return string(f.Path) == path }); i >= 0 {
		folder = folders[i]
	}
	return folder, err
}

func (s *Service) removeFolder(folder api.Folder) (api.Folder, error) {
	s.editing.Lock()
	defer s.editing.Unlock()
	return folder, s.edit(func(f settings.File) (settings.File, error) { return f.RemoveFolder(string(folder.Path)) })
}

package device

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/keeping"
	"kith/app/internal/place"
	"kith/app/internal/saved"
	"kith/app/internal/settings"
	"kith/backup"
	"kith/backup/catalog"
	"kith/internal/backupext"
	"kith/p2p"
)

// stillInUse is how long before a device's last backup a folder must have had one, to be taken for
// a configured folder if the device saved no settings.
const stillInUse = 35 * 24 * time.Hour

// inheriting is the passing of one device's folders to this one.
type inheriting struct {
	*Replacer
	old       p2p.Member
	theirs    saved.Settings
	guessed   bool
	catalog   catalog.History
	snapshots []catalog.Snapshot // Those of the old device, oldest first.
	report    Reporter
}

// inherit takes over the folders of a device, and reports whether it had to guess them.
func (r *Replacer) inherit(ctx context.Context, old p2p.Member, report Reporter) (guessed bool, err error) {
	h := inheriting{Replacer: r, old: old, report: report}
	if h.catalog, err = r.history.local(); err != nil {
		return false, err
	}
	theirs, found, err := r.saved.of(old.Device)
	if err != nil {
		return false, err
	}
	h.theirs, h.guessed, h.snapshots = theirs, !found, madeOrKeptBy(h.catalog, old.Device)
	if h.guessed {
		h.theirs.Folders = h.guessFolders(ctx)
	}
	// The folders are recorded as waiting before they are configured, so that no schedule comes between.
	var fresh []string
	if err := r.saved.update(func(own *saved.Inheritance) { fresh = h.addTo(own) }); err != nil {
		return false, err
	}
	if err := h.configure(fresh); err != nil {
		return false, err
	}
	r.saved.saveOrWarn(report)
	return h.guessed && len(h.snapshots) > 0, nil
}

// addTo adds the old device's folders to an inheritance, and returns the paths of those that are new to it.
func (h inheriting) addTo(own *saved.Inheritance) (fresh []string) {
	add := func(from saved.Source, machine place.Machine) *saved.Inherited {
		if known := own.Find(from); known != nil {
			return known
		}
		path := h.saved.here.Map(machine, from.Path)
		// Two folders must not become one, as when two devices are replaced that each had a Documents.
		for own.At(path) != nil {
			path = fmt.Sprintf("%s (%s)", path, asFileName(h.old.Name))
		}
		*own = append(*own, saved.Inherited{From: from, Path: path, Guessed: h.guessed})
		fresh = append(fresh, path)
		return &(*own)[len(*own)-1]
	}
	oldMachine := h.saved.machineOf(h.old.Device, h.catalog)
	for _, folder := range h.theirs.Folders {
		add(saved.Source{Device: h.old.Device, Path: folder.Path}, oldMachine)
	}
	configured := slices.Clone(fresh)
	for _, s := range h.snapshots {
		for _, path := range s.Paths {
			source := saved.Source{Device: s.Device, Path: string(path)}
			if !place.IsWhole(source.Path) { // A stream has no place.
				continue
			}
			folder := own.Find(source)
			if folder == nil {
				folder = add(saved.Source{Device: h.old.Device, Path: h.theirs.Inherited.PathNow(s, source.Path)}, oldMachine)
			}
			if folder.From != source && !slices.Contains(folder.Earlier, source) {
				folder.Earlier = append(folder.Earlier, source)
			}
			if before := h.theirs.Inherited.Find(source); before != nil && before.Guessed {
				folder.Guessed = true
			}
			// A configured folder waits even if its snapshots are forgotten, since ransomware may have done that.
			wanted := !s.Forgotten() || slices.Contains(configured, folder.Path)
			folder.Waits = folder.Waits || wanted && slices.Contains(fresh, folder.Path)
		}
	}
	return fresh
}

// configure adds the old device's folders to the settings. It leaves alone those that the user has dealt
// with since an earlier replacement. One that this device backs up already keeps its options, but stays unshared if it was.
func (h inheriting) configure(fresh []string) error {
	own, err := h.saved.inherited()
	if err != nil {
		return err
	}
	return h.inherited.edit(func(file settings.File) (settings.File, error) {
		for _, theirs := range h.theirs.Folders {
			inherited := own.Find(saved.Source{Device: h.old.Device, Path: theirs.Path})
			local, known := h.inherited.configured(inherited.Path)
			if !slices.Contains(fresh, inherited.Path) && (known || !inherited.Waits) {
				continue
			}
			folder := h.localFolder(theirs, inherited.Path)
			unshared := folder.Unshared || local.Unshared
			if known && hasBackedUp(h.catalog, h.keys.ID(), inherited.Path) {
				folder = local
			}
			folder.Unshared = unshared
			next, err := file.PutFolder(folder)
			if err != nil {
				h.report.warn(api.Reason{Code: api.ReasonFolderNotTakenOver, Path: api.Text(inherited.Path), Cause: cause.Of(err)})
				continue
			}
			file = next
		}
		return file, nil
	})
}

// localFolder returns one of the old device's folders as this one is to have it, at path.
func (h inheriting) localFolder(theirs saved.Folder, path string) api.Folder {
	folder, unknown := theirs.Configured()
	if len(unknown) > 0 {
		h.report.warn(api.Reason{Code: api.ReasonOptionsUnknown, Path: api.Text(path), Names: api.Texts(unknown)})
	}
	// Whoever had the old machine could have put anything in the commands, and they were written for it.
	folder.CommandsOff = folder.Before != "" || folder.After != ""

	// An exclude file that is not here, and will not be restored, gives way to the patterns that it held.
	var files []api.Text
	var patterns []string
	for _, file := range api.Strings(folder.ExcludeFiles) {
		local := h.saved.here.Map(h.theirs.Machine, file)
		comesBack := slices.ContainsFunc(h.theirs.Folders, func(f saved.Folder) bool {
			_, inside := place.Below(f.Path, file)
			return inside
		})
		if comesBack || exists(local) {
			files = append(files, api.Text(local))
		} else {
			patterns = append(patterns, theirs.Patterns[file]...)
		}
	}
	folder.ExcludeFiles = files
	folder.Exclude = append(patterns, folder.Exclude...)
	return saved.Moved(folder, path)
}

// guessFolders makes up the folders of a device that saved no settings, from its recent snapshots.
func (h inheriting) guessFolders(ctx context.Context) (folders []saved.Folder) {
	kept := keptBy(h.catalog, h.old.Device)
	source := h.node.Source(nil)
	for _, s := range slices.Backward(kept) {
		for _, path := range api.Strings(api.Texts(s.Paths)) {
			known := slices.ContainsFunc(folders, func(f saved.Folder) bool { return f.Path == path })
			if known || !place.IsWhole(path) || s.Device != h.old.Device || kept[len(kept)-1].Time().Sub(s.Time()) > stillInUse {
				continue
			}
			folders = append(folders, saved.NewFolder(api.Folder{Path: api.Text(path), Unshared: mayBeUnshared(ctx, source, s, path)}, nil))
		}
	}
	slices.SortFunc(folders, func(a, b saved.Folder) int { return cmp.Compare(a.Path, b.Path) })
	return folders
}

// mayBeUnshared reports whether a snapshot has a folder's files under the owner's own secret. If that
// cannot be read, it says yes: to share what was private is worse than to send it again.
func mayBeUnshared(ctx context.Context, source backup.Source, s catalog.Snapshot, folder string) bool {
	tree, err := open(ctx, source, s)
	if err != nil {
		return true
	}
	origin, _ := originOf(tree, folder)
	if top, err := tree.Stat(ctx, origin.Path); err != nil || !top.Mode.IsDir() {
		return err != nil || backupext.Unshared(top)
	}
	unshared := false
	for entry, err := range tree.Walk(ctx, origin.Path) {
		if err != nil {
			return true
		}
		if entry.Mode.IsRegular() {
			if !backupext.Unshared(entry) {
				return false
			}
			unshared = true
		}
	}
	return unshared
}

// originOf finds the source that a snapshot's record calls folder.
func originOf(tree *backup.Snapshot, folder string) (backup.Origin, bool) {
	for _, origin := range tree.Origins() {
		if keeping.FolderOf(origin) == folder {
			return origin, true
		}
	}
	return backup.Origin{}, false
}

// asFileName makes a device's name into one that every disk can hold.
func asFileName(name string) string {
	plain := strings.Map(func(r rune) rune {
		if r < ' ' || strings.ContainsRune(`/\:*?"<>|`, r) {
			return '_'
		}
		return r
	}, name)
	return cmp.Or(strings.Trim(plain, ". "), "device")
}

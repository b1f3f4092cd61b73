package device

import (
	"context"
	"os"
	"slices"
	"strings"

	"kith/app/internal/place"
	"kith/backup/catalog"
	"kith/internal/backupext"
)

// extensionFor returns the options that give a folder of any machine to the user of this one.
func (j *restoreJob) extensionFor(ctx context.Context, from *restoreSources, v version, history catalog.History) backupext.Restore {
	here, there := j.saved.here, j.saved.machineOf(v.snapshot.Device, history)
	otherSystem := there.System != here.System
	if there.System == "" { // It saved no settings, so only its paths tell.
		fromMac := strings.HasPrefix(v.path, "/Users/")
		otherSystem = place.IsWindows(v.path) != (here.System == "windows") || fromMac && here.System != "darwin"
		there.UID = ownerInHome(ctx, from, v, there.Home)
	}
	return backupext.Restore{OtherSystem: otherSystem, Owner: newOwners(there.UID), SpareSince: j.since}
}

// ownerInHome returns who owned a folder that lay in its user's home, and so who that user was. It returns root for any other.
func ownerInHome(ctx context.Context, from *restoreSources, v version, home string) uint32 {
	if _, inHome := place.Below(home, v.path); !inHome {
		return 0
	}
	tree, err := from.open(ctx, v.snapshot)
	if err != nil {
		return 0 // The restore meets the same error.
	}
	origin, _ := originOf(tree, v.path)
	top, _ := tree.Stat(ctx, origin.Path)
	return top.UID
}

// newOwners returns who gets each restored file. The files of the user who made the backup go to the one
// who restores it. So do all others unless that is root, who can give them back to their own owners.
func newOwners(oldUser uint32) func(uid, gid uint32) (uint32, uint32) {
	user, group := uint32(max(os.Geteuid(), 0)), uint32(max(os.Getegid(), 0))
	groups, _ := os.Getgroups() // Without them, all files get the user's own group.
	return func(uid, gid uint32) (uint32, uint32) {
		switch {
		case user == 0 && (uid != oldUser || oldUser == 0):
			return uid, gid
		case uid == user && slices.Contains(groups, int(gid)):
			return uid, gid
		}
		return user, group
	}
}

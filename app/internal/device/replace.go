package device

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// A Replacer puts this device in the place of another of its owner's.
type Replacer struct {
	keys *crypto.Device
	node *p2p.Node

	members    *directory
	history    *histories
	saved      *savedSettings
	inherited  *inheritedFolders
	folders    *Folders
	membership *Membership
}

// ownDevices returns the owner's other devices.
func (r *Replacer) ownDevices() []p2p.Member {
	return slices.DeleteFunc(r.node.Members(), func(m p2p.Member) bool {
		return m.Owner != r.keys.Certificate().Owner || m.Device == r.keys.ID()
	})
}

// Devices lists the owner's other devices, the one that made the last backup first. It leaves out
// those that are gone and have left nothing to take over.
func (r *Replacer) Devices(ctx context.Context, _ api.None, _ Reporter) ([]api.OwnDevice, error) {
	history, _, err := r.history.current(ctx)
	if err != nil {
		return nil, err
	}
	lines, devices := r.saved.lineage(history, r.members.active()), []api.OwnDevice{}
	for _, m := range r.ownDevices() {
		kept := keptBy(history, m.Device)
		// A home that is given a new key leaves its old one behind, and keeps that one's snapshots.
		wasThisHome := m.Standing == p2p.Left && len(kept) > 0 && slices.Contains(kept[len(kept)-1].Keepers, r.keys.ID())
		if m.Standing != p2p.Active && (len(kept) == 0 || wasThisHome || lines.isReplaced(m.Device)) {
			continue
		}
		device := api.OwnDevice{Name: api.Text(m.Name), Device: m.Device.String(), Standing: standings[m.Standing], Online: m.Online,
			Snapshots: len(kept), Folders: []api.Text{}}
		for _, s := range lines.inherited[m.Device].WithPathsNow(kept) {
			device.LastBackup = s.Time()
			device.Folders = append(device.Folders, api.Texts(s.Paths)...)
		}
		slices.Sort(device.Folders)
		device.Folders = slices.Compact(device.Folders)
		devices = append(devices, device)
	}
	slices.SortStableFunc(devices, func(a, b api.OwnDevice) int { return b.LastBackup.Compare(a.LastBackup) })
	return devices, nil
}

// findOwn returns the one of the owner's other devices that a name or an ID stands for. A new machine often gets
// its predecessor's name, so among devices of one name it prefers those that are still active.
func (d *directory) findOwn(text api.Text) (p2p.Member, error) {
	wanted := strings.TrimSpace(string(text))
	var all []api.Text
	var byID, byName, active []p2p.Member
	for _, m := range d.node.Members() {
		if m.Owner != d.keys.Certificate().Owner || m.Device == d.keys.ID() {
			continue
		}
		all = append(all, api.Text(fmt.Sprintf("%s (%.8s)", m.Name, m.Device)))
		switch {
		case len(wanted) >= minDevicePrefix && strings.HasPrefix(m.Device.String(), strings.ToLower(wanted)):
			byID = append(byID, m)
		case fold(m.Name) != fold(wanted):
		case m.Standing == p2p.Active:
			active = append(active, m)
		default:
			byName = append(byName, m)
		}
	}
	for _, found := range [][]p2p.Member{byID, active, byName} {
		if len(found) == 1 {
			return found[0], nil
		} else if len(found) > 1 {
			break
		}
	}
	return p2p.Member{}, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNoOwnDevice, Path: api.Text(wanted), Names: all})
}

// Replace retires a device, and takes over its snapshots and its folders. The folders are not
// backed up until they are restored. Running it again finishes what was interrupted, and takes over
// what has turned up since.
func (r *Replacer) Replace(ctx context.Context, req api.ReplaceRequest, report Reporter) (api.ReplaceResult, error) {
	result := api.ReplaceResult{Folders: []api.Folder{}}
	if _, err := r.history.currentOrWarn(ctx, report); err != nil {
		return result, err
	}
	old, err := r.members.findOwn(req.Device)
	if err != nil {
		return result, err
	}
	result.Name, result.Device = api.Text(old.Name), old.Device.String()
	if _, _, err := r.saved.of(old.Device); err != nil { // As of a later release. Nothing has changed yet.
		return result, err
	}
	if old.Standing != p2p.Retired {
		// The user says that the machine is gone, so whatever only it held is lost with or without this. If it
		// turns up after all, a recovery on it brings that back.
		retirement := &removal{Membership: r.membership, member: old}
		if _, err := retirement.carryOut(ctx, api.MemberRequest{Phrase: req.Phrase, Force: true}); err != nil {
			return result, err
		}
		result.Costs = retirement.costs
	}
	// The user is waiting to restore, so copies that are lacking are left to the daemon or the next backup.
	result.Snapshots, err = r.membership.takeOver(ctx, old.Device, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		result.Guessed, err = r.inherit(ctx, old, report)
		pass.Commit(ctx)
		return err
	})
	if err != nil {
		return result, err
	}
	result.Folders, err = r.folders.List()
	return result, err
}

// isReplaced reports whether some device has inherited the folders of this one.
func (l lineage) isReplaced(device crypto.DeviceID) bool {
	for _, inheritance := range l.inherited {
		for _, folder := range inheritance {
			if folder.From.Device == device {
				return true
			}
		}
	}
	return false
}

// madeOrKeptBy returns a device's snapshots, those that are forgotten too.
func madeOrKeptBy(history catalog.History, device crypto.DeviceID) []catalog.Snapshot {
	return slices.DeleteFunc(slices.Clone(history.Snapshots), func(s catalog.Snapshot) bool {
		return s.Device != device && !slices.Contains(s.Keepers, device)
	})
}

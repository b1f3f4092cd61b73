package device

import (
	"fmt"
	"slices"
	"strings"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/crypto"
	"kith/p2p"
)

// A directory looks members up in the roster.
type directory struct {
	keys *crypto.Device
	node *p2p.Node
}

func (d *directory) namesOf(devices []crypto.DeviceID) []string {
	names := make([]string, len(devices))
	for i, device := range devices {
		names[i] = d.nameOf(device)
	}
	return names
}

// selfAndRetired lists the devices whose snapshots this one may forget: itself, and its owner's
// retired ones.
func (d *directory) selfAndRetired() []crypto.DeviceID { return append(d.retired(), d.keys.ID()) }

// retired lists the owner's retired devices. This one may forget and release on their behalf.
func (d *directory) retired() (devices []crypto.DeviceID) {
	for _, m := range d.node.Members() {
		if m.Standing == p2p.Retired && m.Owner == d.keys.Certificate().Owner {
			devices = append(devices, m.Device)
		}
	}
	return devices
}

func (d *directory) active() []p2p.Member {
	return slices.DeleteFunc(d.node.Members(), func(m p2p.Member) bool { return m.Standing != p2p.Active })
}

func (d *directory) nameOf(device crypto.DeviceID) string {
	for _, m := range d.node.Members() {
		if m.Device == device && m.Name != "" {
			return m.Name
		}
	}
	return fmt.Sprintf("%.8s", device)
}

// lookUp finds the member that a name or a device ID stands for, among those
// with one of the given standings, and reports whether it was by name.
func (d *directory) lookUp(text api.Text, among ...p2p.Standing) (member p2p.Member, byName bool, err error) {
	wanted := strings.TrimSpace(string(text))
	members := slices.DeleteFunc(d.node.Members(), func(m p2p.Member) bool { return !slices.Contains(among, m.Standing) })
	matching := func(match func(p2p.Member) bool) []p2p.Member {
		return slices.DeleteFunc(slices.Clone(members), func(m p2p.Member) bool { return !match(m) })
	}
	// An ID goes first, so that no member can take on another's ID as its name.
	found := matching(func(m p2p.Member) bool {
		return len(wanted) >= minDevicePrefix && strings.HasPrefix(m.Device.String(), strings.ToLower(wanted))
	})
	byName = len(found) == 0
	if byName {
		found = matching(func(m p2p.Member) bool { return strings.EqualFold(m.Name, wanted) })
	}
	// A recovered device often has the name of the one that it replaces.
	if len(found) > 1 {
		found = slices.DeleteFunc(found, func(m p2p.Member) bool { return m.Device == d.keys.ID() })
	}
	if slices.ContainsFunc(found, func(m p2p.Member) bool { return m.Standing != p2p.Retired }) {
		found = slices.DeleteFunc(found, func(m p2p.Member) bool { return m.Standing == p2p.Retired })
	}
	// Only a whole owner can be removed, so any of a removed owner's devices stands for all.
	if len(found) > 1 && !slices.ContainsFunc(found, func(m p2p.Member) bool { return m.Standing != p2p.Removed || m.Owner != found[0].Owner }) {
		found = found[:1]
	}
	switch {
	case len(found) == 0:
		return member, byName, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNoSuchMember, Names: []api.Text{api.Text(wanted)}})
	case len(found) > 1:
		return member, byName, wording.Error(api.Failed, api.Reason{Code: api.ReasonAmbiguousMember, Names: []api.Text{api.Text(wanted)}, Count: int64(len(found))})
	}
	return found[0], byName, nil
}

func (d *directory) online() (devices []crypto.DeviceID) {
	for _, m := range d.node.Members() {
		if m.Online {
			devices = append(devices, m.Device)
		}
	}
	return devices
}

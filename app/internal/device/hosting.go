package device

import (
	"maps"
	"slices"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// hasHosted reports whether the daemon has ever run here. Until it has, the device
// offers no space: the others would wait for a host that only runs from cron.
func hasHosted(remembered *recorder, public *space.Public) bool {
	if remembered.Read().Served {
		return true
	}
	usage, err := public.Usage() // The first release did not note that it served.
	return err != nil || usage.Chunks > 0
}

// Hosting looks after the public space.
type Hosting struct {
	home     home.Dir
	keys     *crypto.Device
	catalogs *catalog.Store
	public   *space.Public
	node     *p2p.Node

	members *directory
	history *histories

	healing healing
}

// claimsOfOthers returns how many bytes in the public space each other device claims,
// whether or not it is in this swarm.
func (h *Hosting) claimsOfOthers() (map[crypto.DeviceID]int64, error) {
	devices, err := h.catalogs.Devices()
	claims := map[crypto.DeviceID]int64{}
	for _, device := range devices {
		tally, err := h.public.Tally(device)
		if err != nil {
			return nil, err
		}
		if tally.Chunks > 0 && device != h.keys.ID() {
			claims[device] = tally.Bytes
		}
	}
	return claims, err
}

// CheckStrandsNobody refuses to let the device change swarms while it hosts backups for members of
// this one, who could then no longer recover from it. Two kinds of member do not count: one that
// left, as it fetched its data first, and one whose snapshots this device has taken over.
func (h *Hosting) CheckStrandsNobody() error {
	claims, err := h.claimsOfOthers()
	if err != nil {
		return err
	}
	history, err := h.history.local()
	if err != nil {
		return err
	}
	notTaken := func(s catalog.Snapshot) bool { return !slices.Contains(s.Keepers, h.keys.ID()) }
	stranded := map[crypto.DeviceID]int64{}
	for _, m := range h.node.Members() {
		takenOver := m.Owner == h.keys.Certificate().Owner && !slices.ContainsFunc(keptBy(history, m.Device), notTaken)
		if bytes, claimed := claims[m.Device]; claimed && m.Standing != p2p.Left && !takenOver {
			stranded[m.Device] = bytes
		}
	}
	if len(stranded) == 0 {
		return nil
	}
	refusal := api.Reason{Code: api.ReasonJoinStrands, Names: api.Texts(h.members.namesOf(slices.SortedFunc(maps.Keys(stranded), crypto.DeviceID.Compare)))}
	for _, bytes := range stranded {
		refusal.Bytes += bytes
	}
	return wording.Error(api.NeedForce, refusal)
}

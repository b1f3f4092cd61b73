package device

import (
	"maps"
	"slices"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// hasHosted reports whether the daemon has ever run here. Until it has, the device
// offers no space: the others would wait for a host that only runs from cron.
func (d *Device) hasHosted() bool {
	if d.serving || d.journal.Read().Served {
		return true
	}
	usage, err := d.public.Usage() // The first release did not note that it served.
	return err != nil || usage.Chunks > 0
}

// claimsOfOthers returns how many bytes in the public space each other device claims,
// whether or not it is in this swarm.
func (d *Device) claimsOfOthers() (map[crypto.DeviceID]int64, error) {
	devices, err := d.catalogs.Devices()
	claims := map[crypto.DeviceID]int64{}
	for _, device := range devices {
		tally, err := d.public.Tally(device)
		if err != nil {
			return nil, err
		}
		if tally.Chunks > 0 && device != d.keys.ID() {
			claims[device] = tally.Bytes
		}
	}
	return claims, err
}

// CheckStrandsNobody refuses to let the device change swarms while it keeps backups for
// members of this one, who could then no longer recover from it. Those that left took
// theirs along, and what this device has taken over goes with it.
func (d *Device) CheckStrandsNobody() error {
	claims, err := d.claimsOfOthers()
	if err != nil {
		return err
	}
	history, err := d.history()
	if err != nil {
		return err
	}
	notTaken := func(s catalog.Snapshot) bool { return !slices.Contains(s.Keepers, d.keys.ID()) }
	stranded := map[crypto.DeviceID]int64{}
	for _, m := range d.Node.Members() {
		takenOver := m.Owner == d.keys.Certificate().Owner && !slices.ContainsFunc(keptBy(history, m.Device), notTaken)
		if bytes, claimed := claims[m.Device]; claimed && m.Standing != p2p.Left && !takenOver {
			stranded[m.Device] = bytes
		}
	}
	if len(stranded) == 0 {
		return nil
	}
	refusal := api.Reason{Code: api.ReasonJoinStrands, Names: api.Texts(d.namesOf(slices.SortedFunc(maps.Keys(stranded), crypto.DeviceID.Compare)))}
	for _, bytes := range stranded {
		refusal.Bytes += bytes
	}
	return wording.Error(api.NeedForce, refusal)
}

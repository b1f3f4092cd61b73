package device

import (
	"bytes"
	"slices"
	"time"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/backup/catalog"
	"kith/backup/retention"
)

// applyPolicy applies a policy to each device's snapshots of each set of folders.
// Whatever the policy, a snapshot that has its copies does not give way to one that
// is still waiting for them.
func (d *Device) applyPolicy(keep api.Keep, snapshots []catalog.Snapshot) (dropped []catalog.Snapshot, kept []api.Snapshot, err error) {
	policy, err := settings.Policy(keep)
	if err != nil {
		return nil, nil, api.Errorf(api.BadRequest, "%w", err)
	}
	series := map[string][]int{}
	for i, s := range snapshots {
		series[seriesOf(s)] = append(series[seriesOf(s)], i)
	}
	reasons, marks := make([][]string, len(snapshots)), d.journal.Read()
	for _, members := range series {
		facts := make([]retention.Snapshot, len(members))
		for n, i := range members {
			facts[n] = retention.Snapshot{Time: snapshots[i].Time(), Complete: snapshots[i].Skipped == 0}
		}
		for n, why := range policy.Apply(facts, time.Now()) {
			reasons[members[n]] = why
		}
		for _, upTo := range []uint64{marks.Safe, marks.Copied} {
			for _, i := range slices.Backward(members) {
				if s := snapshots[i]; s.Number > 0 && s.Number <= upTo && s.Skipped == 0 {
					if len(reasons[i]) == 0 {
						reasons[i] = []string{"newest with copies"}
					}
					break
				}
			}
		}
	}
	for i, s := range snapshots {
		if len(reasons[i]) == 0 {
			dropped = append(dropped, s)
			continue
		}
		described := describe(s)
		described.Reasons = reasons[i]
		kept = append(kept, described)
	}
	return dropped, kept, nil
}

// seriesOf is the same for one device's snapshots of one set of folders.
func seriesOf(s catalog.Snapshot) string {
	return s.Device.String() + string(bytes.Join(s.Paths, []byte{0}))
}

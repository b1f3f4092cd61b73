package device

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/p2p"
)

// historyCache saves reading every record for each question.
type historyCache struct {
	sync.Mutex
	summaries []catalog.Summary
	retired   []crypto.DeviceID
	history   catalog.History
}

// histories reads the owner's catalogs, here and on the hosts.
type histories struct {
	keys     *crypto.Device
	catalogs *catalog.Store
	node     *p2p.Node

	members     *directory
	network     *connector
	retirements *retirements

	cache historyCache
}

// local is what the catalogs on this machine say. The caller must not change it.
func (h *histories) local() (_ catalog.History, err error) {
	devices := h.node.OwnDevices()
	summaries, retired := make([]catalog.Summary, len(devices)), h.members.retired()
	for i, device := range devices {
		if summaries[i], err = h.catalogs.Summary(device); err != nil {
			return catalog.History{}, err
		}
	}
	c := &h.cache
	c.Lock()
	defer c.Unlock()
	if !slices.Equal(summaries, c.summaries) || !slices.Equal(retired, c.retired) {
		history, err := h.catalogs.History(devices, retired)
		if err != nil || len(history.Incomplete) > 0 { // Not cached: repairing a record may leave the summary the same.
			return history, err
		}
		c.summaries, c.retired, c.history = summaries, retired, history
	}
	return c.history, nil
}

// current first catches up with the swarm, and asks the hosts if they could know
// more than this machine. silent are the hosts that may have snapshots which are not known here.
func (h *histories) current(ctx context.Context) (history catalog.History, silent []crypto.DeviceID, err error) {
	h.network.catchUp(ctx)
	history, err = h.local()
	complete := len(history.Snapshots) > 0 && len(history.Incomplete) == 0
	if err != nil || h.node.Alone() || complete && len(h.node.OwnDevices()) == 1 {
		return history, nil, err
	}
	answers := h.retirements.askForCatalogs(ctx)
	if history, err = h.local(); err == nil {
		err = ctx.Err()
	}
	// Another device's last backup may have reached just one host, so any that is silent may hide it.
	closed := h.retirements.closed()
	mayHaveMore := func(device crypto.DeviceID) bool {
		known := device == h.keys.ID() || slices.Contains(answers.Heard, device) || slices.Contains(closed, device)
		return !known || slices.Contains(history.Incomplete, device)
	}
	if slices.ContainsFunc(h.node.OwnDevices(), mayHaveMore) {
		silent = answers.Silent
	}
	return history, silent, err
}

// currentOrWarn is like current, but warns the user of silent hosts and of missing records.
func (h *histories) currentOrWarn(ctx context.Context, report Reporter) (catalog.History, error) {
	history, silent, err := h.current(ctx)
	if err == nil {
		h.warnOfGaps(history, silent, report)
	}
	return history, err
}

func (h *histories) warnOfGaps(history catalog.History, silent []crypto.DeviceID, report Reporter) {
	if len(silent) > 0 {
		report.warn(api.Reason{Code: api.ReasonHostsSilent, Names: api.Texts(h.members.namesOf(silent))})
	}
	if gaps := h.withGaps(history); len(gaps) > 0 {
		report.warn(api.Reason{Code: api.ReasonCatalogDamaged, Names: api.Texts(h.members.namesOf(gaps))})
	}
}

// withGaps returns the owner's other devices from whose catalogs a record is missing. A gap in this
// device's own catalog is reported by the verdict.
func (h *histories) withGaps(history catalog.History) []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(history.Incomplete), func(device crypto.DeviceID) bool { return device == h.keys.ID() })
}

func live(h catalog.History) []catalog.Snapshot {
	return slices.DeleteFunc(slices.Clone(h.Snapshots), catalog.Snapshot.Forgotten)
}

func forgotten(h catalog.History) []catalog.Snapshot {
	return slices.DeleteFunc(slices.Clone(h.Snapshots), func(s catalog.Snapshot) bool { return !s.Forgotten() })
}

// keptBy returns the snapshots that any of the devices keeps.
func keptBy(h catalog.History, devices ...crypto.DeviceID) []catalog.Snapshot {
	return slices.DeleteFunc(slices.Clone(h.Snapshots), func(s catalog.Snapshot) bool {
		return !slices.ContainsFunc(s.Keepers, func(keeper crypto.DeviceID) bool { return slices.Contains(devices, keeper) })
	})
}

func describe(s catalog.Snapshot) api.Snapshot {
	return api.Snapshot{ID: s.ID.String(), Time: s.Time(), Device: s.Device.String(), Name: api.Text(s.Machine),
		Paths: api.Texts(s.Paths), Files: s.Files, Bytes: s.Bytes, Skipped: s.Skipped}
}

func describeAll(snapshots []catalog.Snapshot) []api.Snapshot {
	described := make([]api.Snapshot, len(snapshots))
	for i, s := range snapshots {
		described[i] = describe(s)
	}
	return described
}

func idsOf(snapshots []catalog.Snapshot) []catalog.RecordID {
	ids := make([]catalog.RecordID, len(snapshots))
	for i, s := range snapshots {
		ids[i] = s.ID
	}
	return ids
}

func rootsOf(snapshots ...catalog.Snapshot) ([]backup.Root, error) {
	roots := make([]backup.Root, len(snapshots))
	for i, s := range snapshots {
		if err := roots[i].UnmarshalBinary(s.Root); err != nil {
			return nil, fmt.Errorf("snapshot %.8s: %w", s.ID, err)
		}
	}
	return roots, nil
}

// pick finds the one snapshot that an ID, a prefix of one or "latest" names.
func pick(among []catalog.Snapshot, name string) (catalog.Snapshot, error) {
	name = strings.ToLower(strings.TrimSpace(name))
	if name == "latest" && len(among) > 0 {
		return among[len(among)-1], nil
	}
	matches := slices.DeleteFunc(slices.Clone(among), func(s catalog.Snapshot) bool { return name == "" || !strings.HasPrefix(s.ID.String(), name) })
	switch {
	case len(matches) == 1:
		return matches[0], nil
	case len(matches) > 1:
		return catalog.Snapshot{}, fmt.Errorf("%d snapshots start with %q: give more of the ID", len(matches), name)
	case len(among) == 0:
		return catalog.Snapshot{}, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNoSnapshotAtAll, Path: api.Text(name)})
	}
	return catalog.Snapshot{}, wording.Error(api.NotFound, api.Reason{Code: api.ReasonNoSuchSnapshot, Path: api.Text(name)})
}

// find resolves a snapshot's name, and asks the hosts only if it has to.
func (h *histories) find(ctx context.Context, name string, report Reporter) (catalog.Snapshot, error) {
	history, err := h.local()
	if s, pickErr := pick(live(history), name); err == nil && pickErr == nil && !strings.EqualFold(name, "latest") {
		return s, nil
	}
	history, err = h.currentOrWarn(ctx, report)
	if err != nil {
		return catalog.Snapshot{}, err
	}
	s, err := pick(live(history), name)
	if gone, goneErr := pick(forgotten(history), name); err != nil && goneErr == nil {
		err = wording.Error(api.NotFound, api.Reason{Code: api.ReasonSnapshotForgotten, Snapshot: gone.ID.String()})
	}
	return s, err
}

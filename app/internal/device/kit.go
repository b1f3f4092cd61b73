package device

import (
	"context"
	"slices"
	"sync"
	"time"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/kit"
	"kith/crypto"
)

// maxKitsRemembered bounds the kit files that a status reminds of.
const maxKitsRemembered = 20

// Kit writes the recovery kit.
func (m *Membership) Kit(ctx context.Context, req api.KitRequest, _ Reporter) (result api.KitResult, err error) {
	page := kit.Kit{Name: api.Text(m.settings().Name), Made: time.Now(), Introducers: m.settings().Introducers}
	if page.Phrase, err = m.phrase(req.Phrase); err != nil {
		return result, err
	}
	m.network.catchUp(ctx)
	for _, member := range m.members.active() {
		if member.Device != m.keys.ID() {
			page.Members = append(page.Members, kit.Member{Name: api.Text(member.Name), Addresses: m.swarm.LastingAddresses(member.Device)})
		}
	}
	slices.SortStableFunc(page.Members, func(a, b kit.Member) int { return min(len(b.Addresses), 1) - min(len(a.Addresses), 1) })
	if req.HTML {
		result.Kit, err = page.HTML()
	} else {
		result.Kit, err = page.Text()
	}
	return result, err
}

// A kitFinder has a backup leave out the owner's recovery kit. A backup stays on the machine, readable
// with its key, long after the kit's file is deleted, and would give the phrase to a thief.
type kitFinder struct {
	owner crypto.OwnerID

	mu    sync.Mutex
	found []api.Text
}

func (k *kitFinder) leaveOut(path string, content []byte) bool {
	if !kit.IsOf(k.owner, content) {
		return false
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.found = append(k.found, api.Text(path))
	return true
}

// tell names the kits that a backup has left out, and remembers them for the status.
func (k *kitFinder) tell(remembered *recorder, report Reporter) {
	slices.Sort(k.found)
	for _, path := range k.found {
		report.warn(api.Reason{Code: api.ReasonKitLeftOut, Path: path})
	}
	remembered.remember(func(c *journal.Contents) {
		kits := slices.Compact(slices.Sorted(slices.Values(slices.Concat(kitsStillThere(c.Kits), k.found))))
		c.Kits = kits[:min(len(kits), maxKitsRemembered)]
	})
}

func kitsStillThere(paths []api.Text) []api.Text {
	return slices.DeleteFunc(slices.Clone(paths), func(path api.Text) bool { return !exists(string(path)) })
}

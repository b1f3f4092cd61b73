package mesh

import (
	"context"
	"slices"
	"sync"
	"time"

	"kith/crypto"
	"kith/p2p/internal/fanout"
)

const (
	// stragglerWait is the least time that a silent member is given once the others have answered.
	stragglerWait = time.Second
)

// Reach connects to members in parallel, and returns those that answered, in the same order.
func (m *Mesh) Reach(ctx context.Context, devices []crypto.DeviceID) []crypto.DeviceID {
	return fanout.Each(devices, func(device crypto.DeviceID) error { return m.Connect(ctx, device) })
}

// Most is Each for a question that a user is waiting on. Once all but spare of the
// devices have answered, it gives up on the rest if they stay silent for as long
// again. It returns, in order, those for which do succeeded.
func (m *Mesh) Most(ctx context.Context, devices []crypto.DeviceID, spare int, do func(context.Context, crypto.DeviceID) error) []crypto.DeviceID {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	var mu sync.Mutex
	start, rest := time.Now(), slices.Clone(devices)
	giveUp := sync.OnceFunc(func() {
		wait := max(time.Since(start), stragglerWait)
		watching.Go(func() {
			defer cancel()
			for speaking := true; speaking && m.pause(wait, ctx.Done()) && ctx.Err() == nil; {
				mu.Lock()
				speaking = slices.ContainsFunc(rest, func(d crypto.DeviceID) bool { return time.Since(m.LastHeard(d)) < wait })
				mu.Unlock()
			}
		})
	})
	return fanout.Each(devices, func(device crypto.DeviceID) error {
		if err := do(ctx, device); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if rest = slices.DeleteFunc(rest, func(d crypto.DeviceID) bool { return d == device }); len(rest) <= spare {
			giveUp()
		}
		return nil
	})
}

// CatchUp is Refresh for a command that only reads. Once one neighbour has
// answered, it does not wait long for those that are silent.
func (m *Mesh) CatchUp(ctx context.Context) {
	m.refresh(ctx, func(devices []crypto.DeviceID, do func(context.Context, crypto.DeviceID) error) {
		m.Most(ctx, devices, len(devices)-1, do)
	})
}

// Refresh links up with the neighbours now, and returns when they and this
// device have the same roster. A command that is about to act on the swarm calls it.
func (m *Mesh) Refresh(ctx context.Context) {
	m.refresh(ctx, func(devices []crypto.DeviceID, do func(context.Context, crypto.DeviceID) error) {
		fanout.Each(devices, func(device crypto.DeviceID) error { return do(ctx, device) })
	})
}

func (m *Mesh) refresh(ctx context.Context, each func([]crypto.DeviceID, func(context.Context, crypto.DeviceID) error)) {
	tried := map[crypto.DeviceID]uint64{}
	for ctx.Err() == nil {
		// A member is tried again only if the roster has brought news of it.
		r := m.Roster()
		fresh := func(d crypto.DeviceID) bool {
			member, _ := r.Member(d)
			sequence, ok := tried[d]
			return !ok || sequence != member.Sequence && !m.Online(d)
		}
		next := slices.DeleteFunc(m.Neighbours(), func(d crypto.DeviceID) bool { return !fresh(d) })
		if len(tried) < maxRefreshTries {
			next = append(next, m.wantedLinks(fresh)...)
		}
		if len(next) == 0 {
			return
		}
		for _, device := range next {
			member, _ := r.Member(device)
			tried[device] = member.Sequence
		}
		each(next, func(ctx context.Context, device crypto.DeviceID) error {
			if err := m.SyncRoster(ctx, device); err != nil {
				return err
			}
			return m.link(ctx, device)
		})
	}
}

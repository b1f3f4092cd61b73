package mesh

import (
	"context"
	"slices"

	"kith/crypto"
	"kith/p2p/internal/fanout"
)

// catchUp implements Mesh.CatchUp.
func (l *links) catchUp(ctx context.Context) {
	l.syncAndLink(ctx, func(devices []crypto.DeviceID, do func(context.Context, crypto.DeviceID) error) {
		l.streams.most(ctx, devices, len(devices)-1, do)
	})
}

// refresh implements Mesh.Refresh.
func (l *links) refresh(ctx context.Context) {
	l.syncAndLink(ctx, func(devices []crypto.DeviceID, do func(context.Context, crypto.DeviceID) error) {
		fanout.Each(devices, func(device crypto.DeviceID) error {
			ctx, stop := l.streams.pulses.watch(ctx, device)
			defer stop()
			return do(ctx, device)
		})
	})
}

// syncAndLink exchanges rosters, and links, with the neighbours and the members that it
// wants as such. A roster may bring more of those, so it goes on until none is left to try.
func (l *links) syncAndLink(ctx context.Context, each func([]crypto.DeviceID, func(context.Context, crypto.DeviceID) error)) {
	tried := map[crypto.DeviceID]uint64{}
	for ctx.Err() == nil {
		// A member is tried again only if the roster has brought news of it.
		r := l.members.roster()
		fresh := func(d crypto.DeviceID) bool {
			member, _ := r.Member(d)
			sequence, ok := tried[d]
			return !ok || sequence != member.Sequence && !l.conns.online(d)
		}
		next := slices.DeleteFunc(l.neighbours(), func(d crypto.DeviceID) bool { return !fresh(d) })
		if len(tried) < maxRefreshTries {
			next = append(next, l.wanted(fresh)...)
		}
		if len(next) == 0 {
			return
		}
		for _, device := range next {
			member, _ := r.Member(device)
			tried[device] = member.Sequence
		}
		each(next, func(ctx context.Context, device crypto.DeviceID) error {
			if err := l.gossip.sync(ctx, device); err != nil {
				return err
			}
			return l.link(ctx, device)
		})
	}
}

package transfer

import (
	"slices"
	"sync"
	"time"

	"kith/backup/space"
	"kith/crypto"
)

// overtakeAfter is how long a device's own offer waits for a host that is passing on the same chunks.
const overtakeAfter = time.Second

// An offer waits for any other that is bringing the same chunks. But a device sends a copy
// itself just when the host that was to pass it on hangs or crawls, so its offer ends that one.

// forwardedOffers are the offers under way that come from forwarding hosts.
type forwardedOffers struct {
	mu   sync.Mutex
	open map[*exchange]bool
}

// track notes an offer until done is called. A claimant's own starts its wait.
func (f *forwardedOffers) track(x *exchange) (done func()) {
	if !x.Forwarded {
		if len(x.Notes) == 0 || !x.Notes[0].Claims.NeededBy(x.from) {
			return func() {}
		}
		offered := map[crypto.ID]bool{}
		for _, n := range x.Notes {
			offered[n.ID] = true
		}
		timer := time.AfterFunc(overtakeAfter, func() { f.end(offered) })
		return func() { timer.Stop() }
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open == nil {
		f.open = map[*exchange]bool{}
	}
	f.open[x] = true
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.open, x)
	}
}

// end cuts off the forwarded offers that have any of some chunks. What they have brought whole is kept.
func (f *forwardedOffers) end(ids map[crypto.ID]bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for x := range f.open {
		if slices.ContainsFunc(x.Notes, func(n space.Note) bool { return ids[n.ID] }) {
			x.conn.Reset()
		}
	}
}

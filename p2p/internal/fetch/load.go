package fetch

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"kith/crypto"
)

const (
	// minPatience is the least time that a holder has before another is tried too.
	minPatience = time.Second
	// A chunk is late once it has taken lateFactor times as long as chunks usually do.
	lateFactor = 4
	// avoidFor is how long a host that fell silent is passed over, unless it speaks.
	avoidFor = 30 * time.Second
	// A holder at home serves alone while it gives a chunk in under homePace. That spares the
	// uplinks of the others, which could add little.
	homePace = 250 * time.Millisecond
)

// A load is what a job knows of one host.
type load struct {
	getting, asking int           // Downloads, and questions whether it holds a chunk, that are under way.
	pace            time.Duration // How long a chunk takes, per request under way.
	silent          time.Time     // When it was last found silent.
	timedOut        time.Time     // When it last let a question time out.
	// reached says that it answered a sweep, so it is worth dialling if its idle
	// connection has been closed since.
	reached bool
}

// with gives access to what is known of a host.
func (f *Fetcher) with(host crypto.DeviceID, use func(*load)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.hosts == nil {
		f.hosts = map[crypto.DeviceID]*load{}
	}
	if f.hosts[host] == nil {
		f.hosts[host] = new(load)
	}
	use(f.hosts[host])
}

// inReach reports whether a host is worth a request.
func (f *Fetcher) inReach(host crypto.DeviceID) (ok bool) {
	if slices.Contains(f.Without, host) {
		return false
	}
	f.with(host, func(l *load) {
		ok = host == f.Mesh.Self() || (l.reached || f.Mesh.Online(host)) && !f.quietSince(host, l.timedOut)
	})
	return ok
}

// quietSince reports whether a host has said nothing since a recent moment.
func (f *Fetcher) quietSince(host crypto.DeviceID, moment time.Time) bool {
	return time.Since(moment) < avoidFor && !f.Mesh.LastHeard(host).After(moment)
}

// nearest returns the holders at home that are keeping up or, if there is none, all.
func (f *Fetcher) nearest(ctx context.Context, holders []crypto.DeviceID) []crypto.DeviceID {
	var near []crypto.DeviceID
	keepsUp := false
	for _, host := range holders {
		if f.Mesh.Near(ctx, host) {
			near = append(near, host)
			f.with(host, func(l *load) { keepsUp = keepsUp || l.pace < homePace && !f.quietSince(host, l.silent) })
		}
	}
	if keepsUp {
		return near
	}
	return holders
}

// quickest returns the holder that should deliver soonest.
func (f *Fetcher) quickest(holders []crypto.DeviceID) crypto.DeviceID {
	best, bestWait := holders[0], time.Duration(math.MaxInt64)
	for _, i := range rand.Perm(len(holders)) {
		f.with(holders[i], func(l *load) {
			wait := time.Duration(l.getting+1) * max(l.pace, f.typical/8, time.Microsecond)
			if holders[i] == f.Mesh.Self() {
				wait = 0
			} else if f.quietSince(holders[i], l.silent) {
				wait += time.Hour
			}
			if wait < bestWait {
				best, bestWait = holders[i], wait
			}
		})
	}
	return best
}

// overdue reports whether to try another holder as well as one that was asked at
// start. One that is silent is soon overdue. One that is sending may be slow only
// because this device's own link is full, and a second copy would fill it further.
func (f *Fetcher) overdue(host crypto.DeviceID, start time.Time) (overdue bool) {
	took := time.Since(start)
	f.with(host, func(l *load) {
		if min(took, time.Since(f.Mesh.LastHeard(host))) > max(minPatience, f.typical/2) {
			l.silent = time.Now()
			overdue = true
			return
		}
		othersBusy := false
		for other, load := range f.hosts {
			othersBusy = othersBusy || other != host && load.getting > 0
		}
		overdue = took > max(minPatience, lateFactor*f.typical) && (!othersBusy || f.typical > 0 && took > 2*slowGet)
	})
	return overdue
}

// blend moves a running mean a quarter of the way towards a sample.
func blend(mean, sample time.Duration) time.Duration {
	if mean == 0 {
		return sample
	}
	return (3*mean + sample) / 4
}

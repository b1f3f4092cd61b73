package placement

import (
	"context"
	"slices"
	"sync"
	"time"

	"kith/backup/space"
	"kith/crypto"
)

const (
	// requestsAtOnce keeps the link to a host busy while it syncs and answers.
	requestsAtOnce = 4
	// Uploads begin with firstWidth at once. A slow link is not split among many, since each
	// would then take long, and nothing more urgent could get past them.
	firstWidth = 2
	// An offer is quick if it takes under quickOffer, or moves quickRate bytes a second.
	// It is slow if it takes over slowOffer, and moves under a quarter of that.
	quickOffer, slowOffer = time.Second, 4 * time.Second
	quickRate             = 1 << 20
)

type laneKey struct {
	host    crypto.DeviceID
	uploads bool
}

// A lane is the requests of one kind to one host. They wait only for each other, so a
// slow host keeps none of the others idle, and a question never waits for uploads.
type lane struct {
	turns chan struct{} // It has a value for each turn that is taken or closed.

	mu     sync.Mutex
	closed int
	// proven is the size of offer that the host has shown that it takes in good time.
	proven int64
}

func (p *Placer) lane(key laneKey) *lane {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lanes == nil {
		p.lanes = map[laneKey]*lane{}
	}
	if p.lanes[key] == nil {
		l := &lane{turns: make(chan struct{}, requestsAtOnce)}
		for ; key.uploads && l.closed < requestsAtOnce-firstWidth; l.closed++ {
			l.turns <- struct{}{}
		}
		p.lanes[key] = l
	}
	return p.lanes[key]
}

// takeTurn waits for room in a lane. It gives up when ctx ends, or needless is closed.
func (p *Placer) takeTurn(ctx context.Context, host crypto.DeviceID, l *lane, needless <-chan struct{}) bool {
	select {
	case l.turns <- struct{}{}:
		return true
	case <-needless:
	case <-ctx.Done():
		p.Fail(host, ctx.Err())
	}
	return false
}

func (l *lane) endTurn() { <-l.turns }

// mostToOffer keeps a slow host from taking chunks that others would get off the machine sooner.
func (l *lane) mostToOffer() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return min(2*l.proven, largestOffer)
}

// narrows learns from an offer. It opens another turn after a quick one. After a slow one it
// closes the caller's turn, unless that is the last, and reports that it has.
func (l *lane) narrows(offered []space.Note, took time.Duration) bool {
	var bytes int64
	for _, n := range offered {
		bytes += n.Size
	}
	rate := float64(bytes) / took.Seconds()
	l.mu.Lock()
	defer l.mu.Unlock()
	if took < slowOffer {
		l.proven = max(l.proven, bytes)
	} else {
		l.proven = int64(rate * slowOffer.Seconds() / 2)
	}
	switch {
	case (took < quickOffer || rate > quickRate) && l.closed > 0:
		l.closed--
		l.endTurn()
	case took > slowOffer && rate < quickRate/4 && l.closed < requestsAtOnce-1:
		l.closed++
		return true
	}
	return false
}

// inTurn asks a host something when its lane has room, unless the host has failed meanwhile.
// If the request fails, so does the host.
func (p *Placer) inTurn(ctx context.Context, host crypto.DeviceID, request func() ([]space.Note, error)) []space.Note {
	l := p.lane(laneKey{host: host})
	if !p.takeTurn(ctx, host, l, nil) {
		return nil
	}
	defer l.endTurn()
	if !slices.Contains(p.Hosts(), host) {
		return nil
	}
	notes, err := request()
	if err != nil {
		p.Fail(host, err)
	}
	return notes
}

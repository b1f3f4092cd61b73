package placement

import (
	"context"
	"slices"

	"kith/backup/space"
	"kith/crypto"
)

// requestsAtOnce keeps the link to a host busy while it syncs and answers.
const requestsAtOnce = 4

// A lane is the requests of one kind to one host. They wait only for each other, so a
// slow host keeps none of the others idle, and a question never waits for uploads.
type lane struct {
	host    crypto.DeviceID
	uploads bool
}

// inTurn makes a request when its lane has room, unless the host has failed meanwhile.
// If the request fails, so does the host.
func (p *Placer) inTurn(ctx context.Context, l lane, request func() ([]space.Note, error)) []space.Note {
	p.mu.Lock()
	if p.lanes == nil {
		p.lanes = map[lane]chan struct{}{}
	}
	if p.lanes[l] == nil {
		p.lanes[l] = make(chan struct{}, requestsAtOnce)
	}
	turns := p.lanes[l]
	p.mu.Unlock()
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		p.Fail(l.host, ctx.Err())
		return nil
	}
	if !slices.Contains(p.Hosts(), l.host) {
		return nil
	}
	notes, err := request()
	if err != nil {
		p.Fail(l.host, err)
	}
	return notes
}

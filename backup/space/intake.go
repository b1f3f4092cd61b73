package space

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"kith/backup/internal/store"
	"kith/crypto"
)

// overlapWait is how long an offer waits for another sender of the same chunks.
const overlapWait = 20 * time.Second

// Limits bound a space.
type Limits struct {
	Bytes   int64 // The most that it holds.
	MinFree int64 // The free disk that it leaves.
}

type intakeState struct {
	sync.Mutex
	limits   Limits
	reserved int64
	expected map[crypto.ID]*Intake // Who is bringing each chunk that is on its way.
}

// SetLimits applies to chunks offered from now on. It deletes nothing.
func (p *Public) SetLimits(limits Limits) {
	p.intake.Lock()
	defer p.intake.Unlock()
	p.intake.limits = limits
}

// Room returns how many more bytes the space can take, which is negative if it
// is past a limit.
func (p *Public) Room() (int64, error) {
	p.intake.Lock()
	defer p.intake.Unlock()
	return p.room()
}

func (p *Public) room() (int64, error) {
	if err := p.Ready(); err != nil {
		return 0, err
	}
	usage, err := p.Usage()
	if err != nil {
		return 0, err
	}
	free, _, err := p.files.Disk()
	limits := p.intake.limits
	return min(limits.Bytes-usage.Bytes, free-limits.floor()) - p.intake.reserved, err
}

// Draining reports whether the space holds more than its limit, and so is moving
// chunks away. A draining host never vouches.
func (p *Public) Draining() bool {
	usage, err := p.Usage()
	p.intake.Lock()
	defer p.intake.Unlock()
	return err != nil || usage.Bytes > p.intake.limits.Bytes
}

// An Intake receives one batch of chunks, for which room is reserved. It is for
// one goroutine, and must be closed.
type Intake struct {
	p        *Public
	from     crypto.DeviceID
	notes    []Note
	wanted   []Note
	reserved int64
	staged   []store.Staged
	closed   chan struct{}
}

// Offer answers a device that has chunks to store here. It wants those that it
// lacks, has room for, and allow accepts. If another sender is already bringing
// some of them it waits for that one, so that two repairs do not move a chunk twice.
func (p *Public) Offer(ctx context.Context, from crypto.DeviceID, notes []Note, allow func(Note) bool) (*Intake, error) {
	if err := p.verifyPresent(notes); err != nil {
		return nil, err
	}
	in := &Intake{p: p, from: from, notes: notes, closed: make(chan struct{})}
	timeout := time.NewTimer(overlapWait)
	defer timeout.Stop()
	mayWait := true
	for {
		other, err := in.reserve(allow, mayWait)
		if err != nil {
			return nil, err
		}
		if other == nil {
			return in, nil
		}
		select {
		case <-other.closed:
		case <-timeout.C:
			mayWait = false
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// reserve picks the chunks to ask for, and reserves their room. If mayWait is set and
// another intake is bringing one of those offered, it only returns that intake.
func (in *Intake) reserve(allow func(Note) bool, mayWait bool) (other *Intake, err error) {
	state := &in.p.intake
	state.Lock()
	defer state.Unlock()
	for _, n := range in.notes {
		if other := state.expected[n.ID]; other != nil && mayWait {
			return other, nil
		}
	}
	room, err := in.p.room()
	if err != nil {
		return nil, err
	}
	err = in.p.index.view(func(t *txn) error {
		for _, n := range in.notes {
			fits := n.Size > 0 && n.Size <= crypto.MaxSealed && n.Size <= room-in.reserved
			h := t.holding(n.ID)
			// A chunk that has expired here comes back only with a claim that beats its releases.
			staysExpired := h.expired && !n.Unsure && !h.claims.Adopt(n.Claims).Needed()
			offeredTwice := state.expected[n.ID] == in
			if fits && !h.held && !staysExpired && !offeredTwice && allow(n) {
				in.wanted = append(in.wanted, n)
				in.reserved += n.Size
				state.expected[n.ID] = in
			}
		}
		return nil
	})
	state.reserved += in.reserved
	if err != nil {
		in.release()
	}
	return nil, err
}

// Wanted returns the notes of the chunks to send, in the order offered.
func (in *Intake) Wanted() []Note { return in.wanted }

// Add writes one of the wanted chunks. It is not held until Commit.
func (in *Intake) Add(chunk crypto.Chunk) error {
	if !slices.ContainsFunc(in.wanted, func(n Note) bool { return n.ID == chunk.ID() && n.Size == chunk.Size() }) {
		return fmt.Errorf("chunk %.16s is not one that was offered", chunk.ID())
	}
	staged, err := in.p.files.Stage(chunk)
	if store.Full(err) {
		return fmt.Errorf("%w on the disk: %w", ErrFull, err)
	} else if err != nil {
		return err
	}
	in.staged = append(in.staged, staged)
	return nil
}

// Commit makes the added chunks durable, together with the offered claims, and
// returns the host's notes for all that were offered, as Merge does.
func (in *Intake) Commit() ([]Note, error) {
	p := in.p
	if err := p.files.Sync(in.staged); err != nil {
		return nil, err
	}
	sizes := make(map[crypto.ID]int64, len(in.staged))
	for _, staged := range in.staged {
		sizes[staged.ID] = staged.Size
	}
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	own := make([]Note, len(in.notes))
	err := p.edit(func(e *edit) {
		for i, n := range in.notes {
			own[i] = e.change(n.ID, func(h *holding) {
				size, added := sizes[n.ID]
				if added && !h.held {
					if h.isTombstone() {
						h.fellows = nil
						h.claimsUnknown = n.Unsure
					}
					h.markHeld(size)
				}
				if added {
					h.learn(p.self, in.from, n)
				} else if h.held {
					p.learn(h, in.from, n)
				}
			}).note(p.self)
		}
	})
	if errors.Is(err, errCommitUnknown) {
		in.staged = nil // The index may list them, so the next start decides.
	}
	if err != nil {
		return nil, err
	}
	// The index lists them now, so they must not be discarded, published or not.
	staged := in.staged
	in.staged = nil
	if err := p.files.Publish(staged...); err != nil {
		return nil, err
	}
	return own, nil
}

// Close gives back the reserved room and drops what was not committed.
func (in *Intake) Close() {
	in.p.files.Discard(in.staged...)
	in.p.intake.Lock()
	defer in.p.intake.Unlock()
	in.release()
}

func (in *Intake) release() {
	state := &in.p.intake
	state.reserved -= in.reserved
	for _, n := range in.wanted {
		if state.expected[n.ID] == in {
			delete(state.expected, n.ID)
		}
	}
	close(in.closed)
}

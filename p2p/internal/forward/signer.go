package forward

import (
	"context"
	"errors"
	"sync"
	"time"

	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/transfer"
)

const (
	// spotChecks is how many of a device's chunks a holder reads before it signs for them all.
	spotChecks = 2
	// turnWait is how long one carrier's request waits for another's.
	turnWait = 20 * time.Second
)

// A signer gives this host's own receipts.
type signer struct {
	config Config

	mu sync.Mutex
	// reading is full for a device while its chunks are being read. Nothing is signed for it meanwhile.
	reading map[crypto.DeviceID]chan struct{}
}

// Sign implements transfer.Forwarder.
func (s *signer) Sign(ctx context.Context, nonce transfer.Nonce, theirs *digest.Set) (transfer.Statement, error) {
	device := nonce.Device
	if _, known := s.config.Mesh.Roster().Member(device); !known {
		return transfer.Statement{}, transfer.ErrUnknownDevice
	}
	// The catalog goes first, so that the claims reflect every release in it.
	has, err := s.config.Host.CatalogInForce(device)
	if err == nil {
		err = s.checkDisk(ctx, device)
	}
	if err != nil {
		return transfer.Statement{}, err
	}
	tally, err := s.config.Public.Tally(device)
	if err != nil {
		return transfer.Statement{}, err
	}
	if tally.Chunks > transfer.MaxAttested {
		return transfer.Statement{}, errors.New("a device has more chunks here than a receipt can cover")
	}
	statement := transfer.Statement{Buckets: theirs.Differences(&tally.Claimed)}
	for _, bucket := range statement.Buckets {
		err := s.scanClaimed(device, space.Bucket(bucket), func(id crypto.ID) bool {
			statement.IDs = append(statement.IDs, id)
			return true
		})
		if err != nil {
			return transfer.Statement{}, err
		}
	}
	// Chunks may have come since the tally was read, so it signs for what it has listed.
	statement.Receipt = transfer.SignReceipt(s.config.Mesh.Keys(), nonce, has, statement.AppliedTo(theirs))
	return statement, nil
}

func (s *signer) scanClaimed(device crypto.DeviceID, r space.Range, visit func(crypto.ID) bool) error {
	return s.config.Public.Scan(r, func(n space.Note) bool { return !n.Claims.NeededBy(device) || visit(n.ID) })
}

// checkDisk does for an absent device what it would do itself. It reads a few of its chunks
// and, if one is lost, all of them. Reading a lost chunk takes it out of the index.
func (s *signer) checkDisk(ctx context.Context, device crypto.DeviceID) error {
	done, err := s.takeTurn(ctx, device)
	if err != nil {
		return err
	}
	defer done()
	all := space.Everything()
	from := crypto.ID(crypto.NewSecret())
	read, lost := 0, false
	var readErr error
	check := func(id crypto.ID) bool {
		_, err := s.config.Public.Get(id)
		if errors.Is(err, space.ErrDamaged) {
			lost = true
		} else if !errors.Is(err, space.ErrAbsent) { // That one was handed over just now.
			readErr = err
		}
		read++
		return readErr == nil && ctx.Err() == nil
	}
	for _, r := range []space.Range{{First: from, Last: all.Last}, {First: all.First, Last: from}} {
		err := s.scanClaimed(device, r, func(id crypto.ID) bool { return read < spotChecks && check(id) })
		if err = errors.Join(err, readErr); err != nil {
			return err
		}
	}
	if !lost {
		return ctx.Err()
	}
	err = s.scanClaimed(device, all, check)
	return errors.Join(err, readErr, ctx.Err())
}

func (s *signer) takeTurn(ctx context.Context, device crypto.DeviceID) (done func(), err error) {
	s.mu.Lock()
	if s.reading[device] == nil {
		s.reading[device] = make(chan struct{}, 1)
	}
	turn := s.reading[device]
	s.mu.Unlock()
	select {
	case turn <- struct{}{}:
		return func() { <-turn }, nil
	case <-time.After(turnWait):
		return nil, errors.New("no receipt can be signed while the device's chunks are being read again")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

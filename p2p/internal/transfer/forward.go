package transfer

import (
	"context"
	"errors"
	"slices"

	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	// MaxTargets is the most hosts that one chunk may be passed on to, which is the largest k and one more.
	MaxTargets = 33
	// MaxHolders is the most hosts that one request or reply about forwarding names.
	MaxHolders = 128
)

// A Forwarder passes chunks on for other members, and carries receipts back to them. Only
// a daemon has one. A host without one refuses such requests, as the first release does.
type Forwarder interface {
	// Forwarding says what it is doing for a member.
	Forwarding(ctx context.Context, member crypto.DeviceID) Forwarding
	// Enqueue durably takes on an order, or fails with ErrFull.
	Enqueue(ctx context.Context, from crypto.DeviceID, order Order) error
	// Collect has it get receipts over a nonce from some holders, whenever it meets them.
	Collect(ctx context.Context, nonce Nonce, holders []crypto.DeviceID) error
	// Sign returns this host's own receipt over a nonce. The caller has a list with the given digest.
	Sign(ctx context.Context, nonce Nonce, theirs *digest.Set) (Statement, error)
	// Carried returns what it has collected from a holder for a device, or fails with ErrAbsent.
	Carried(device, holder crypto.DeviceID, theirs *digest.Set) (Statement, error)
}

// An Order asks a host to pass on some chunks that it holds. Taking one is only a promise:
// no copy is counted on the strength of it.
type Order struct {
	Terms
	Items []Item `cbor:"1,keyasint"`
}

// Terms say for whom an order is, and how urgent.
type Terms struct {
	// Claimant is the device whose backup the chunks are part of.
	Claimant crypto.DeviceID `cbor:"2,keyasint"`
	// Rank puts a claimant's orders in sequence, the highest first.
	Rank uint64 `cbor:"3,keyasint,omitempty"`
	// Later says that the claimant could not reach the hosts, and so does not know their room.
	Later bool `cbor:"4,keyasint,omitempty"`
}

// An Item is one chunk of an order, with the hosts that should get it.
type Item struct {
	ID   crypto.ID         `cbor:"1,keyasint"`
	Size int64             `cbor:"2,keyasint"`
	To   []crypto.DeviceID `cbor:"3,keyasint"`
}

// Forwarding is a host's account of what it can pass on, and is passing on for the caller.
type Forwarding struct {
	// Reaches are the other hosts that it is connected to, and has not just failed to send to.
	Reaches []crypto.DeviceID `cbor:"1,keyasint,omitempty"`
	// Backlog is what it still has to send of the caller's chunks.
	Backlog Backlog `cbor:"2,keyasint,omitzero"`
	// Sent is how many bytes it has passed on, for anyone, since it started.
	Sent int64 `cbor:"3,keyasint,omitempty"`
	// Receipts are those that it carries for the caller.
	Receipts []Receipt `cbor:"4,keyasint,omitempty"`
}

// A Backlog is how many bytes of chunks a host has yet to pass on.
type Backlog struct {
	// Moving are for some host that is within reach, and Waiting only for hosts that are not.
	Moving  int64 `cbor:"1,keyasint,omitempty"`
	Waiting int64 `cbor:"2,keyasint,omitempty"`
	// Outbound is the part of Moving that is for hosts outside the forwarder's home.
	Outbound int64 `cbor:"3,keyasint,omitempty"`
}

// SetForwarder makes the host one that forwards or, with nil, one that does not.
func (h *Host) SetForwarder(f Forwarder) { h.forwarder.Store(&f) }

// forwarding is the part of an answer to opInfo that the first release leaves out.
func (h *Host) forwarding(x exchange) *Forwarding {
	forwarder := *h.forwarder.Load()
	if forwarder == nil || !x.AskForwarding {
		return nil
	}
	account := forwarder.Forwarding(x.ctx, x.from)
	return &account
}

// answerForwarder answers the requests that need a Forwarder.
func (h *Host) answerForwarder(x exchange) error {
	forwarder := *h.forwarder.Load()
	err := error(ErrBadRequest)
	switch {
	case forwarder == nil:
	case x.Op == opForward && x.Order != nil && h.wellFormed(*x.Order):
		err = forwarder.Enqueue(x.ctx, x.from, *x.Order)
	case x.Op == opCollect && x.ReceiptNonce != nil && x.ReceiptNonce.Device == x.from && x.ReceiptNonce.Valid() && len(x.Holders) <= MaxHolders:
		err = forwarder.Collect(x.ctx, *x.ReceiptNonce, x.Holders)
	case x.Op == opReceipt && x.Digest != nil:
		return h.receipt(x, forwarder)
	}
	if err != nil {
		return h.refuse(x, err)
	}
	return wire.Send(x.conn, reply{})
}

// wellFormed bounds an order, and has it name only members.
func (h *Host) wellFormed(order Order) bool {
	r := h.mesh.Roster()
	unknown := func(d crypto.DeviceID) bool {
		_, ok := r.Member(d)
		return !ok
	}
	bad := func(item Item) bool {
		return item.Size <= 0 || item.Size > crypto.MaxSealed || len(item.To) == 0 || len(item.To) > MaxTargets || slices.ContainsFunc(item.To, unknown)
	}
	return len(order.Items) > 0 && len(order.Items) <= MaxOffer && !unknown(order.Claimant) && !slices.ContainsFunc(order.Items, bad)
}

// Forwarding asks how full a host is, and what it is passing on for this device. The
// account is nil if the host does not forward.
func (c *Client) Forwarding(ctx context.Context, host crypto.DeviceID) (Info, *Forwarding, error) {
	r, err := c.call(ctx, host, request{Op: opInfo, AskForwarding: true})
	if f := r.Forwarding; f != nil && max(len(f.Reaches), len(f.Receipts)) > MaxHolders {
		return Info{}, nil, errors.New("the host named too many others")
	}
	return r.Info, r.Forwarding, err
}

// Forward gives a host an order of at most MaxOffer items.
func (c *Client) Forward(ctx context.Context, host crypto.DeviceID, order Order) error {
	_, err := c.call(ctx, host, request{Op: opForward, Order: &order})
	return err
}

// Collect asks a host to get receipts from some holders, in place of any that it was asked for before.
func (c *Client) Collect(ctx context.Context, host crypto.DeviceID, nonce Nonce, holders []crypto.DeviceID) error {
	_, err := c.call(ctx, host, request{Op: opCollect, ReceiptNonce: &nonce, Holders: holders[:min(len(holders), MaxHolders)]})
	return err
}

// notesOf names chunks in the form in which lists travel.
func notesOf(ids []crypto.ID) []space.Note {
	notes := make([]space.Note, len(ids))
	for i, id := range ids {
		notes[i].ID = id
	}
	return notes
}

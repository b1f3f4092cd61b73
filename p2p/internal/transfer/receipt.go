package transfer

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/wire"
)

const (
	noncePurpose, receiptPurpose = "receipt nonce", "receipt"
	// MaxAttested is the most chunks that one receipt covers: some 4 TB of files.
	MaxAttested = 1 << 22
)

// A Nonce is what a device has its holders sign, to know that their receipts are no older than
// it. The device signs it too, so that it need remember neither the nonce nor its time.
type Nonce struct {
	Device    crypto.DeviceID  `cbor:"1,keyasint"`
	Drawn     int64            `cbor:"2,keyasint"` // In Unix nanoseconds, by the device's clock.
	Random    [16]byte         `cbor:"3,keyasint"`
	Signature crypto.Signature `cbor:"4,keyasint"`
}

// DrawNonce returns a new nonce.
func DrawNonce(device *crypto.Device) Nonce {
	n := Nonce{Device: device.ID(), Drawn: time.Now().UnixNano()}
	_, _ = rand.Read(n.Random[:]) // It never fails.
	n.Signature = device.Sign(noncePurpose, n.signed())
	return n
}

func (n Nonce) signed() []byte {
	return slices.Concat(n.Device[:], binary.BigEndian.AppendUint64(nil, uint64(n.Drawn)), n.Random[:])
}

// Valid reports whether the nonce is one that its device drew.
func (n Nonce) Valid() bool {
	return crypto.PublicKey(n.Device).Verify(noncePurpose, n.signed(), n.Signature)
}

// A Receipt is a holder's signed word that, after a nonce was drawn, it had some chunks
// synced under the claim of the nonce's device, and so much of that device's catalog.
type Receipt struct {
	Holder  crypto.DeviceID `cbor:"1,keyasint"`
	Nonce   Nonce           `cbor:"2,keyasint"`
	Catalog catalog.Summary `cbor:"3,keyasint"`
	// Root is that of the digest of the chunks.
	Root [32]byte `cbor:"4,keyasint"`
	// Signed is by the holder's clock. It only says which of two receipts over one nonce is the later.
	Signed    int64            `cbor:"5,keyasint"`
	Signature crypto.Signature `cbor:"6,keyasint"`
}

// SignReceipt returns a holder's receipt.
func SignReceipt(holder *crypto.Device, nonce Nonce, has catalog.Summary, chunks *digest.Set) Receipt {
	r := Receipt{Holder: holder.ID(), Nonce: nonce, Catalog: has, Root: chunks.Root(), Signed: time.Now().UnixNano()}
	r.Signature = holder.Sign(receiptPurpose, r.signed())
	return r
}

func (r Receipt) signed() []byte {
	b := slices.Concat(r.Holder[:], r.Nonce.signed())
	b = binary.BigEndian.AppendUint64(b, r.Catalog.Number)
	b = slices.Concat(b, r.Catalog.Digest[:], r.Root[:])
	return binary.BigEndian.AppendUint64(b, uint64(r.Signed))
}

// ValidFor reports whether the receipt is its holder's, over a nonce that a device drew.
func (r Receipt) ValidFor(device crypto.DeviceID) bool {
	return r.Nonce.Device == device && r.Nonce.Valid() && crypto.PublicKey(r.Holder).Verify(receiptPurpose, r.signed(), r.Signature)
}

// A Statement is a receipt, with the chunks that it covers where those differ from a list that
// the receiver has. The receipt covers that list with the given buckets replaced by the IDs.
type Statement struct {
	Receipt
	Buckets []byte
	IDs     []crypto.ID
}

// AppliedTo returns the digest of a list once the statement's buckets have replaced its own.
func (s Statement) AppliedTo(list *digest.Set) *digest.Set {
	result := *list
	width := len(result) / 256
	for _, bucket := range s.Buckets {
		clear(result[int(bucket)*width:][:width])
	}
	for _, id := range s.IDs {
		result.Toggle(id[0], id)
	}
	return &result
}

// receipt answers with this host's own receipt, or with one that it carries for the caller.
func (h *Host) receipt(x exchange, forwarder Forwarder) error {
	var statement Statement
	err := error(ErrBadRequest)
	if x.Device != h.mesh.Self() {
		statement, err = forwarder.Carried(x.from, x.Device, x.Digest)
	} else if x.ReceiptNonce != nil && x.ReceiptNonce.Valid() {
		statement, err = forwarder.Sign(x.ctx, *x.ReceiptNonce, x.Digest)
	}
	if err != nil {
		return h.refuse(x, err)
	}
	if err := wire.Send(x.conn, reply{Receipt: &statement.Receipt, Buckets: statement.Buckets}); err != nil {
		return err
	}
	for page := range slices.Chunk(statement.IDs, MaxNotes) {
		if err := sendNotes(x.conn, notesOf(page), true); err != nil {
			return err
		}
	}
	return sendNotes(x.conn, nil, false)
}

var errBadReceipt = errors.New("a receipt is not its holder's, or does not cover the chunks that came with it")

// AskReceipt has a holder sign a receipt over a nonce. ours is the digest of the chunks that it
// is thought to hold for the nonce's device. The statement has been verified.
func (c *Client) AskReceipt(ctx context.Context, holder crypto.DeviceID, nonce Nonce, ours *digest.Set) (Statement, error) {
	return c.statement(ctx, holder, nonce.Device, request{Op: opReceipt, Device: holder, ReceiptNonce: &nonce, Digest: ours})
}

// CarriedReceipt is AskReceipt for a receipt that a host has collected for this device.
func (c *Client) CarriedReceipt(ctx context.Context, carrier, holder crypto.DeviceID, ours *digest.Set) (Statement, error) {
	return c.statement(ctx, carrier, c.mesh.Self(), request{Op: opReceipt, Device: holder, Digest: ours})
}

func (c *Client) statement(ctx context.Context, host, claimant crypto.DeviceID, req request) (Statement, error) {
	var s Statement
	err := c.exchange(ctx, host, func(conn *wire.Conn) error {
		r, err := ask(conn, req)
		if err != nil {
			return err
		}
		if r.Receipt == nil || len(r.Buckets) > 256 {
			return errBadReceipt
		}
		s = Statement{Receipt: *r.Receipt, Buckets: r.Buckets}
		return receiveNotes(conn, MaxAttested, func(page []space.Note) error {
			for _, n := range page {
				s.IDs = append(s.IDs, n.ID)
			}
			return nil
		})
	})
	if err != nil {
		return Statement{}, err
	}
	// A digest takes an ID that is added twice for absent. So each is listed once, and only in a bucket that is replaced.
	slices.SortFunc(s.IDs, crypto.ID.Compare)
	s.IDs = slices.Compact(s.IDs)
	stray := slices.ContainsFunc(s.IDs, func(id crypto.ID) bool { return !slices.Contains(s.Buckets, id[0]) })
	if stray || s.Holder != req.Device || !s.ValidFor(claimant) || s.AppliedTo(req.Digest).Root() != s.Root {
		return Statement{}, errBadReceipt
	}
	return s, nil
}

// CatalogInForce sums up the records that this host has whole of a device's catalog. The
// public space has carried out all their releases by the time that it returns.
func (h *Host) CatalogInForce(device crypto.DeviceID) (catalog.Summary, error) {
	h.reread(device)
	summary, err := h.catalogs.Summary(device)
	return summary, errors.Join(err, h.ApplyReleases(device), h.public.Ready())
}

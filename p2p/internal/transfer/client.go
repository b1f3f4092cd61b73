package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"kith/backup/buffer"
	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/wire"
)

// A Client makes requests of hosts, this device's own public space included. It
// is safe for concurrent use.
type Client struct {
	mesh Mesh
	host *Host
	pool *pool
	// impatient gives up on a host that hangs, and forwarding marks offers as those of an order.
	impatient, forwarding bool
}

// NewClient returns a client for the device that host runs on.
func NewClient(host *Host) *Client {
	return &Client{mesh: host.mesh, host: host, pool: &pool{idle: map[crypto.DeviceID][]*idleStream{}}}
}

// Impatient returns a client whose requests fail with wire.ErrHung within seconds if a host stops answering.
func (c *Client) Impatient() *Client {
	return &Client{mesh: c.mesh, host: c.host, pool: c.pool, impatient: true}
}

// ForOrders returns an impatient client whose offers give way to those of the chunks' claimant.
func (c *Client) ForOrders() *Client {
	return &Client{mesh: c.mesh, host: c.host, pool: c.pool, impatient: true, forwarding: true}
}

// HostedForSelf returns what this device's public space holds under its own claim.
func (c *Client) HostedForSelf() (space.Usage, error) {
	tally, err := c.host.public.Tally(c.mesh.Self())
	if err != nil {
		return space.Usage{}, err
	}
	return tally.Usage, nil
}

func ask(conn *wire.Conn, req request) (reply, error) {
	if err := wire.Send(conn, req); err != nil {
		return reply{}, err
	}
	return receiveReply(conn)
}

func (c *Client) call(ctx context.Context, host crypto.DeviceID, req request) (r reply, err error) {
	err = c.exchange(ctx, host, func(conn *wire.Conn) (err error) {
		r, err = ask(conn, req)
		return err
	})
	return r, err
}

// Info asks how full a host is.
func (c *Client) Info(ctx context.Context, host crypto.DeviceID) (Info, error) {
	r, err := c.call(ctx, host, request{Op: opInfo})
	return r.Info, err
}

// Ask returns a host's notes of some chunks, in the same order, and changes nothing.
func (c *Client) Ask(ctx context.Context, host crypto.DeviceID, ids []crypto.ID) ([]space.Note, error) {
	return c.notes(ctx, host, opAsk, notesOf(ids))
}

// Holds asks whether a host lists a chunk, and changes nothing.
func (c *Client) Holds(ctx context.Context, host crypto.DeviceID, id crypto.ID) (bool, error) {
	notes, err := c.Ask(ctx, host, []crypto.ID{id})
	return err == nil && notes[0].HeldBy(host), err
}

// Claim has a host durably take the notes' claims on those chunks that it holds.
// It returns the host's notes in the same order, with this device's claim alone.
func (c *Client) Claim(ctx context.Context, host crypto.DeviceID, notes []space.Note) ([]space.Note, error) {
	return c.notes(ctx, host, opClaim, notes)
}

// Share is Claim between fellows: the answers carry every claim.
func (c *Client) Share(ctx context.Context, host crypto.DeviceID, notes []space.Note) ([]space.Note, error) {
	answers, err := c.notes(ctx, host, opShare, notes)
	if err == nil {
		_, err = c.host.dropUnknown(ctx, host, answers)
	}
	if err != nil {
		return nil, err
	}
	return answers, nil
}

// notes returns, beside an error, the answers to the pages before the one that failed.
func (c *Client) notes(ctx context.Context, host crypto.DeviceID, op operation, notes []space.Note) (all []space.Note, err error) {
	for len(notes) > 0 && err == nil {
		page := notes[:firstPage(notes)]
		notes = notes[len(page):]
		var answers []space.Note
		err = c.exchange(ctx, host, func(conn *wire.Conn) (err error) {
			if err = wire.Send(conn, request{Op: op, Notes: page}); err == nil {
				answers, err = receiveAnswers(conn, page)
			}
			return err
		})
		if err == nil {
			all = append(all, answers...)
		}
	}
	return all, err
}

func receiveAnswers(conn *wire.Conn, asked []space.Note) (answers []space.Note, err error) {
	err = receiveNotes(conn, len(asked), func(page []space.Note) error {
		answers = append(answers, page...)
		return nil
	})
	if err == nil && !slices.EqualFunc(asked, answers, func(a, b space.Note) bool { return a.ID == b.ID }) {
		err = errors.New("the host answered about other chunks")
	}
	return answers, err
}

// A Loader gives the chunks of an offer.
type Loader struct {
	// Load may fail for a chunk, which is then left out. The chunk's bytes are
	// overwritten once they have been sent.
	Load func(context.Context, crypto.ID) (crypto.Chunk, error)
	// Sent, if set, is told of the chunks' bytes as they go out.
	Sent func(bytes int64)
}

func (l Loader) count(bytes int64) {
	if l.Sent != nil {
		l.Sent(bytes)
	}
}

// Offered is what came of offering a host some chunks.
type Offered struct {
	// Notes answer the offer's, as Claim's do. Only what is synced is listed as held.
	Notes []space.Note
	// Full says that the host had no room for some.
	Full bool
}

// Offer sends a host those of the chunks that it lacks and has room for, one after
// another without waiting. The notes need their sizes.
func (c *Client) Offer(ctx context.Context, host crypto.DeviceID, notes []space.Note, from Loader) (all Offered, err error) {
	for len(notes) > 0 && err == nil {
		page := notes[:min(firstPage(notes), MaxOffer)]
		notes = notes[len(page):]
		var part Offered
		err = c.exchange(ctx, host, func(conn *wire.Conn) (err error) {
			part, err = offer(ctx, conn, host, request{Op: opOffer, Notes: page, Forwarded: c.forwarding}, from)
			return err
		})
		if err == nil {
			all = Offered{append(all.Notes, part.Notes...), all.Full || part.Full}
		}
	}
	return all, err
}

func offer(ctx context.Context, conn *wire.Conn, host crypto.DeviceID, req request, from Loader) (Offered, error) {
	notes := req.Notes
	r, err := ask(conn, req)
	if err != nil {
		return Offered{}, err
	}
	if len(r.Wanted) > len(notes) {
		return Offered{}, errors.New("the host wants more than it was offered")
	}
	for _, id := range r.Wanted {
		var chunk crypto.Chunk
		if slices.ContainsFunc(notes, func(n space.Note) bool { return n.ID == id }) {
			chunk, _ = from.Load(ctx, id) // Without it the frame is empty, and the answer says "not held".
		}
		if err := conn.SendCounted(chunk.Bytes(), from.count); err != nil {
			return Offered{}, err
		}
		buffer.Free(chunk.Bytes())
	}
	answers, err := receiveAnswers(conn, notes)
	full := slices.ContainsFunc(answers, func(n space.Note) bool { return !n.HeldBy(host) && !slices.Contains(r.Wanted, n.ID) })
	return Offered{answers, full}, err
}

// Get fetches a chunk and checks it against its ID.
func (c *Client) Get(ctx context.Context, host crypto.DeviceID, id crypto.ID) (crypto.Chunk, error) {
	var sealed []byte
	err := c.exchange(ctx, host, func(conn *wire.Conn) (err error) {
		if _, err = ask(conn, request{Op: opGet, IDs: []crypto.ID{id}}); err == nil {
			sealed, err = conn.ReceiveBytes(crypto.MaxSealed)
		}
		return err
	})
	if err != nil {
		return crypto.Chunk{}, err
	}
	chunk, err := crypto.Verify(id, sealed)
	if err != nil {
		return chunk, ErrDamaged
	}
	return chunk, nil
}

// Prove challenges a host for at most MaxProofs chunks. The proof of one that it
// lacks is zero.
func (c *Client) Prove(ctx context.Context, host crypto.DeviceID, ids []crypto.ID, nonce [32]byte) ([][32]byte, error) {
	r, err := c.call(ctx, host, request{Op: opProve, IDs: ids, Nonce: nonce})
	if err == nil && len(r.Proofs) != len(ids) {
		err = fmt.Errorf("the host gave %d proofs for %d chunks", len(r.Proofs), len(ids))
	}
	return r.Proofs, err
}

// A Comparison is how a host's set differs from ours.
type Comparison struct {
	Buckets []byte // Those that differ.
	// For the Claimed set: the hosts to which this device's claims have moved, and
	// whether the host waits for Settle.
	WentTo  []crypto.DeviceID
	InDoubt bool
}

// Compare compares a host's set with ours.
func (c *Client) Compare(ctx context.Context, host crypto.DeviceID, set Set, ours *digest.Set) (Comparison, error) {
	r, err := c.call(ctx, host, request{Op: opDigest, Set: set, Root: ours.Root()})
	found := Comparison{WentTo: r.WentTo, InDoubt: r.InDoubt}
	if err == nil && r.Digest != nil {
		found.Buckets = ours.Differences(r.Digest)
	}
	return found, err
}

// Settle tells a host that lost its index that this device has claimed its chunks there again.
func (c *Client) Settle(ctx context.Context, host crypto.DeviceID) error {
	_, err := c.call(ctx, host, request{Op: opSettle})
	return err
}

// ListClaimed visits all that a host holds for another device.
func (c *Client) ListClaimed(ctx context.Context, host, device crypto.DeviceID, visit func([]space.Note) error) error {
	return c.list(ctx, host, request{Op: opList, Set: Claimed, Device: device, Buckets: AllBuckets()}, visit)
}

// AllBuckets returns every bucket, in order.
func AllBuckets() []byte {
	buckets := make([]byte, 256)
	for i := range buckets {
		buckets[i] = byte(i)
	}
	return buckets
}

// List visits a host's set within some buckets, page by page in the buckets'
// order. If it fails, the list is unknown, not short.
func (c *Client) List(ctx context.Context, host crypto.DeviceID, set Set, buckets []byte, visit func([]space.Note) error) error {
	return c.list(ctx, host, request{Op: opList, Set: set, Buckets: buckets}, visit)
}

func (c *Client) list(ctx context.Context, host crypto.DeviceID, req request, visit func([]space.Note) error) error {
	return c.exchange(ctx, host, func(conn *wire.Conn) error {
		if err := wire.Send(conn, req); err != nil {
			return err
		}
		return receiveNotes(conn, maxListed, visit)
	})
}

package transfer

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"kith/backup/buffer"
	"kith/backup/catalog"
	"kith/backup/claim"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	// A host works on at most this many requests at once, for one member and for
	// all. Each holds at most one chunk in memory.
	requestsPerMember, requestsInAll = 12, 48
	// Past this many requests a second, a member's requests wait.
	requestRate = 5000
)

// A Mesh carries the protocol's streams, and says who the members are.
type Mesh interface {
	Self() crypto.DeviceID
	Roster() *roster.Roster
	// SyncRoster exchanges roster entries with a member.
	SyncRoster(ctx context.Context, with crypto.DeviceID) error
	// Handle serves a protocol to members.
	Handle(protocol string, handle wire.Handler)
	// Open fails with wire.ErrOffline if the member does not answer.
	Open(ctx context.Context, to crypto.DeviceID, protocol string) (*wire.Conn, error)
	// Watch returns a context that ends, with the cause wire.ErrHung, if the member stops answering.
	Watch(ctx context.Context, member crypto.DeviceID) (watched context.Context, stop func())
}

// A Host answers members' requests from the public space and the catalogs.
type Host struct {
	mesh     Mesh
	public   *space.Public
	catalogs *catalog.Store
	log      *slog.Logger

	ownerCap atomic.Int64
	disowned atomic.Pointer[[]crypto.DeviceID]
	slots    *semaphore.Weighted

	forwarder  atomic.Pointer[Forwarder]
	forwarded  forwardedOffers
	admissions admissions

	mu      sync.Mutex
	callers map[crypto.DeviceID]*caller
}

// A caller is one member's share of the host, so that a slow one cannot take all of it.
type caller struct {
	slots *semaphore.Weighted
	rate  *rate.Limiter
}

// NewHost starts answering on the mesh.
func NewHost(m Mesh, public *space.Public, catalogs *catalog.Store, log *slog.Logger) *Host {
	h := &Host{mesh: m, public: public, catalogs: catalogs, log: log,
		slots: semaphore.NewWeighted(requestsInAll), callers: map[crypto.DeviceID]*caller{}}
	h.admissions.allowed, h.admissions.ended = map[crypto.OwnerID]int64{}, map[crypto.OwnerID]int64{}
	h.SetDisowned(nil)
	h.SetForwarder(nil)
	m.Handle(protocolID, h.serve)
	return h
}

// SetOwnerCap sets the most that the host takes in for one owner. Zero means no cap.
func (h *Host) SetOwnerCap(bytes int64) { h.ownerCap.Store(bytes) }

// SetDisowned names the devices whose claims have ended here, so that a fellow
// that has not got that far cannot bring them back.
func (h *Host) SetDisowned(devices []crypto.DeviceID) { h.disowned.Store(&devices) }

func (h *Host) caller(device crypto.DeviceID) *caller {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.callers[device] == nil {
		h.callers[device] = &caller{semaphore.NewWeighted(requestsPerMember), rate.NewLimiter(requestRate, requestRate)}
	}
	return h.callers[device]
}

func (h *Host) serve(ctx context.Context, from crypto.DeviceID, conn *wire.Conn) error {
	conn.Limit = 2 * pageBytes
	for c := h.caller(from); ; {
		req, err := wire.Receive[request](conn)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = h.inTurn(ctx, c, func() error { return h.answer(exchange{ctx, from, conn, req}) })
		}
		if err != nil {
			return err
		}
	}
}

func (h *Host) inTurn(ctx context.Context, c *caller, work func() error) error {
	if err := c.rate.Wait(ctx); err != nil {
		return err
	}
	for _, slots := range []*semaphore.Weighted{c.slots, h.slots} {
		if err := slots.Acquire(ctx, 1); err != nil {
			return err
		}
		defer slots.Release(1)
	}
	return work()
}

type exchange struct {
	ctx  context.Context
	from crypto.DeviceID
	conn *wire.Conn
	request
}

// answer returns an error only if the stream can no longer be used.
func (h *Host) answer(x exchange) error {
	if len(x.Notes) > MaxNotes || len(x.IDs) > MaxProofs || len(x.Buckets) > 256 {
		return h.refuse(x, ErrBadRequest)
	}
	switch x.Op {
	case opInfo:
		return h.info(x)
	case opAsk, opClaim, opShare:
		return h.merge(x)
	case opOffer:
		return h.receive(x)
	case opGet:
		return h.get(x)
	case opProve:
		return h.prove(x)
	case opDigest:
		return h.digest(x)
	case opList:
		return h.list(x)
	case opSummary:
		return h.summary(x)
	case opPull:
		return h.pull(x)
	case opSettle:
		return h.claimsRenewed(x)
	case opPush:
		return h.push(x)
	case opForward, opCollect, opReceipt:
		return h.answerForwarder(x)
	}
	return h.refuse(x, ErrBadRequest)
}

func (h *Host) refuse(x exchange, cause error) error {
	refusal := refusalFor(cause)
	if refusal != ErrAbsent {
		member, _ := h.mesh.Roster().Member(x.from)
		h.log.Warn("refused a request", "member", member.Name, "error", cause)
	}
	return wire.Send(x.conn, reply{Refusal: refusal})
}

func (h *Host) info(x exchange) error {
	usage, usageErr := h.public.Usage()
	room, err := h.public.Room()
	if err = errors.Join(usageErr, err); err != nil {
		return h.refuse(x, err)
	}
	info := Info{Used: usage.Bytes, Room: room}
	if limit := h.ownerCap.Load(); limit > 0 {
		used, err := h.UsageByOwner()
		if err != nil {
			return h.refuse(x, err)
		}
		caller, _ := h.mesh.Roster().Member(x.from)
		info.UnderCap = new(limit - used[caller.Owner])
	}
	return wire.Send(x.conn, reply{Info: info, Forwarding: h.forwarding(x)})
}

// dropUnknown takes out of notes the devices that the roster does not know, which bounds
// what a member can make a host remember. An unknown holder is simply dropped. An unknown
// claimant may just have joined, so the sender's roster is fetched first, and the request
// fails if it cannot be.
//
// A claim that the sender's roster does not explain either is left from an earlier swarm.
// It is dropped too, and fails no other chunk. foreign has the chunks that had no other claim.
func (h *Host) dropUnknown(ctx context.Context, from crypto.DeviceID, notes []space.Note) (foreign map[crypto.ID]bool, err error) {
	unknown := func(d crypto.DeviceID) bool {
		_, ok := h.mesh.Roster().Member(d)
		return !ok
	}
	unknownClaim := func(c claim.Claim) bool { return unknown(c.Device) }
	hasUnknownClaim := func(n space.Note) bool { return slices.ContainsFunc(n.Claims, unknownClaim) }
	if from != h.mesh.Self() && slices.ContainsFunc(notes, hasUnknownClaim) && h.mesh.SyncRoster(ctx, from) != nil {
		return nil, ErrUnknownDevice
	}
	foreign = map[crypto.ID]bool{}
	disowned := *h.disowned.Load()
	for i := range notes {
		n := &notes[i]
		if hasUnknownClaim(*n) {
			n.Claims = slices.DeleteFunc(n.Claims, unknownClaim)
			n.Unsure = true // The note no longer lists every claim.
			foreign[n.ID] = len(n.Claims) == 0
		}
		n.Holders = slices.DeleteFunc(n.Holders, unknown)
		n.Claims = slices.DeleteFunc(n.Claims, func(c claim.Claim) bool { return slices.Contains(disowned, c.Device) })
	}
	return foreign, nil
}

func (h *Host) merge(x exchange) error {
	var own []space.Note
	_, err := h.dropUnknown(x.ctx, x.from, x.Notes)
	if x.Op == opAsk {
		ids := make([]crypto.ID, len(x.Notes))
		for i, n := range x.Notes {
			ids[i] = n.ID
		}
		own, err = h.public.Notes(ids)
	} else if err == nil {
		// A host that lost its index keeps a chunk until it knows all its claims again. Only
		// a fellow's note lists them all, so an owner's is merged under this host's own name.
		fellow := h.mesh.Self()
		if x.Op == opShare {
			fellow = x.from
		}
		own, err = h.public.Merge(fellow, x.Notes)
	}
	if err != nil {
		return h.refuse(x, err)
	}
	if x.Op != opShare {
		onlyClaimsOf(x.from, own)
	}
	return sendNotes(x.conn, own, false)
}

func onlyClaimsOf(device crypto.DeviceID, notes []space.Note) {
	for i, n := range notes {
		notes[i].Claims = slices.DeleteFunc(slices.Clone(n.Claims), func(c claim.Claim) bool { return c.Device != device })
	}
}

func (h *Host) get(x exchange) error {
	if len(x.IDs) != 1 {
		return h.refuse(x, ErrBadRequest)
	}
	chunk, err := h.public.Get(x.IDs[0])
	if err != nil {
		return h.refuse(x, err)
	}
	if err := wire.Send(x.conn, reply{}); err != nil {
		return err
	}
	if err := x.conn.SendBytes(chunk.Bytes()); err != nil {
		return err
	}
	buffer.Free(chunk.Bytes())
	return nil
}

// prove leaves the proof of a chunk that it lacks at zero.
func (h *Host) prove(x exchange) error {
	proofs := make([][32]byte, len(x.IDs))
	for i, id := range x.IDs {
		switch chunk, err := h.public.Get(id); {
		case err == nil:
			proofs[i] = chunk.Prove(x.Nonce)
		case !errors.Is(err, space.ErrAbsent) && !errors.Is(err, space.ErrDamaged):
			return h.refuse(x, err)
		}
	}
	return wire.Send(x.conn, reply{Proofs: proofs})
}

func (h *Host) digest(x exchange) error {
	if x.Set != Claimed && x.Set != Shared {
		return h.refuse(x, ErrBadRequest)
	}
	if x.Set == Claimed { // A crash may have come between storing a release and carrying it out.
		if err := h.ApplyReleases(x.from); err != nil {
			return h.refuse(x, err)
		}
	}
	tally, err := h.public.Tally(x.from)
	if err = errors.Join(err, h.public.Ready()); err != nil {
		return h.refuse(x, err)
	}
	r := reply{Digest: &tally.Shared}
	if x.Set == Claimed {
		r = reply{Digest: &tally.Claimed, WentTo: tally.WentTo}
		r.InDoubt, _ = h.public.InDoubt() // It is asked again at the next survey.
	}
	if r.Digest.Root() == x.Root {
		r.Digest = nil
	}
	return wire.Send(x.conn, r)
}

// claimsRenewed takes a device's word that it has claimed again all that it needs here,
// after this host lost its index. Unclaimed chunks can expire once every device that may have
// had claims has said so. That is each member whose catalog is here, unless it is disowned.
func (h *Host) claimsRenewed(x exchange) error {
	claimants, err := h.catalogs.Devices()
	disowned := *h.disowned.Load()
	claimants = slices.DeleteFunc(claimants, func(d crypto.DeviceID) bool {
		_, known := h.mesh.Roster().Member(d)
		return !known || slices.Contains(disowned, d)
	})
	if err == nil {
		err = h.public.Settle(x.from, claimants)
	}
	if err != nil {
		return h.refuse(x, err)
	}
	return wire.Send(x.conn, reply{})
}

func (h *Host) list(x exchange) error {
	if x.Set < Claimed || x.Set > All { // An empty list would read as "it holds none".
		return h.refuse(x, ErrBadRequest)
	}
	claimant := cmp.Or(x.Device, x.from)
	var page []space.Note
	var sendErr error
	for _, bucket := range x.Buckets {
		err := h.public.Scan(space.Bucket(bucket), func(n space.Note) bool {
			switch {
			case x.Set == Claimed && n.Claims.NeededBy(claimant):
				page = append(page, space.Note{ID: n.ID, Size: n.Size})
			case x.Set == Shared && n.HeldBy(x.from), x.Set == All:
				page = append(page, n)
			}
			if len(page) == MaxNotes {
				sendErr = sendNotes(x.conn, page, true)
				page = nil
			}
			return sendErr == nil
		})
		if sendErr != nil {
			return sendErr
		}
		if err != nil {
			return h.refuse(x, err)
		}
	}
	return sendNotes(x.conn, page, false)
}

// Package heal maintains the chunks that a host keeps for others. It reads them again,
// compares its notes with those of the other hosts that hold them (its fellows), replaces
// lost copies, deletes what nobody has claimed for an undo window, and moves chunks to
// emptier hosts. None of this needs the owner or a key.
package heal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/fetch"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

const (
	// removedClaimsLast is how long a removed owner's claims outlive the removal, counting
	// only time in which this host runs and is connected. The undo window follows it.
	// Reinstating the owner before it has passed leaves every claim in place.
	removedClaimsLast = 30 * 24 * time.Hour
	// announceEvery is well inside the two days that a DHT record lasts.
	announceEvery = 12 * time.Hour
)

// A Mesh is what a Healer needs of the network, besides its transfer client.
type Mesh interface {
	fetch.Mesh
	// Neighbours returns the members with which this device keeps a connection open.
	Neighbours() []crypto.DeviceID
	// Locate finds out what it can of the sites of those members that are online.
	Locate(context.Context, []crypto.DeviceID)
	// AnnounceHosting lets an owner's devices find out that this host has their chunks.
	AnnounceHosting(context.Context, crypto.OwnerID) error
}

// Config is what a Healer works with.
type Config struct {
	Mesh     Mesh
	Host     *transfer.Host
	Client   *transfer.Client
	Public   *space.Public
	Catalogs *catalog.Store
	// HandOver deletes this host's copy of each chunk, if k of the note's other holders
	// prove that they have it and take over its claims.
	HandOver func(context.Context, []space.Note) (space.Usage, error)
	// BeingPassedOn, if set, returns the claimants whose chunks this host is passing on just now.
	BeingPassedOn func() []crypto.DeviceID
	Path          string // The file for its memory.
	Log           *slog.Logger
}

// Timing is how patient a host is.
type Timing struct{ AwayGrace, UndoWindow time.Duration }

// A Healer is safe for concurrent use. Its checks take turns.
type Healer struct {
	Config
	timing atomic.Pointer[Timing]

	turn      chan struct{}
	memory    *memory
	checks    int
	announced map[crypto.OwnerID]time.Time
	// unfinished are the chunks that were copied to other hosts, but whose handover then
	// failed, each with the number of the check that copied it.
	unfinished map[crypto.ID]int
}

// New returns the healer of the mesh's device.
func New(c Config) *Healer {
	h := &Healer{Config: c, turn: make(chan struct{}, 1), memory: loadMemory(c.Path), announced: map[crypto.OwnerID]time.Time{},
		unfinished: map[crypto.ID]int{}}
	h.Host.SetDisowned(h.memory.disowned(c.Mesh.Roster()))
	return h
}

// SetTiming must be called before the first check.
func (h *Healer) SetTiming(t Timing) { h.timing.Store(&t) }

// A Report is what one check did.
type Report struct {
	Mended  int64       // Damaged chunks that were replaced from a fellow.
	Sent    int64       // Bytes copied to other hosts.
	Moved   space.Usage // Handed over to other hosts.
	Expired space.Usage
	// Excess is how far the space is still past its limit, for want of other hosts.
	Excess int64
}

// A check is one round of healing.
type check struct {
	*Healer
	Timing
	self   crypto.DeviceID
	roster *roster.Roster
	placer *placement.Placer
	sent   atomic.Int64
	// thorough has it read everything, and repair without waiting for its turn.
	thorough bool
	// catchingUp has it repair only the chunks of which it is the nearest source.
	catchingUp bool
	offSite    offSite

	mu   sync.Mutex
	info map[crypto.DeviceID]transfer.Info
	// unmounted are the hosts that said that their disk is gone.
	unmounted map[crypto.DeviceID]bool
	Report
}

// Check does one round. If thorough, it reads every chunk and repairs at once
// what it would otherwise leave to a fellow.
func (h *Healer) Check(ctx context.Context, thorough bool) (Report, error) {
	c, err := h.begin(ctx, thorough)
	if err != nil {
		return Report{}, err
	}
	defer c.end()
	// A failed step, say on a full disk, must not keep the others from running.
	var errs []error
	for _, step := range []func(context.Context) error{c.scrub, c.scrubCatalogs, c.compare, c.weighSites, c.expire, c.mend, c.repair, c.finishMoves, c.shed, c.announce} {
		if ctx.Err() == nil {
			errs = append(errs, step(ctx))
		}
	}
	c.Sent = c.sent.Load()
	return c.Report, errors.Join(append(errs, ctx.Err(), h.memory.save())...)
}

func (h *Healer) begin(ctx context.Context, thorough bool) (*check, error) {
	if err := h.Public.Ready(); err != nil {
		return nil, err
	}
	select {
	case h.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	h.checks++
	c := &check{Healer: h, Timing: *h.timing.Load(), self: h.Mesh.Self(), roster: h.Mesh.Roster(), thorough: thorough,
		info: map[crypto.DeviceID]transfer.Info{}, unmounted: map[crypto.DeviceID]bool{}}
	c.placer = &placement.Placer{Mesh: h.Mesh, Client: h.Client, AsFellow: true, Loader: transfer.Loader{
		Load: func(_ context.Context, id crypto.ID) (crypto.Chunk, error) { return h.Public.Get(id) },
		Sent: func(n int64) { c.sent.Add(n) },
	}}
	return c, nil
}

func (c *check) end() { <-c.turn }

func (c *check) active(device crypto.DeviceID) bool {
	member, ok := c.roster.Member(device)
	return ok && member.Standing == roster.Active
}

// contact asks hosts how full they are, and gives those that answer to the placer.
func (c *check) contact(ctx context.Context, hosts []crypto.DeviceID) {
	fanout.Each(hosts, func(host crypto.DeviceID) error {
		info, err := c.Client.Info(ctx, host)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.unmounted[host] = errors.Is(err, transfer.ErrUnmounted)
		if err == nil {
			c.placer.Add(host)
			c.info[host] = info
		}
		return nil
	})
}

// compare brings this host's notes and catalogs into step with its fellows', and
// notes who is away. While they agree, it costs the same for any number of chunks.
func (c *check) compare(ctx context.Context) error {
	claimants := map[crypto.DeviceID]map[crypto.DeviceID]bool{} // By fellow.
	held := false
	err := c.Public.Scan(space.Everything(), func(n space.Note) bool {
		for _, fellow := range n.Holders {
			if claimants[fellow] == nil {
				claimants[fellow] = map[crypto.DeviceID]bool{}
			}
			for _, claim := range c.withKnownClaims(n).Claims {
				claimants[fellow][claim.Device] = true
			}
		}
		held = true
		return true
	})
	if err != nil {
		return err
	}
	fellows := slices.DeleteFunc(slices.Collect(maps.Keys(claimants)), func(d crypto.DeviceID) bool { return d == c.self || !c.active(d) })
	if held {
		others := slices.DeleteFunc(placement.Hosts(c.roster, crypto.OwnerID(c.self), c.self), func(d crypto.DeviceID) bool { return claimants[d] != nil })
		c.contact(ctx, slices.Concat(fellows, others))
	}
	present := c.placer.Hosts()
	c.Mesh.Locate(ctx, present)
	c.roster = c.Mesh.Roster()
	if ctx.Err() == nil {
		c.memory.rollCall(c.roster, fellows, present, len(present)+len(c.Mesh.Neighbours()) > 0)
	}
	fanout.Each(slices.DeleteFunc(present, func(d crypto.DeviceID) bool { return claimants[d] == nil }), func(fellow crypto.DeviceID) error {
		if err := c.compareWith(ctx, fellow, claimants[fellow]); err != nil && ctx.Err() == nil {
			c.Log.Warn("could not compare notes", "member", c.name(fellow), "error", err)
			c.placer.Fail(fellow, err)
		}
		return nil
	})
	return nil
}

func (c *check) name(device crypto.DeviceID) string {
	member, _ := c.roster.Member(device)
	return member.Name
}

func (c *check) compareWith(ctx context.Context, fellow crypto.DeviceID, claimants map[crypto.DeviceID]bool) error {
	// The catalogs go first, so that both hosts have applied the same releases. If one does
	// not get through, comparing is still safe: at worst a released chunk is kept for longer.
	failed, err := c.Client.SyncCatalogs(ctx, fellow, maps.Keys(claimants))
	if err != nil {
		return err
	}
	for device, cause := range failed {
		c.Log.Warn("could not exchange a catalog", "member", c.name(fellow), "of", c.name(device), "error", cause)
	}
	tally, err := c.Public.Tally(fellow)
	if err != nil {
		return err
	}
	found, err := c.Client.Compare(ctx, fellow, transfer.Shared, &tally.Shared)
	ranges := make([]space.Range, len(found.Buckets))
	for i, bucket := range found.Buckets {
		ranges[i] = space.Bucket(bucket)
	}
	return errors.Join(err, c.inBatches(ranges, transfer.MaxNotes, noByteLimit, func(n space.Note) bool { return n.HeldBy(fellow) },
		func(notes []space.Note) error {
			for i, n := range notes {
				notes[i] = c.withKnownClaims(n)
			}
			answers, err := c.Client.Share(ctx, fellow, notes)
			if err != nil {
				return err
			}
			return c.Public.Correct(fellow, answers)
		}))
}

const noByteLimit = 1<<63 - 1

// errEnough ends inBatches early, and is not passed on.
var errEnough = errors.New("enough")

// inBatches works on the chosen chunks in some ranges.
func (c *check) inBatches(ranges []space.Range, maxNotes int, maxBytes int64, chosen func(space.Note) bool, work func([]space.Note) error) (err error) {
	var batch []space.Note
	var bytes int64
	for _, r := range ranges {
		scanErr := c.Public.Scan(r, func(n space.Note) bool {
			if chosen(n) {
				batch = append(batch, n)
				bytes += n.Size
				if len(batch) == maxNotes || bytes >= maxBytes {
					err = work(batch)
					batch, bytes = nil, 0
				}
			}
			return err == nil
		})
		if err = errors.Join(scanErr, err); err != nil {
			break
		}
	}
	if err == nil && len(batch) > 0 {
		err = work(batch)
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// expire ends the claims that their devices have released, and those of owners who were
// removed long enough ago. It then deletes the chunks that have had no claim for the whole
// undo window. It must run after compare, which brings in claims that only a fellow knew of.
func (c *check) expire(context.Context) error {
	devices, err := c.Catalogs.Devices()
	for _, device := range devices {
		if _, known := c.roster.Member(device); known {
			err = errors.Join(err, c.Host.ApplyReleases(device))
		}
	}
	disowned := c.memory.disowned(c.roster)
	c.Host.SetDisowned(disowned)
	for _, device := range disowned {
		err = errors.Join(err, c.Public.Disown(device))
	}
	expired, expireErr := c.Public.Expire(c.UndoWindow)
	c.Expired = expired
	if expireErr != nil {
		expireErr = fmt.Errorf("deleting released chunks: %w", expireErr)
	}
	return errors.Join(err, expireErr)
}

// announce tells the DHT whose chunks are here. Only a big swarm looks there.
func (c *check) announce(ctx context.Context) error {
	used, err := c.Host.UsageByOwner()
	for owner, bytes := range used {
		if bytes > 0 && time.Since(c.announced[owner]) > announceEvery && c.Mesh.AnnounceHosting(ctx, owner) == nil {
			c.announced[owner] = time.Now()
		}
	}
	return err
}

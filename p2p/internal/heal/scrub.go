package heal

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/fetch"
)

// challengesPerCheck is how many of the chunks read in a check their other holders must prove.
const challengesPerCheck = 2

// recheckSpeedUp is how much faster a host reads its disk once that has lost something: in a day, not a month.
const recheckSpeedUp = 30

// scrub reads on from where the last check stopped. Get marks what is damaged.
func (c *check) scrub(ctx context.Context) error {
	usage, err := c.Public.Usage()
	if err != nil {
		return err
	}
	r := space.Everything()
	budget := int64(noByteLimit)
	if !c.thorough {
		r.First = c.memory.ScrubFrom
		budget = usage.ScrubBudget()
		if c.memory.Recheck > 0 {
			budget *= recheckSpeedUp
		}
	}
	// A host with few chunks reads them all in every check. It skips a different number
	// each time before it picks those to challenge, or they would always be the same.
	skip := c.checks * challengesPerCheck % int(min(usage.Chunks+1, 32))
	var next crypto.ID
	var read int
	var toChallenge []space.Note
	var readErr error // From a chunk that is neither whole nor noted as damaged.
	err = c.Public.Scan(r, func(n space.Note) bool {
		if budget <= 0 || ctx.Err() != nil {
			next = n.ID
			return false
		}
		if _, err := c.Public.Get(n.ID); err != nil && !errors.Is(err, space.ErrAbsent) {
			c.Log.Warn("a chunk in the public space cannot be read", "chunk", n.ID, "error", err)
			if !errors.Is(err, space.ErrDamaged) {
				readErr = err
			} else {
				budget += n.Size // It costs nothing, so a disk that has lost everything is found out in one check.
			}
		}
		budget -= n.Size
		if len(toChallenge) < challengesPerCheck && read >= skip {
			toChallenge = append(toChallenge, n)
		}
		read++
		c.memory.Recheck = max(c.memory.Recheck-n.Size, 0)
		return true
	})
	if err != nil {
		return err
	}
	last := int(next[0]) - 1
	if next == (crypto.ID{}) {
		last = 0xff
	}
	for first := int(r.First[0]); first <= last && err == nil; first++ {
		err = c.Public.AdoptStrays(byte(first))
	}
	c.memory.ScrubFrom = next
	for _, n := range toChallenge {
		c.challenge(ctx, n)
	}
	return errors.Join(err, readErr)
}

// scrubCatalogs reads a toChallenge thousand records, of whole catalogs picked at random.
// One that is damaged is then replaced by compare, or by its owner.
func (c *check) scrubCatalogs(ctx context.Context) error {
	const perCheck = 2000
	devices, err := c.Catalogs.Devices()
	rand.Shuffle(len(devices), func(i, j int) { devices[i], devices[j] = devices[j], devices[i] })
	for read := 0; len(devices) > 0 && err == nil && ctx.Err() == nil && (read < perCheck || c.thorough); devices = devices[1:] {
		var whole int
		whole, err = c.Catalogs.Verify(devices[0])
		read += whole
	}
	return err
}

// challenge has the fellows that are online prove that they have a chunk. One that
// cannot stops counting as its holder.
func (c *check) challenge(ctx context.Context, n space.Note) {
	chunk, err := c.Public.Get(n.ID)
	if err != nil {
		return
	}
	nonce := [32]byte(crypto.NewSecret())
	want := chunk.Prove(nonce)
	fanout.Each(slices.DeleteFunc(n.Holders, func(d crypto.DeviceID) bool { return !c.Mesh.Online(d) }), func(fellow crypto.DeviceID) error {
		proofs, err := c.Client.Prove(ctx, fellow, []crypto.ID{n.ID}, nonce)
		if err != nil || proofs[0] == want || proofs[0] == [32]byte{} { // A zero proof admits the loss, which compare then finds.
			return err
		}
		c.Log.Warn("a fellow failed a challenge", "member", c.name(fellow), "chunk", n.ID)
		return c.Public.Correct(fellow, []space.Note{{ID: n.ID}})
	})
}

// mend replaces damaged chunks from whoever has them.
func (c *check) mend(ctx context.Context) error {
	fetcher := &fetch.Fetcher{Mesh: c.Mesh, Client: c.Client, Likely: func(context.Context) []crypto.DeviceID { return c.placer.Hosts() }}
	findErr := c.findReturned()
	var storeErr error
	var damaged int64
	err := c.Public.ScanDamaged(func(n space.Note) bool {
		damaged++
		if chunk, err := fetcher.Get(ctx, n.ID, n.Holders); err == nil {
			storeErr = c.putBack(ctx, n, chunk)
		}
		return storeErr == nil && ctx.Err() == nil
	})
	if usage, err := c.Public.Usage(); err == nil && damaged > c.memory.Damaged && !c.thorough {
		c.memory.Recheck = usage.Bytes
	}
	c.memory.Damaged = damaged - c.Mended
	return errors.Join(findErr, err, storeErr)
}

// findReturned looks for the files of damaged chunks, which someone may have put back.
func (c *check) findReturned() error {
	buckets := map[byte]bool{}
	err := c.Public.ScanDamaged(func(n space.Note) bool {
		buckets[n.ID[0]] = true
		return true
	})
	for bucket := range buckets {
		err = errors.Join(err, c.Public.AdoptStrays(bucket))
	}
	return err
}

func (c *check) putBack(ctx context.Context, n space.Note, chunk crypto.Chunk) error {
	intake, err := c.Public.Offer(ctx, c.self, []space.Note{{ID: n.ID, Size: chunk.Size()}}, func(space.Note) bool { return true })
	if err != nil {
		return err
	}
	defer intake.Close()
	if len(intake.Wanted()) == 0 { // A fellow was quicker, or there is no room.
		return nil
	}
	if err := intake.Add(chunk); err != nil {
		return err
	}
	if _, err = intake.Commit(); err == nil {
		c.Mended++
	}
	return err
}

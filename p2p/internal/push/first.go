package push

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/placement"
	"kith/p2p/internal/transfer"
)

// Sending can take days, and be cut off at any moment. Most of the chunks of every file would
// then restore nothing. So the catalog goes first, and then one folder after another, the
// small ones first, each with its listings ahead of its files.

const (
	// leastToOrder is how much must lack a first copy for the order to be worth reading listings.
	leastToOrder = 2 << 20
	// A folder is small if it lacks less than smallFolder. Large ones keep the user's order.
	smallFolder = 256 << 20
	// firstBatch is the size of a folder's first batch. Each next one is twice as large.
	firstBatch = 1 << 20
)

// placeFirstCopies gets off the machine the chunks that have no copy, and reports
// whether any chunk lacked any copy that a host in the pass could take.
func (s *Pass) placeFirstCopies(ctx context.Context) (owed bool, err error) {
	way := placement.Way{Once: true, FirstCopyOnly: true}
	d, err := s.reckon(ctx, way)
	if err != nil {
		return false, err
	}
	if len(d.bytes) == 0 {
		s.countRound() // There is nothing to ask about.
		return false, nil
	}
	if _, some := d.bytes[0]; !some {
		return true, nil
	}
	uncopied := func(e space.Entry) bool {
		copies, due := d.copies(e)
		return copies == 0 && due
	}
	running := newBatches(ctx, manyAtOnce)
	begun := map[crypto.ID]bool{}
	if d.bytes[0] >= leastToOrder && s.p.contents != nil {
		s.Commit(ctx)
		s.startByFolder(running, way, begun, uncopied)
	}
	// The rest belongs to older snapshots, or to folders whose listings could not be read.
	return true, s.p.inBatches(running, batchBytes, s.placing(way), func(e space.Entry) bool { return !begun[e.ID] && uncopied(e) })
}

// startByFolder starts to place the chosen chunks of each folder's newest snapshot, and adds them to begun.
func (s *Pass) startByFolder(running batches, way placement.Way, begun map[crypto.ID]bool, chosen func(space.Entry) bool) {
	folders, _ := s.p.contents.Folders() // Without them, all goes in the ledger's order.
	lacking := map[string]int64{}
	for _, folder := range folders {
		if len(folders) == 1 {
			break
		}
		for e := range s.p.entriesOf(running.ctx, folder, chosen) {
			lacking[folder.Path] = min(lacking[folder.Path]+e.Size, smallFolder)
			if lacking[folder.Path] == smallFolder {
				break
			}
		}
	}
	slices.SortStableFunc(folders, func(a, b swarm.Folder) int { return cmp.Compare(lacking[a.Path], lacking[b.Path]) })
	for _, folder := range folders {
		var batch []space.Entry
		var bytes int64
		limit := int64(firstBatch)
		for e := range s.p.entriesOf(running.ctx, folder, chosen) {
			if begun[e.ID] {
				continue
			}
			begun[e.ID] = true
			if len(batch) > 0 && batch[0].Listing != e.Listing {
				s.startInOrder(running, batch, way)
				batch, bytes = nil, 0
			}
			batch = append(batch, e)
			bytes += e.Size
			if bytes >= limit || len(batch) == transfer.MaxOffer {
				s.startInOrder(running, batch, way)
				batch, bytes, limit = nil, 0, min(2*limit, batchBytes)
			}
		}
		if len(batch) > 0 {
			s.startInOrder(running, batch, way)
		}
	}
}

// startInOrder returns once no later batch can overtake this one: when it is about to take its
// place in the hosts' lanes or, for listings, when it has been sent.
func (s *Pass) startInOrder(running batches, batch []space.Entry, way placement.Way) {
	ahead, isAhead := context.WithCancel(running.ctx)
	running.start(batch, func(ctx context.Context, batch []space.Entry) error {
		defer isAhead()
		return s.askAndSend(ctx, batch, way, func() {
			if !batch[0].Listing {
				isAhead()
			}
		})
	})
	<-ahead.Done()
}

// entriesOf yields the chosen entries of a folder's chunks, as far as those can be read.
func (p *Pusher) entriesOf(ctx context.Context, folder swarm.Folder, chosen func(space.Entry) bool) iter.Seq[space.Entry] {
	return func(yield func(space.Entry) bool) {
		var last crypto.ID
		for id, err := range folder.Chunks(ctx) {
			if id == last && err == nil { // Many small files share a chunk.
				continue
			}
			last = id
			entries, _, readErr := p.private.Entries([]crypto.ID{id})
			if errors.Join(err, readErr, ctx.Err()) != nil || len(entries) == 1 && chosen(entries[0]) && !yield(entries[0]) {
				return
			}
		}
	}
}

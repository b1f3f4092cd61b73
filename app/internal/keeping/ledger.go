package keeping

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
)

// A Ledger is Evidence from a device's ledger, which lists each chunk that the device needs
// and the hosts that have confirmed it. It caches its answers, so it serves one decision.
type Ledger struct {
	ctx          context.Context
	private      *space.Private
	source       backup.Source
	availability func(space.Entry) swarm.Availability
	partial      bool // The ledger was rebuilt, and may lack chunks.
	unheard      bool
	// kinds has each availability that some chunk has. Usually all chunks are alike, and
	// then no listing need be read.
	kinds  map[swarm.Availability]bool
	judged map[question]map[string]Answer
}

// A question is the key of a cached answer. It names the chunks that are lacking and not the
// way that was asked for, so two ways that rule out the same chunks share one reading of the
// snapshot's listing.
type question struct {
	snapshot catalog.RecordID
	lacking  [256]bool // The kinds that lack the way.
}

// ReadLedger takes the ledger as it is, so the hosts should just have been surveyed.
// source is for the snapshots' listings.
func ReadLedger(ctx context.Context, private *space.Private, node swarm.Node, source backup.Source) (*Ledger, error) {
	availability, availabilityErr := node.Availability()
	hosts, hostsErr := node.Hosts()
	partial, err := private.Partial()
	if err = errors.Join(availabilityErr, hostsErr, err); err != nil {
		return nil, err
	}
	return &Ledger{ctx: ctx, private: private, source: source, availability: availability, partial: partial,
		unheard: slices.ContainsFunc(hosts, func(h swarm.Host) bool { return !h.Met }),
		judged:  map[question]map[string]Answer{}}, nil
}

// Unheard implements Evidence.
func (l *Ledger) Unheard() bool { return l.unheard }

// Restorable implements Evidence. The ledger knows nothing of a snapshot that the device
// does not keep itself, which is one whose Number is zero.
func (l *Ledger) Restorable(snapshot catalog.Snapshot, folder string, way swarm.Availability) Answer {
	if l.partial || snapshot.Number == 0 || l.findKinds() != nil {
		return Unknown
	}
	q, someHaveIt := question{snapshot: snapshot.ID}, false
	for kind := range l.kinds {
		if kind&way == 0 {
			q.lacking[kind] = true
		} else {
			someHaveIt = true
		}
	}
	switch {
	case !someHaveIt:
		return No
	case q.lacking == [256]bool{}:
		return Yes
	case l.judged[q] == nil:
		l.judged[q] = l.judge(snapshot, way)
	}
	return l.judged[q][folder]
}

func (l *Ledger) findKinds() error {
	if l.kinds != nil {
		return nil
	}
	kinds := map[swarm.Availability]bool{}
	err := l.private.Scan(space.Everything(), func(e space.Entry) bool {
		kinds[l.availability(e)] = true
		return true
	})
	if err == nil {
		l.kinds = kinds
	}
	return err
}

// judge goes through a snapshot's listing, and answers for each of its folders. It leaves
// a restorable folder out of the map, as the zero Answer is Yes.
func (l *Ledger) judge(snapshot catalog.Snapshot, way swarm.Availability) map[string]Answer {
	source := &onlyOneWay{Ledger: l, way: way}
	broken, err := source.brokenFolders(snapshot)
	answers := map[string]Answer{}
	for _, path := range snapshot.Paths {
		switch folder := string(path); {
		case source.failed.Load() || l.ctx.Err() != nil:
			answers[folder] = Unknown
		case err != nil || broken[folder]:
			answers[folder] = No
		}
	}
	return answers
}

// onlyOneWay is a source of just those chunks that can be had in one way.
type onlyOneWay struct {
	*Ledger
	way swarm.Availability
	// failed says that a chunk which should be there could not be looked up or read just now.
	failed atomic.Bool
}

var errLacking = errors.New("the chunk cannot be had in that way")

func (s *onlyOneWay) lacks(id crypto.ID) bool {
	entries, _, err := s.private.Entries([]crypto.ID{id})
	if err != nil {
		s.failed.Store(true)
	}
	return len(entries) == 0 || s.availability(entries[0])&s.way == 0
}

func (s *onlyOneWay) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	if s.lacks(id) {
		return crypto.Chunk{}, errLacking
	}
	chunk, err := s.source.Get(ctx, id)
	if err != nil && ctx.Err() == nil { // A read ahead that was called off is no failure.
		s.failed.Store(true)
	}
	return chunk, err
}

// brokenFolders returns the folders that need a chunk which the source lacks, or an error if all do.
func (s *onlyOneWay) brokenFolders(snapshot catalog.Snapshot) (map[string]bool, error) {
	var root backup.Root
	if err := root.UnmarshalBinary(snapshot.Root); err != nil {
		s.failed.Store(true)
		return nil, err
	}
	tree, err := backup.Open(s.ctx, s, root)
	if err != nil {
		return nil, err
	}
	origins, broken, gaps := tree.Origins(), map[string]bool{}, false
	for entry, err := range tree.Needing(s.ctx, s.lacks) {
		gaps = gaps || err != nil
		for _, origin := range origins {
			if entry.Path == origin.Path || strings.HasPrefix(entry.Path, origin.Path+"/") {
				broken[FolderOf(origin)] = true
			}
		}
		if len(broken) == len(origins) {
			return broken, nil
		}
	}
	for _, origin := range origins {
		if gaps && !broken[FolderOf(origin)] && !s.listsWhole(tree, origin) {
			broken[FolderOf(origin)] = true
		}
	}
	return broken, nil
}

func (s *onlyOneWay) listsWhole(tree *backup.Snapshot, origin backup.Origin) bool {
	top, err := tree.Stat(s.ctx, origin.Path)
	if err != nil || !top.Mode.IsDir() {
		return err == nil
	}
	for _, err := range tree.Walk(s.ctx, origin.Path) {
		if err != nil {
			return false
		}
	}
	return true
}

// FolderOf returns the name that a source has in its snapshot's record: its path on
// the disk, or the name of a stream.
func FolderOf(origin backup.Origin) string {
	if origin.OnDisk == "" {
		return origin.Path
	}
	return origin.OnDisk
}

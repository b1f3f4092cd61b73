package drill

import (
	"context"
	"sync"

	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/swarm"
)

// askAtOnce is how many chunks the hosts are asked for by name in one request.
const askAtOnce = 2048

// An unreadError says that the hosts did not give a chunk.
type unreadError struct {
	// asleep are hosts that may have it, and are away within their grace period. With none, it is lost.
	asleep []crypto.DeviceID
}

func (*unreadError) Error() string { return "no host gave a chunk" }

// A hostSource reads from the hosts, and asks only once for a chunk that they lack.
type hostSource struct {
	swarm.Rehearsal

	mu     sync.Mutex
	unread map[crypto.ID]*unreadError
	// absentData are those of unread that the survey found, and that are no listings.
	absentData map[crypto.ID]*unreadError
	// lacksListing says that the survey found a listing missing.
	lacksListing bool
}

func newHostSource(hosts swarm.Rehearsal) *hostSource {
	return &hostSource{Rehearsal: hosts, unread: map[crypto.ID]*unreadError{}, absentData: map[crypto.ID]*unreadError{}}
}

func (s *hostSource) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	s.mu.Lock()
	known := s.unread[id]
	s.mu.Unlock()
	if known != nil {
		return crypto.Chunk{}, known
	}
	chunk, err := s.Rehearsal.Get(ctx, id)
	if err != nil && ctx.Err() == nil {
		err = s.noteUnread(id)
	}
	return chunk, err
}

func (s *hostSource) noteUnread(id crypto.ID) *unreadError {
	unread := &unreadError{s.Asleep(id)}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unread[id] = unread
	return unread
}

// survey reads the snapshots' listings, and asks the hosts for each chunk of data by name.
func (s *hostSource) survey(ctx context.Context, listings backup.Source, snapshots []catalog.Snapshot) {
	var roots []backup.Root
	for _, snapshot := range snapshots {
		var root backup.Root
		if root.UnmarshalBinary(snapshot.Root) == nil { // trySnapshot reports a root that cannot be parsed.
			roots = append(roots, root)
		}
	}
	if s.surveyRoots(ctx, listings, roots) != nil && len(roots) > 1 {
		for _, root := range roots { // One bad listing must not hide the other snapshots' chunks.
			_ = s.surveyRoots(ctx, listings, []backup.Root{root}) // Walking the snapshot reports it.
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lacksListing = len(s.unread) > len(s.absentData)
}

func (s *hostSource) surveyRoots(ctx context.Context, listings backup.Source, roots []backup.Root) error {
	var batch []crypto.ID
	ask := func() error {
		absent, err := s.Absent(ctx, batch)
		for _, id := range absent {
			s.absentData[id] = s.noteUnread(id)
		}
		batch = nil
		return err
	}
	walkErr := backup.Chunks(ctx, listings, roots, func(id crypto.ID, listing bool) error {
		if !listing {
			batch = append(batch, id)
		}
		if len(batch) == askAtOnce {
			return ask()
		}
		return nil
	})
	if err := ask(); err != nil {
		return err
	}
	return walkErr
}

// A namingSource falls back on this machine for a listing that the hosts lack.
type namingSource struct{ hosts, local backup.Source }

func (s namingSource) Get(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
	chunk, err := s.hosts.Get(ctx, id)
	if err != nil {
		if chunk, localErr := s.local.Get(ctx, id); localErr == nil {
			return chunk, nil
		}
	}
	return chunk, err
}

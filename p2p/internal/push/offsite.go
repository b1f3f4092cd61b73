package push

import (
	"context"
	"slices"
	"sync"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/placement"
)

// Most of the chunks of every file restore nothing. So where the hosts at other sites have
// too little room for all, it is rationed: they get whole folders, with their listings. A copy
// cannot be taken back from a host, so the room must not be spent before that is decided.

const (
	// A backup may send 1/unweighedShare of the off-site room before it has to be weighed.
	unweighedShare = 64
	// A folder that can be off-site only in part leaves 1/reservedShare of the space there
	// free, for the listings of later snapshots.
	reservedShare = 10
	// The room that is asked for has 1/marginShare to spare, or the next backup would ask again.
	marginShare = 16
)

// offSiteRoom is the room of the hosts in a pass that are farthest from this device.
type offSiteRoom struct {
	goal       placement.Goal
	hosts      []crypto.DeviceID
	room, used int64
	// lacking is the size of the chunks that have no off-site copy.
	lacking int64
}

// takesFreely reports whether more bytes fit wherever their copies happen to go.
func (o offSiteRoom) takesFreely(more int64) bool {
	return (o.lacking+more)*int64(min(o.goal.Copies, len(o.hosts))) <= o.room
}

// A ration limits what some hosts get. The nil ration limits nothing.
type ration struct {
	hosts []crypto.DeviceID
	// allows reports whether a chunk may have one copy among the hosts. None may have two.
	allows func(crypto.ID) bool
}

func (r *ration) apply(job *placement.Job) {
	switch {
	case r == nil:
	case r.allows(job.ID):
		job.Scarce = r.hosts
	default:
		job.Avoid = slices.Concat(job.Avoid, r.hosts)
	}
}

// SetContents says where to learn what the device's chunks are part of. Without that, no
// room is rationed. It must be called before the first pass.
func (p *Pusher) SetContents(c swarm.Contents) { p.contents = c }

// Shortage returns what did not fit at the other sites in the last pass. It reports false
// if that pass could not ask any host there.
func (p *Pusher) Shortage() (swarm.Shortage, bool) {
	if s := p.shortage.Load(); s != nil {
		return *s, true
	}
	return swarm.Shortage{}, false
}

func (p *Pusher) lacksOffSite(goal placement.Goal, counted trust, e space.Entry) bool {
	return !goal.OffSite(placement.Holders(p.mesh.Roster(), counted.among(e)))
}

// measureOffSite asks the farthest hosts in the pass for their room. It finds no hosts if
// the swarm has one site, or if none of those at the others answers.
func (s *Pass) measureOffSite(ctx context.Context) (o offSiteRoom, err error) {
	if o.goal, err = s.p.goal(); err != nil || o.goal.Reach == redundancy.Together || s.p.contents == nil {
		return o, err
	}
	r := s.p.mesh.Roster()
	far := slices.DeleteFunc(s.placer.Hosts(), func(host crypto.DeviceID) bool {
		member, _ := r.Member(host)
		return !member.Hosts() || r.Sites().Reach(o.goal.Claimant, host) < o.goal.Reach
	})
	var mu sync.Mutex
	o.hosts = fanout.Each(far, func(host crypto.DeviceID) error {
		info, err := s.p.client.Info(ctx, host)
		mu.Lock()
		defer mu.Unlock()
		o.room += max(info.RoomForCaller(), 0)
		o.used += max(info.Used, 0)
		return err
	})
	if len(o.hosts) == 0 {
		return o, ctx.Err()
	}
	if o.lacking, err = s.lackingOffSite(o.goal); err != nil || o.takesFreely(0) || s.sent.Load() == 0 {
		return o, err
	}
	// Other hosts may have passed chunks on to these, which the ledger does not know yet. Those
	// would count twice: as room that is gone, and as still lacking.
	if _, err := s.surveyAll(ctx, o.hosts); err != nil {
		return o, err
	}
	o.lacking, err = s.lackingOffSite(o.goal)
	return o, err
}

func (s *Pass) lackingOffSite(goal placement.Goal) (bytes int64, err error) {
	counted := s.trusted()
	err = s.p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if s.p.lacksOffSite(goal, counted, e) {
			bytes += e.Size
		}
		return true
	})
	return bytes, err
}

// rationStream returns what to call with each batch of a running backup, before it is placed.
// That keeps the backup from the other sites unless all of it will fit there. What is kept
// back is sent when the backup has ended, and its folders are known.
func (s *Pass) rationStream(ctx context.Context) (func(batch []space.Entry), error) {
	o, err := s.measureOffSite(ctx)
	s.ration.Store(nil)
	if err != nil || len(o.hosts) == 0 {
		return func([]space.Entry) {}, err
	}
	var streamed int64
	weighed := false
	return func(batch []space.Entry) {
		for _, e := range batch {
			streamed += e.Size
		}
		if weighed || streamed <= o.room/unweighedShare && o.takesFreely(streamed) {
			return
		}
		weighed = true
		if !o.takesFreely(streamed) || !o.takesFreely(s.p.contents.Incoming(ctx)) {
			s.ration.Store(&ration{o.hosts, func(crypto.ID) bool { return false }})
		}
	}, nil
}

// rationOwed decides what the other sites get of all that is owed, and notes what does not fit.
func (s *Pass) rationOwed(ctx context.Context) error {
	o, err := s.measureOffSite(ctx)
	if err != nil {
		return err
	}
	var limit *ration
	shortage := new(swarm.Shortage)
	switch {
	case len(o.hosts) == 0 && o.goal.Reach > redundancy.Together:
		shortage = nil
	case o.takesFreely(0):
	case o.lacking <= o.room:
		limit = &ration{o.hosts, func(crypto.ID) bool { return true }}
	default:
		choice := folderChoice{Pass: s, offSiteRoom: o, counted: s.trusted(), chosen: map[crypto.ID]bool{}}
		if shortage.Folders, err = choice.choose(ctx); err != nil {
			return err
		}
		shortage.Bytes = o.lacking - o.room + o.lacking/marginShare
		limit = &ration{o.hosts, func(id crypto.ID) bool { return choice.chosen[id] }}
	}
	s.ration.Store(limit)
	s.p.shortage.Store(shortage)
	return nil
}

// A folderChoice picks the chunks that get the off-site room. Its room falls as it picks.
type folderChoice struct {
	*Pass
	offSiteRoom
	counted trust
	chosen  map[crypto.ID]bool
}

// A need is a chunk of some folder that has no off-site copy, and has not been chosen.
type need struct {
	id      crypto.ID
	size    int64
	listing bool
}

// choose takes the newest snapshot of each folder that fits whole, in the user's order, and
// returns the folders that do not. If none fits, the first gets as many of its files as do.
func (c *folderChoice) choose(ctx context.Context) (unfit []string, err error) {
	folders, err := c.p.contents.Folders()
	if err != nil {
		return nil, err
	}
	var first []need
	for i, folder := range folders {
		needs, size, err := c.needsOf(ctx, folder)
		if err == nil && size <= c.room {
			c.take(needs, 0)
			continue
		}
		unfit = append(unfit, folder.Path) // So is one whose listing cannot be read just now.
		if i == 0 && err == nil {
			first = needs
		}
	}
	if len(unfit) == len(folders) {
		c.take(first, (c.used+c.room)/reservedShare)
	}
	return unfit, ctx.Err()
}

// take chooses chunks in order until one does not fit. Only listings may use the reserve.
func (c *folderChoice) take(needs []need, reserve int64) {
	for _, n := range needs {
		if n.size > c.room || !n.listing && n.size > c.room-reserve {
			return
		}
		c.room -= n.size
		c.chosen[n.id] = true
	}
}

// needsOf lists what a folder lacks off-site: the listings, and then the files in order.
// It stops once that is more than there is room for.
func (c *folderChoice) needsOf(ctx context.Context, folder swarm.Folder) (needs []need, size int64, err error) {
	seen := map[crypto.ID]bool{}
	for id, err := range folder.Chunks(ctx) {
		if err != nil {
			return nil, 0, err
		}
		if seen[id] || c.chosen[id] {
			continue
		}
		entries, _, err := c.p.private.Entries([]crypto.ID{id})
		if err != nil {
			return nil, 0, err
		}
		if len(entries) == 1 && c.p.lacksOffSite(c.goal, c.counted, entries[0]) {
			seen[id] = true
			needs = append(needs, need{id, entries[0].Size, entries[0].Listing})
			size += entries[0].Size
		}
		if size > c.room {
			break
		}
	}
	return needs, size, nil
}

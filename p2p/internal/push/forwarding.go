package push

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/placement"
)

// A host's promise to pass a chunk on is not a copy, and is written nowhere. A pass only
// goes by it in deciding how long to wait before it asks the other hosts what they hold.

const (
	// The hosts are asked how far they are after firstPoll, and then half as often each time.
	firstPoll, lastPoll = 5 * time.Millisecond, 100 * time.Millisecond
	// A pass that has waited for longWait asks only every second.
	longWait = 20 * time.Second
	// handOverAfter is how long a pass waits for a host at home to send chunks out of it.
	// The pass could do that no faster itself, and the machine is not needed for it.
	handOverAfter = 3 * time.Second
	// A host that only waits for others to appear is asked at every followIdleEvery-th call of Follow.
	followIdleEvery = 5

	// The hosts are judged over spells of at least leastSpell, in which this device could have
	// sent its largest chunk four times over. If they do less than 1/slowShare of what it could, it takes over.
	leastSpell = 5 * time.Second
	spellBytes = 4 * crypto.MaxSealed
	slowShare  = 3
	// assumedRate stands for the device's own bytes a second until it has sent spellBytes/4.
	assumedRate = 256 << 10
)

// forwarding is how far a pass relies on its hosts.
type forwarding struct {
	// promised says that some host has taken an order since the pass last saw none at work.
	promised atomic.Bool
	// tooSlow says that the hosts have proved slower than the device, which now uploads every copy.
	tooSlow atomic.Bool
	// leftTo are the hosts at home whose chunks the pass leaves alone.
	leftTo atomic.Pointer[[]crypto.DeviceID]
}

func (f *forwarding) handedOver() []crypto.DeviceID {
	if hosts := f.leftTo.Load(); hosts != nil {
		return *hosts
	}
	return nil
}

// accounts are those of the hosts that forward.
type accounts map[crypto.DeviceID]placement.Account

func (p *Pusher) latestAccounts() accounts {
	if latest := p.accounts.Load(); latest != nil {
		return *latest
	}
	return nil
}

func (s *Pass) askAccounts(ctx context.Context) accounts {
	all := accounts(s.placer.Accounts(ctx))
	maps.DeleteFunc(all, func(_ crypto.DeviceID, a placement.Account) bool { return a.Forwarding == nil })
	if ctx.Err() == nil {
		s.p.accounts.Store(&all)
	}
	return all
}

// moving returns the bytes that the hosts are passing on to others within their reach.
func (all accounts) moving() (bytes int64) {
	for _, a := range all {
		bytes += a.Backlog.Moving
	}
	return bytes
}

// sendingOutOfHome returns the hosts at home that are passing chunks on to distant ones.
func (all accounts) sendingOutOfHome() (hosts []crypto.DeviceID) {
	for host, a := range all {
		if a.Near && a.Backlog.Outbound > 0 {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// sentSince returns how much the hosts have passed on since they gave earlier accounts.
func (all accounts) sentSince(earlier accounts) (bytes int64) {
	for host, a := range all {
		if before, known := earlier[host]; known {
			bytes += max(a.Sent-before.Sent, 0)
		}
	}
	return bytes
}

// uploads estimates how many of a chunk's new copies the device has to upload itself.
func (all accounts) uploads(holders, picks []crypto.DeviceID) int {
	forwards := func(host crypto.DeviceID) bool { return all[host].Forwarding != nil }
	direct := len(slices.DeleteFunc(slices.Clone(picks), forwards))
	if direct < len(picks) && !slices.ContainsFunc(holders, forwards) {
		return direct + 1
	}
	return direct
}

// awaitOrHandOver waits for the hosts, unless one at home has long to go. That one's chunks are then left to it.
func (s *Pass) awaitOrHandOver(ctx context.Context) {
	began := time.Now()
	var atHome []crypto.DeviceID
	s.awaitForwarding(ctx, func(now accounts) bool {
		atHome = now.sendingOutOfHome()
		return len(atHome) > 0 && (len(s.forwarding.handedOver()) > 0 || time.Since(began) >= handOverAfter)
	})
	s.forwarding.leftTo.Store(&atHome)
}

// awaitForwarding returns once the hosts have passed on all that they can, or enough says so.
// It also returns if they are much slower than this device, which from then on does without them.
func (s *Pass) awaitForwarding(ctx context.Context, enough func(accounts) bool) {
	if promised := s.forwarding.promised.Swap(false); !promised && s.p.latestAccounts().moving() == 0 {
		return
	}
	began := time.Now()
	spell, spellBegan := s.askAccounts(ctx), began
	// An order can pass between two hosts just as they answer, so all must be idle twice in a row.
	idle := 0
	for now, poll := spell, firstPoll; !enough(now) && !s.forwarding.tooSlow.Load(); now = s.askAccounts(ctx) {
		idle++
		if now.moving() > 0 {
			idle = 0
		} else if idle == 2 {
			return
		}
		could := min(float64(spell.moving()), spellBytes)
		if took := time.Since(spellBegan); took >= leastSpell && s.ownRate()*took.Seconds() >= could {
			could = min(float64(spell.moving()), s.ownRate()*took.Seconds())
			s.forwarding.tooSlow.Store(len(now.sendingOutOfHome()) == 0 && float64(now.sentSince(spell)) < could/slowShare)
			spell, spellBegan = now, time.Now()
		}
		if poll = min(2*poll, lastPoll); time.Since(began) > longWait {
			poll = time.Second
		}
		if idle == 0 && !pause(ctx, poll) {
			return
		}
	}
}

// ownRate returns the bytes a second at which this device has been uploading.
func (s *Pass) ownRate() float64 {
	sent, took := s.sent.Load(), s.placer.UploadTime()
	if rate := float64(sent) / took.Seconds(); took > 0 && (sent >= spellBytes/4 || rate > assumedRate) {
		return rate
	}
	return assumedRate
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Handoff says what the hosts are passing on for this device, by their last accounts. It uses no network.
func (p *Pusher) Handoff() (swarm.Handoff, error) {
	var h swarm.Handoff
	all := p.latestAccounts()
	for host, a := range all {
		if a.Backlog.Moving+a.Backlog.Waiting > 0 {
			h.Hosts = append(h.Hosts, host)
			h.Moving += a.Backlog.Moving
			h.Waiting += a.Backlog.Waiting
		}
	}
	if len(h.Hosts) == 0 {
		return h, nil
	}
	slices.SortFunc(h.Hosts, crypto.DeviceID.Compare)
	head, err := p.catalogs.Head()
	if err != nil {
		return h, err
	}
	counted, err := p.trusted()
	if err != nil {
		return h, err
	}
	goal, err := p.goal()
	if err != nil {
		return h, err
	}
	r := p.mesh.Roster()
	takesOver := func(host crypto.DeviceID) bool { return all[host].Forwarding != nil && counted[host] >= head }
	h.Complete = slices.ContainsFunc(h.Hosts, takesOver)
	err = p.private.Scan(space.Everything(), func(e space.Entry) bool {
		holders := counted.among(e)
		if trusted := placement.Holders(r, holders); goal.Missing(trusted) > 0 || goal.LacksOffSite(trusted) {
			h.Complete = h.Complete && e.Number <= head && slices.ContainsFunc(holders, takesOver) // A later one is of a running backup.
		}
		return h.Complete
	})
	return h, err
}

// Follow asks the hosts that are at work for this device how far they are, without a pass. It
// reports whether a pass would now learn something: a host has finished or gone, or has a new receipt.
func (p *Pusher) Follow(ctx context.Context) (news bool) {
	latest := p.accounts.Load()
	if latest == nil {
		return false
	}
	now := maps.Clone(*latest)
	carriers := p.carriers.Load()
	idleToo := p.follows.Add(1)%followIdleEvery == 0
	for host, before := range *latest {
		waits := before.Backlog.Waiting > 0 || carriers != nil && slices.Contains(*carriers, host)
		if before.Backlog.Moving == 0 && (!waits || !idleToo) {
			continue
		}
		account := before
		var err error
		if account.Forwarding = nil; p.mesh.Online(host) {
			_, account.Forwarding, err = p.client.Forwarding(ctx, host)
		}
		if err != nil || account.Forwarding == nil {
			delete(now, host)
			news = news || before.Backlog.Moving > 0
			continue
		}
		now[host] = account
		finished := before.Backlog.Moving > 0 || account.Backlog.Waiting < before.Backlog.Waiting
		news = news || account.Backlog.Moving == 0 && (finished || hasNews(account.Receipts, before.Receipts))
	}
	p.accounts.CompareAndSwap(latest, &now) // A pass may have asked meanwhile.
	return news
}

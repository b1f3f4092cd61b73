package placement

import (
	"context"
	"maps"
	"slices"
	"sync"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/redundancy"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/transfer"
)

// A Mesh says who the members are, and which of them this device is.
type Mesh interface {
	Self() crypto.DeviceID
	Roster() *roster.Roster
	// Near reports whether a member is in the same home as this device just now.
	Near(context.Context, crypto.DeviceID) bool
}

// A Job is a chunk that may need more copies.
type Job struct {
	// Note has the chunk's size and claims, and the holders that count so far.
	// Placing corrects the holders, and fills in a size that is unknown.
	space.Note
	// Missing says how many more copies a chunk with these holders needs.
	Missing func(holders []crypto.DeviceID) int
	// Spread decides which sites get the copies, and may ask for one more than Missing does.
	Spread redundancy.Spread
	// Leaving are holders that mean to give their copies up, and so add nothing to the spread.
	Leaving []crypto.DeviceID
	// Avoid are hosts that must not get a new copy.
	Avoid []crypto.DeviceID
	// Scarce are hosts whose room is to go as far as it can. One copy among them is enough.
	Scarce []crypto.DeviceID
	// To, if set, are the hosts that get copies. Nothing is then chosen, and Missing is not used.
	To []crypto.DeviceID
	// Promised are the hosts to which a holder has promised to pass the chunk on. They are
	// picked no more, but are not holders.
	Promised []crypto.DeviceID
	// Declined are the hosts that were offered the chunk, and answered that they have not taken it.
	Declined []crypto.DeviceID

	refusedOrder []crypto.DeviceID
}

// correct takes in a host's word on whether it holds the chunk.
func (j *Job) correct(host crypto.DeviceID, answer space.Note) {
	j.Holders = slices.DeleteFunc(slices.Clone(j.Holders), func(d crypto.DeviceID) bool { return d == host })
	if answer.HeldBy(host) {
		j.Holders = append(j.Holders, host)
		if j.Size == 0 {
			j.Size = answer.Size
		}
	}
}

// expecting returns the job as it will be once some more hosts have their copies.
func (j *Job) expecting(more []crypto.DeviceID) *Job {
	if len(more) == 0 {
		return j
	}
	later := *j
	later.Holders = slices.Concat(j.Holders, those(more, func(host crypto.DeviceID) bool { return !j.HeldBy(host) }))
	return &later
}

// Staying returns the holders that are not leaving.
func (j *Job) Staying() []crypto.DeviceID {
	return slices.DeleteFunc(slices.Clone(j.Holders), func(d crypto.DeviceID) bool { return slices.Contains(j.Leaving, d) })
}

func (j *Job) isScarce(host crypto.DeviceID) bool { return slices.Contains(j.Scarce, host) }

// An Answer is what one host said of some chunks.
type Answer struct {
	Host  crypto.DeviceID
	Notes []space.Note
}

// A Placer places chunks on a set of hosts, and leaves out each that fails. It is
// safe for concurrent use.
type Placer struct {
	Mesh   Mesh
	Client *transfer.Client
	Loader transfer.Loader
	// AsFellow is for a host that copies chunks which it holds for other devices.
	// The catalogs of those devices are then sent ahead of each copy.
	AsFellow bool
	// OnSelf lets new copies go to this device's own public space.
	OnSelf bool

	uploads uploads

	mu       sync.Mutex
	hosts    []crypto.DeviceID
	failed   map[crypto.DeviceID]error
	accounts map[crypto.DeviceID]*latestAccount
	lanes    map[laneKey]*lane
}

// Add makes a host one of those to ask and to place on.
func (p *Placer) Add(host crypto.DeviceID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.failed, host)
	if !slices.Contains(p.hosts, host) {
		p.hosts = append(p.hosts, host)
	}
}

// Fail leaves a host out from now on.
func (p *Placer) Fail(host crypto.DeviceID, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hosts = slices.DeleteFunc(p.hosts, func(d crypto.DeviceID) bool { return d == host })
	p.noteFailure(host, err)
}

// noteFailure needs p.mu.
func (p *Placer) noteFailure(host crypto.DeviceID, err error) {
	if p.failed == nil {
		p.failed = map[crypto.DeviceID]error{}
	}
	p.failed[host] = err
}

// Hosts returns the hosts that are in use.
func (p *Placer) Hosts() []crypto.DeviceID {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.hosts)
}

// Failures returns why each host was left out, or could not take all it was offered.
func (p *Placer) Failures() map[crypto.DeviceID]error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.failed)
}

// Ask has every host take the claims on those chunks that it holds already. A
// host that does not answer stays a holder of what it was.
func (p *Placer) Ask(ctx context.Context, jobs []*Job) []Answer { return p.AskOf(ctx, p.Hosts(), jobs) }

// AskOf is Ask for some of the hosts.
func (p *Placer) AskOf(ctx context.Context, hosts []crypto.DeviceID, jobs []*Job) []Answer {
	ask := p.Client.Claim
	if p.AsFellow {
		ask = p.Client.Share
	}
	notes := make([]space.Note, len(jobs))
	for i, job := range jobs {
		notes[i] = job.Note
	}
	var mu sync.Mutex
	var answers []Answer
	fanout.Each(hosts, func(host crypto.DeviceID) error {
		answered := p.inTurn(ctx, host, func() ([]space.Note, error) { return ask(ctx, host, notes) })
		mu.Lock()
		defer mu.Unlock()
		answers = append(answers, Answer{host, answered})
		for i, note := range answered { // A host that failed may still have answered for the first.
			jobs[i].correct(host, note)
		}
		return nil
	})
	return answers
}

// Place asks first, and then uploads each copy that is still short.
func (p *Placer) Place(ctx context.Context, jobs []*Job) []Answer {
	answers := p.Ask(ctx, jobs)
	return append(answers, p.Send(ctx, jobs, Way{})...)
}

// Candidates returns the hosts in use that could get a new copy of a chunk.
func (p *Placer) Candidates(job *Job) []crypto.DeviceID { return p.candidatesAmong(p.Hosts(), job) }

func (p *Placer) candidatesAmong(hosts []crypto.DeviceID, job *Job) []crypto.DeviceID {
	r := p.Mesh.Roster()
	hasScarce := slices.ContainsFunc(job.Holders, job.isScarce)
	return slices.DeleteFunc(slices.Clone(hosts), func(host crypto.DeviceID) bool {
		member, _ := r.Member(host)
		return !member.Hosts() || host == p.Mesh.Self() && !p.OnSelf || job.HeldBy(host) || slices.Contains(job.Avoid, host) ||
			hasScarce && job.isScarce(host)
	})
}

// Picks returns the hosts that should get a new copy of a chunk now, if any should.
func (p *Placer) Picks(job *Job) []crypto.DeviceID { return p.picksAmong(p.Hosts(), job) }

func (p *Placer) picksAmong(hosts []crypto.DeviceID, job *Job) []crypto.DeviceID {
	r := p.Mesh.Roster()
	missing := max(job.Missing(job.Holders), 0)
	if missing == 0 && (!r.Sites().Several() || redundancy.Covered(job.Spread, Holders(r, job.Staying()))) {
		return nil
	}
	candidates := p.candidatesAmong(hosts, job)
	if scarce := slices.DeleteFunc(slices.Clone(candidates), func(d crypto.DeviceID) bool { return !job.isScarce(d) }); len(scarce) > 1 {
		candidates = append(slices.DeleteFunc(candidates, job.isScarce), Order(r, job.ID, scarce)[0])
	}
	return choose(r, job.Spread, job.ID, job.Staying(), candidates, missing)
}

func (p *Placer) offer(ctx context.Context, host crypto.DeviceID, notes []space.Note) ([]space.Note, error) {
	loader := p.Loader
	if p.AsFellow {
		failed, err := p.Client.SyncClaimants(ctx, host, notes)
		if err != nil {
			return nil, err
		}
		loader = withholding(loader, notes, failed)
		for _, cause := range failed {
			p.mu.Lock()
			p.noteFailure(host, cause)
			p.mu.Unlock()
		}
	}
	offered, err := p.Client.Offer(ctx, host, notes, loader)
	if offered.Full {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.noteFailure(host, transfer.ErrFull)
	}
	return offered.Notes, err
}

// withholding keeps back the chunks that name a device whose catalog did not get
// through, since claims travel with their records. The host then answers "not held".
func withholding(from transfer.Loader, notes []space.Note, failed map[crypto.DeviceID]error) transfer.Loader {
	causes := map[crypto.ID]error{}
	for _, n := range notes {
		causes[n.ID] = transfer.FailureOf(n, failed)
	}
	return transfer.Loader{Sent: from.Sent, Load: func(ctx context.Context, id crypto.ID) (crypto.Chunk, error) {
		if err := causes[id]; err != nil {
			return crypto.Chunk{}, err
		}
		return from.Load(ctx, id)
	}}
}

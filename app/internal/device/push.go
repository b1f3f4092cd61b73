package device

import (
	"context"
	"errors"
	"slices"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/journal"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// passes lets one job at a time work with the hosts. A job in the background gives
// way to one that somebody is waiting for.
type passes struct {
	turn chan struct{}

	mu      sync.Mutex
	giveWay context.CancelFunc
	waiting int
}

var errBusy = errors.New("another job is working with the hosts")

// A priority says what a job does about another that has the turn.
type priority int

const (
	foreground priority = iota // It waits, and ends a background job.
	ifFree                     // It gives up with errBusy.
	background                 // It gives up with errBusy, and is ended by a foreground job.
)

// take returns the context for the job, and the function that ends its turn.
func (p *passes) take(ctx context.Context, how priority) (context.Context, func(), error) {
	ctx, cancel := context.WithCancel(ctx)
	done := func() {
		cancel()
		<-p.turn
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if how != foreground {
		if p.waiting == 0 && len(p.turn) == 0 {
			p.turn <- struct{}{}
			if how == background {
				p.giveWay = cancel
			}
			return ctx, done, nil
		}
		cancel()
		return nil, nil, errBusy
	}
	if p.giveWay != nil {
		p.giveWay()
	}
	p.waiting++
	defer func() { p.waiting-- }()
	p.mu.Unlock()
	defer p.mu.Lock()
	select {
	case p.turn <- struct{}{}:
		return ctx, done, nil
	case <-ctx.Done():
		cancel()
		return nil, nil, ctx.Err()
	}
}

// withPass runs work in a pass with the hosts that are online, on a whole ledger if it can.
func (d *Device) withPass(ctx context.Context, how priority, report Reporter, work func(context.Context, *p2p.Pass) error) error {
	ctx, done, err := d.passes.take(ctx, how)
	if err != nil {
		return err
	}
	defer done()
	if !d.Node.Alone() {
		if err := d.connect(ctx); err != nil {
			return err
		}
	}
	pass, err := d.Node.BeginPass(ctx)
	if err != nil {
		return err
	}
	defer pass.Close()
	defer report.poll(api.Sending, pass.Progress)()
	if err := d.completeLedger(ctx); err != nil && ctx.Err() == nil {
		report.caution(api.Reason{Code: api.ReasonLedgerIncomplete, Cause: cause.Of(err)})
	}
	if err := (takeovers{d}).resume(ctx, pass, report); err != nil && ctx.Err() == nil {
		d.log.Warn("a takeover could not go on", "error", err)
	}
	return work(ctx, pass)
}

// completeLedger finishes a ledger that was rebuilt, from the snapshots' listings.
func (d *Device) completeLedger(ctx context.Context) error {
	if partial, err := d.private.Partial(); err != nil || !partial {
		return err
	}
	history, err := d.history()
	if err != nil {
		return err
	}
	if err := d.inheritEach(ctx, keptBy(history, d.keys.ID())); err != nil {
		return err
	}
	if slices.Contains(history.Incomplete, d.keys.ID()) { // The record may come back, and need more.
		return wording.Error(api.Failed, api.Reason{Code: api.ReasonCatalogDamaged})
	}
	return d.private.Complete()
}

// inheritEach enters in the ledger the chunks of snapshots that the device keeps already.
// One bad listing does not hide the other snapshots' chunks.
func (d *Device) inheritEach(ctx context.Context, snapshots []catalog.Snapshot) error {
	run := d.private.Begin(nil)
	defer run.Close()
	_, err := d.inherit(ctx, run, snapshots, true)
	for i := 0; err != nil && i < len(snapshots) && len(snapshots) > 1; i++ {
		_, _ = d.inherit(ctx, run, snapshots[i:i+1], true) // err says already that one fails.
	}
	return err
}

// inherit enters all the snapshots' chunks in the ledger, and returns them. After
// an error it has entered those that it could find.
func (d *Device) inherit(ctx context.Context, run *space.Run, snapshots []catalog.Snapshot, committed bool) ([]crypto.ID, error) {
	roots, err := rootsOf(snapshots...)
	if err != nil {
		return nil, err
	}
	found := map[bool][]crypto.ID{}
	err = backup.Chunks(ctx, d.Node.Source(nil), roots, func(id crypto.ID, listing bool) error {
		found[listing] = append(found[listing], id)
		return nil
	})
	for listing, ids := range found {
		if err := enter(run, ids, listing, committed); err != nil {
			return nil, err
		}
	}
	return append(found[false], found[true]...), err
}

func enter(run *space.Run, ids []crypto.ID, listing, committed bool) error {
	slices.SortFunc(ids, crypto.ID.Compare)
	for part := range slices.Chunk(ids, 1<<14) {
		if err := run.Inherit(part, listing, committed); err != nil {
			return err
		}
	}
	return nil
}

// finish sends all that is owed, and says how things then stand.
func (d *Device) finish(ctx context.Context, pass *p2p.Pass) (api.PushResult, error) {
	if err := d.sendOwed(ctx, pass); err != nil {
		return api.PushResult{}, err
	}
	return d.standing(pass)
}

// sendOwed also repeats a drill that had found damage, once that is mended.
func (d *Device) sendOwed(ctx context.Context, pass *p2p.Pass) error {
	if err := pass.Finish(ctx); err != nil {
		return err
	}
	return drills{d}.repeatIfMended(ctx, func(api.Frame) {})
}

// standing gives the verdict at the end of a pass.
func (d *Device) standing(pass *p2p.Pass) (api.PushResult, error) {
	failures := pass.Failures()
	a, err := d.assess(failures)
	sent, _ := pass.Progress()
	result := api.PushResult{SentBytes: sent, Copies: a.census.Least, WantedCopies: a.census.Wanted, Short: a.Short,
		Verdict: a.Verdict, Reasons: a.Reasons, Summary: a.words.Summary, Advice: a.words.Advice}
	for _, m := range d.Node.Members() {
		if why := cause.Of(failures[m.Device]); why != nil && (m.Offered > 0 || a.census.ByHost[m.Device].Chunks > 0) {
			result.Hosts = append(result.Hosts, api.HostProblem{Name: api.Text(m.Name), Device: m.Device.String(), Reason: why.Text, Cause: why})
		}
	}
	return result, err
}

// Push sends what the snapshots still owe.
func (d *Device) Push(ctx context.Context, _ api.None, report Reporter) (result api.PushResult, err error) {
	err = d.withPass(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		result, err = d.finish(ctx, pass)
		return err
	})
	return result, err
}

// Tend is Push for the background: it gives way to other jobs, and then reports
// that it is not done. If scrub is set, it also reads a part of the private space
// and frees what is no longer needed, and drills if that is due.
func (d *Device) Tend(ctx context.Context, scrub bool, report Reporter) (done bool, err error) {
	if idle, err := d.hasNothingOnHosts(); err != nil || idle {
		return true, err
	}
	err = d.withPass(ctx, background, report, func(ctx context.Context, pass *p2p.Pass) error {
		if scrub {
			from, _ := crypto.ParseID(d.journal.Read().ScrubFrom) // Without it, from the start.
			next, err := pass.Scrub(ctx, from)
			d.remember(func(c *journal.Contents) { c.ScrubFrom = next.String() })
			if err != nil {
				return err
			}
			if _, err := d.private.Expire(d.Settings().UndoWindow); err != nil {
				return err
			}
		}
		if err := d.sendOwed(ctx, pass); err != nil || !scrub {
			return err
		}
		faulty, err := drills{d}.runIfDue(ctx, report)
		if err == nil && faulty {
			err = d.sendOwed(ctx, pass)
		}
		return err
	})
	if errors.Is(err, errBusy) || errors.Is(err, context.Canceled) {
		return false, nil
	}
	return true, err
}

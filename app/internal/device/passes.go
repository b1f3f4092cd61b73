package device

import (
	"context"
	"errors"
	"log/slog"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/backup/catalog"
	"kith/p2p"
)

// passes runs the jobs that work with the hosts, each in its own pass: a session that begins by
// asking the hosts that are online what they hold.
type passes struct {
	log      *slog.Logger
	catalogs *catalog.Store
	node     *p2p.Node
	turns    *turns

	network     *connector
	retirements *retirements
	ledger      *ledger
	takeovers   *takeovers
}

// surveyHosts brings the roster and the ledger up to date, and sends no chunk.
func (p *passes) surveyHosts(ctx context.Context, report Reporter) error {
	if idle, err := p.hasNothingOnHosts(); err != nil || idle || p.node.Alone() {
		return errors.Join(err, p.network.connect(ctx))
	}
	err := p.run(ctx, ifFree, report, func(context.Context, *p2p.Pass) error { return nil })
	if errors.Is(err, errBusy) {
		return nil // The job that has the turn has just asked them.
	}
	return err
}

// hasNothingOnHosts reports whether the device has never made a record, and takes over from no other.
func (p *passes) hasNothingOnHosts() (bool, error) {
	head, err := p.catalogs.Head()
	return head == 0 && !p.retirements.underWay(), err
}

// run takes the turn and calls work in a new pass. First it tries to complete a rebuilt ledger and
// to resume takeovers. If either fails, work still runs.
func (p *passes) run(ctx context.Context, how priority, report Reporter, work func(context.Context, *p2p.Pass) error) error {
	ctx, done, err := p.turns.take(ctx, how)
	if err != nil {
		return err
	}
	defer done()
	if !p.node.Alone() {
		if err := p.network.connect(ctx); err != nil {
			return err
		}
	}
	pass, err := p.node.BeginPass(ctx)
	if err != nil {
		return err
	}
	defer pass.Close()
	defer report.poll(api.Sending, pass.Progress)()
	if err := p.ledger.complete(ctx); err != nil && ctx.Err() == nil {
		report.warn(api.Reason{Code: api.ReasonLedgerIncomplete, Cause: cause.Of(err)})
	}
	if err := p.takeovers.resume(ctx, pass, report); err != nil && ctx.Err() == nil {
		p.log.Warn("a takeover could not go on", "error", err)
	}
	return work(ctx, pass)
}

// sendCatalog gives the hosts a record that was made outside a pass. It does not wait for a job that has the turn.
func (p *passes) sendCatalog(ctx context.Context) {
	err := p.run(ctx, ifFree, func(api.Frame) {}, func(ctx context.Context, pass *p2p.Pass) error {
		pass.Commit(ctx)
		return nil
	})
	if errors.Is(err, errBusy) { // After any other error, the next pass sends it.
		p.node.SendCatalog(ctx)
	}
}

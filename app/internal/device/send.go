package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/app/internal/journal"
	"kith/app/internal/settings"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// A Sender gets the device's snapshots the copies that they still lack.
type Sender struct {
	settings func() *settings.Settings
	private  *space.Private
	node     *p2p.Node
	swarm    swarm.Node

	journal *recorder
	saved   *savedSettings
	passes  *passes
	judge   *judge
	drills  *Drills
}

// finish calls sendOwed, and returns the verdict after it.
func (s *Sender) finish(ctx context.Context, pass *p2p.Pass) (api.PushResult, error) {
	if err := s.sendOwed(ctx, pass); err != nil {
		return api.PushResult{}, err
	}
	return s.judge.pushResult(pass)
}

// sendOwed sends the copies that chunks still lack, and notes what lacked room. If the last
// drill found a fault that may now be repaired, it drills again.
func (s *Sender) sendOwed(ctx context.Context, pass *p2p.Pass) error {
	if err := pass.Finish(ctx); err != nil {
		return err
	}
	var full []string
	for host, why := range pass.Failures() {
		if errors.Is(why, p2p.ErrFull) {
			full = append(full, host.String())
		}
	}
	slices.Sort(full)
	shortage, asked := s.swarm.Shortage()
	s.journal.remember(func(c *journal.Contents) {
		c.Full = full
		if asked {
			c.Shortage = journal.Shortage{Folders: api.Texts(shortage.Folders), Bytes: shortage.Bytes}
		}
	})
	return s.drills.repeatIfMended(ctx, func(api.Frame) {})
}

// saveSettings saves the settings that have changed since the last backup. While a holder is away it
// leaves them for later, as a record that lacks its copies would end Safe.
func (s *Sender) saveSettings(ctx context.Context, pass *p2p.Pass, report Reporter) {
	if idle, err := s.passes.hasNothingOnHosts(); err != nil || idle || !s.saved.outdated() {
		return
	}
	if census, err := s.node.Census(); err == nil && census.Online >= census.Least {
		s.saved.saveOrWarn(report)
		pass.Commit(ctx)
	}
}

// Push sends the copies that the snapshots still lack.
func (s *Sender) Push(ctx context.Context, _ api.None, report Reporter) (result api.PushResult, err error) {
	err = s.passes.run(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) (err error) {
		s.saveSettings(ctx, pass, report)
		result, err = s.finish(ctx, pass)
		return err
	})
	return result, err
}

// PushInBackground is Push for a daemon: it gives way to other jobs, and then reports
// that it is not done. If scrub is set, it also verifies a part of the private space
// and frees what is no longer needed, and drills if that is due.
func (s *Sender) PushInBackground(ctx context.Context, scrub bool, report Reporter) (done bool, err error) {
	if idle, err := s.passes.hasNothingOnHosts(); err != nil || idle {
		return true, err
	}
	err = s.passes.run(ctx, background, report, func(ctx context.Context, pass *p2p.Pass) error {
		if scrub {
			from, _ := crypto.ParseID(s.journal.Read().ScrubFrom) // Without it, from the start.
			next, err := pass.Scrub(ctx, from)
			s.journal.remember(func(c *journal.Contents) { c.ScrubFrom = next.String() })
			if err != nil {
				return err
			}
			if _, err := s.private.Expire(s.settings().UndoWindow); err != nil {
				return err
			}
		}
		s.saveSettings(ctx, pass, report)
		if err := s.sendOwed(ctx, pass); err != nil || !scrub {
			return err
		}
		faulty, err := s.drills.runIfDue(ctx, report)
		if err == nil && faulty {
			err = s.sendOwed(ctx, pass)
		}
		return err
	})
	if errors.Is(err, errBusy) || errors.Is(err, context.Canceled) {
		return false, nil
	}
	return true, err
}

package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/settings"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// A Monitor describes the state of the device.
type Monitor struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	serving  bool
	private  *space.Private
	public   *space.Public
	node     *p2p.Node

	journal    *recorder
	passes     *passes
	hosting    *Hosting
	judge      *judge
	restorer   *Restorer
	membership *Membership
	elections  *Elections
}

// Status answers "am I safe?". Without a daemon, it first asks the hosts.
func (m *Monitor) Status(ctx context.Context, _ api.None, report Reporter) (api.Status, error) {
	if !m.serving {
		if err := m.passes.surveyHosts(ctx, report); ctx.Err() != nil {
			return api.Status{}, ctx.Err()
		} else if err != nil {
			report.warn(api.Reason{Code: api.ReasonHostsNotAsked, Cause: cause.Of(err)})
		}
	}
	a, err := m.judge.assess(nil)
	if err != nil {
		return api.Status{}, err
	}
	facts, config := a.facts, m.settings()
	s := api.Status{
		Safe: a.Verdict == api.Safe, Verdict: a.Verdict, Reasons: a.Reasons,
		Summary: a.words.Summary, Advice: a.words.Advice, Warnings: a.words.Warnings,
		Name: api.Text(config.Name), Device: m.keys.ID().String(), Addresses: m.node.Addresses(),
		Site: api.Text(m.membership.swarm.PlaceOf(m.keys.ID()).Site), SiteGuess: m.membership.siteGuess(),
		Serving: m.serving, Paused: facts.Machine.Paused, PhraseConfirmed: !facts.Machine.PhraseUnconfirmed,
		Revoked: facts.Revoked, Cloned: facts.Machine.Cloned,
		Snapshots: facts.Snapshots + facts.OtherSnapshots, LastBackup: facts.LastBackup, Skipped: facts.Skipped,
		Overdue:   slices.ContainsFunc(a.folders, func(f api.Folder) bool { return f.Overdue }),
		LastDrill: m.journal.Read().Drills.Last, Restores: m.restorer.background(),
		Copies: a.copies(), Needed: usage(a.census.All), Owed: usage(a.census.Short),
		Healing: m.hosting.healing.read(), Elections: []api.Election{},
	}
	if why := facts.Machine.NotHosting; why != nil {
		s.NotHosting = why.Text
	}
	for _, f := range a.folders {
		if m.serving && !f.NextBackup.IsZero() && (s.NextBackup.IsZero() || f.NextBackup.Before(s.NextBackup)) {
			s.NextBackup = f.NextBackup
		}
	}
	s.SentBytes, s.ReceivedBytes = m.node.Traffic()
	for _, e := range m.node.Elections() {
		s.Elections = append(s.Elections, m.elections.describe(e))
	}
	if s.Members, err = m.membership.describe(a.census, false); err != nil {
		return s, err
	}
	return s, m.addSpaces(&s, config)
}

func (m *Monitor) addSpaces(s *api.Status, config *settings.Settings) error {
	describe := func(u space.Usage, limit int64) api.Space {
		if limit == settings.Unlimited {
			limit = -1
		}
		return api.Space{Usage: usage(u), Limit: limit}
	}
	private, privateErr := m.private.Usage()
	public, publicErr := m.public.Usage()
	s.Private, s.Public = describe(private, config.Private), describe(public, config.Public)
	for _, member := range s.Members {
		s.SharedBytes += member.HeldHere
	}
	s.SharedBytes = max(s.SharedBytes-public.Bytes, 0)
	return errors.Join(privateErr, publicErr)
}

package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/settings"
	"kith/backup/space"
)

// Status answers "am I safe?". Without a daemon, it first asks the hosts.
func (d *Device) Status(ctx context.Context, _ api.None, report Reporter) (api.Status, error) {
	if !d.serving {
		if err := d.surveyHosts(ctx, report); ctx.Err() != nil {
			return api.Status{}, ctx.Err()
		} else if err != nil {
			report.caution(api.Reason{Code: api.ReasonHostsNotAsked, Cause: cause.Of(err)})
		}
	}
	a, err := d.assess(nil)
	if err != nil {
		return api.Status{}, err
	}
	facts, config := a.facts, d.Settings()
	s := api.Status{
		Safe: a.Verdict == api.Safe, Verdict: a.Verdict, Reasons: a.Reasons,
		Summary: a.words.Summary, Advice: a.words.Advice, Warnings: a.words.Warnings,
		Name: api.Text(config.Name), Device: d.keys.ID().String(), Addresses: d.Node.Addresses(),
		Serving: d.serving, Paused: facts.Machine.Paused, PhraseConfirmed: !facts.Machine.PhraseUnconfirmed,
		Revoked: facts.Revoked, Cloned: facts.Machine.Cloned,
		Snapshots: facts.Snapshots + facts.OtherSnapshots, LastBackup: facts.LastBackup, Skipped: facts.Skipped,
		Overdue:   slices.ContainsFunc(a.folders, func(f api.Folder) bool { return f.Overdue }),
		LastDrill: d.journal.Read().Drills.Last,
		Copies:    a.copies(), Needed: usage(a.census.All), Owed: usage(a.census.Short),
		Healing: d.healing.read(), Elections: []api.Election{},
	}
	if why := facts.Machine.NotHosting; why != nil {
		s.NotHosting = why.Text
	}
	for _, f := range a.folders {
		if d.serving && !f.NextBackup.IsZero() && (s.NextBackup.IsZero() || f.NextBackup.Before(s.NextBackup)) {
			s.NextBackup = f.NextBackup
		}
	}
	s.SentBytes, s.ReceivedBytes = d.Node.Traffic()
	for _, e := range d.Node.Elections() {
		s.Elections = append(s.Elections, d.describeElection(e))
	}
	if s.Members, err = d.members(a.census, false); err != nil {
		return s, err
	}
	return s, d.addSpaces(&s, config)
}

func (d *Device) addSpaces(s *api.Status, config *settings.Settings) error {
	describe := func(u space.Usage, limit int64) api.Space {
		if limit == settings.Unlimited {
			limit = -1
		}
		return api.Space{Usage: usage(u), Limit: limit}
	}
	private, privateErr := d.private.Usage()
	public, publicErr := d.public.Usage()
	s.Private, s.Public = describe(private, config.Private), describe(public, config.Public)
	for _, m := range s.Members {
		s.SharedBytes += m.HeldHere
	}
	s.SharedBytes = max(s.SharedBytes-public.Bytes, 0)
	return errors.Join(privateErr, publicErr)
}

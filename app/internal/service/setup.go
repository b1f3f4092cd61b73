package service

import (
	"context"
	"errors"
	"strings"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/device"
	"kith/app/internal/journal"
	"kith/app/internal/rpc"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/crypto"
	"kith/p2p"
)

// setUp calls change to give the home a new identity, with the request's settings applied over the
// current ones. The settings are saved first, so that no crash leaves a device without them, and are
// put back if change fails.
func (s *Service) setUp(ctx context.Context, setup api.Setup, change func(*settings.Settings) error) (result api.SetupResult, err error) {
	file, err := settings.Read(s.Home.Path(settingsFile))
	if err != nil {
		return result, err
	}
	if _, err := file.Parse(); err != nil {
		return result, err
	}
	before := file
	for _, given := range [][2]string{{"name", setup.Name}, {"site", setup.Site}, {"public", setup.Public}, {"private", setup.Private},
		{"listen", strings.Join(setup.Listen, " ")}, {"introducers", setup.Introducers}} {
		if given[1] != "" {
			if file, err = file.Set(given[0], given[1]); err != nil {
				return result, api.Errorf(api.BadRequest, "%w", err)
			}
		}
	}
	parsed, err := file.Parse()
	if err != nil {
		return result, err
	}
	err = s.replace(func() error {
		wasSetUp := device.IsSetUp(s.Home)
		err := file.Write()
		if err == nil {
			err = change(parsed)
		}
		if err != nil && device.IsSetUp(s.Home) == wasSetUp {
			_ = before.Write() // The first error says more.
		}
		return err
	})
	if err != nil {
		return result, err
	}
	err = s.use(func(d *device.Device) (err error) {
		result, err = d.Membership.Introduce(ctx)
		return err
	})
	if err != nil {
		err = cause.Wrap(err, api.Reason{Code: api.ReasonNotStarted})
	}
	return result, err
}

// withPhrase adds the phrase of an owner who is new.
func (s *Service) withPhrase(isNew bool, result api.SetupResult, err error) (api.SetupResult, error) {
	if err == nil && isNew {
		result.Phrase, err = device.StoredPhrase(s.Home)
	}
	return result, err
}

func (s *Service) init(ctx context.Context, req api.InitRequest) (api.SetupResult, error) {
	if req.Copies == 0 {
		req.Copies = p2p.DefaultCopies
	}
	if req.Copies < 1 || req.Copies > p2p.MaxCopies {
		return api.SetupResult{}, api.Errorf(api.BadRequest, "copies must be from 1 to %d", p2p.MaxCopies)
	}
	if req.IfNeeded && device.IsSetUp(s.Home) {
		return api.SetupResult{}, nil
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	if isSetUp := device.IsSetUp(s.Home); isSetUp && req.IfNeeded {
		return api.SetupResult{}, nil
	} else if isSetUp {
		return api.SetupResult{}, wording.Error(api.Failed, api.Reason{Code: api.ReasonAlreadySetUp, Path: api.Text(s.Home)})
	}
	if req.IfNeeded && device.HasBackups(s.Home) {
		return api.SetupResult{}, wording.Error(api.Failed, api.Reason{Code: api.ReasonRosterGone, Path: api.Text(s.Home)})
	}
	result, err := s.setUp(ctx, req.Setup, func(config *settings.Settings) error { return device.Found(s.Home, config, req.Copies) })
	return s.withPhrase(true, result, err)
}

func (s *Service) join(ctx context.Context, req api.JoinRequest, call rpc.Call[api.SetupResult]) (api.SetupResult, error) {
	if err := p2p.CheckInvitation(string(req.Invite)); err != nil {
		return api.SetupResult{}, err
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	isNew := !device.IsSetUp(s.Home)
	if !isNew {
		err := s.use(func(d *device.Device) error {
			if !d.Node.Alone() {
				return wording.Error(api.Failed, api.Reason{Code: api.ReasonInASwarm})
			}
			if req.Force {
				return nil
			}
			return d.Hosting.CheckStrandsNobody()
		})
		if err != nil {
			return api.SetupResult{}, err
		}
	}
	result, err := s.enter(ctx, req.Setup, []string{string(req.Invite)}, call.Report, func(config *settings.Settings) error {
		return device.Join(ctx, s.Home, config, string(req.Invite))
	})
	return s.withPhrase(isNew, result, err)
}

func (s *Service) recover(ctx context.Context, req api.RecoverRequest, call rpc.Call[api.SetupResult]) (api.SetupResult, error) {
	phrase, err := crypto.ParsePhrase(string(req.Phrase))
	if err != nil {
		return api.SetupResult{}, err
	}
	s.editing.Lock()
	defer s.editing.Unlock()
	// Recovery goes ahead in a damaged home, but must not overwrite one that a later release wrote.
	var recovered bool
	err = s.use(func(d *device.Device) error {
		recovered = req.IfNeeded && d.CanStandIn(phrase)
		return nil
	})
	if errors.Is(err, crypto.ErrNewerFormat) {
		return api.SetupResult{}, err
	}
	if recovered {
		return s.setUp(ctx, req.Setup, func(*settings.Settings) error { return nil })
	}
	if aside := device.OthersHome(s.Home, phrase); aside != "" {
		return s.recoverOver(ctx, req, phrase, aside, call.Report)
	}
	return s.enter(ctx, req.Setup, req.Peers, call.Report, func(config *settings.Settings) error {
		return device.Recover(ctx, s.Home, config, phrase, req.Peers)
	})
}

// recoverOver recovers into a home that was set up under another phrase, and sets aside what that holds.
func (s *Service) recoverOver(ctx context.Context, req api.RecoverRequest, phrase crypto.Phrase, aside string, report device.Reporter) (api.SetupResult, error) {
	result, err := s.enter(ctx, req.Setup, req.Peers, report, func(config *settings.Settings) error {
		if err := device.CheckUnused(s.Home); err != nil && !req.Force {
			return err
		}
		if err := device.RecoverOver(ctx, s.Home, aside, config, phrase, req.Peers); err != nil {
			return err
		}
		return s.journal.Update(func(c *journal.Contents) {
			*c = journal.Contents{Served: c.Served}
			moved := wording.Filled(api.Reason{Code: api.ReasonSetAside, Path: api.Text(aside)})
			c.Add(api.Happening{Kind: "member", Message: moved.Text, Cause: moved})
		})
	})
	result.SetAside = api.Text(aside)
	return result, err
}

func (s *Service) phrase() (api.PhraseResult, error) {
	if !device.IsSetUp(s.Home) {
		return api.PhraseResult{}, device.ErrNotSetUp
	}
	words, err := device.StoredPhrase(s.Home)
	return api.PhraseResult{Phrase: words, Confirmed: words == ""}, err
}

func (s *Service) confirmPhrase(req api.ConfirmRequest) (api.PhraseResult, error) {
	if !device.IsSetUp(s.Home) {
		return api.PhraseResult{}, device.ErrNotSetUp
	}
	defer s.running.changed()
	return api.PhraseResult{Confirmed: true}, device.ForgetPhrase(s.Home, string(req.Phrase))
}

// leave ends with the device alone in a swarm of its own, with its snapshots, and
// its public limit as it was.
func (s *Service) leave(ctx context.Context, req api.LeaveRequest, report device.Reporter) (result api.LeaveResult, err error) {
	s.editing.Lock()
	defer s.editing.Unlock()
	var public string
	var copies int
	err = s.use(func(d *device.Device) error {
		if d.Node.Alone() {
			return wording.Error(api.Failed, api.Reason{Code: api.ReasonAlone})
		}
		public, copies = d.Settings().Written("public"), d.Node.Copies()
		result, err = d.Leaver.Leave(ctx, req, func() error {
			return s.edit(func(f settings.File) (settings.File, error) { return f.Set("public", "0") })
		}, report)
		return err
	})
	if err != nil {
		return result, err
	}
	_, err = s.setUp(ctx, api.Setup{Public: public}, func(config *settings.Settings) error { return device.Found(s.Home, config, copies) })
	return result, err
}

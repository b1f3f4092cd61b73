package service

import (
	"context"
	"strings"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/device"
	"kith/app/internal/settings"
	"kith/internal/swarm"
)

// enter is setUp for a join or a recovery by lines that may carry introducers. Those are turned on
// only if no member answers without them, and never against the user's own setting.
func (s *Service) enter(ctx context.Context, setup api.Setup, lines []string, report device.Reporter,
	change func(*settings.Settings) error) (api.SetupResult, error) {
	var carried []string
	for _, line := range lines {
		if len(carried) == 0 {
			carried = swarm.Enter.IntroducersIn(line)
		}
	}
	var used *settings.Settings
	result, err := s.setUp(ctx, setup, func(config *settings.Settings) error {
		used = config
		return change(config)
	})
	if len(carried) == 0 || used == nil || len(used.Introducers) > 0 {
		return result, err
	}
	switch {
	case err != nil && !nobodyAnswered(err):
		return result, err
	case err == nil || used.IsSet("introducers"):
		report.OfferIntroducers(carried)
		return result, err
	}
	report.AdoptIntroducers(carried)
	setup.Introducers = strings.Join(carried, " ")
	if result, err = s.setUp(ctx, setup, change); err != nil {
		return result, err
	}
	return result, s.use(func(d *device.Device) error {
		d.Membership.NoteAdoptedIntroducers()
		return nil
	})
}

func nobodyAnswered(err error) bool {
	code := cause.Of(err).Code
	return code == api.ReasonNoAnswer || code == api.ReasonNoAnswerAtHome
}

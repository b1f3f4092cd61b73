package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dustin/go-humanize"

	"kith/app/api"
	"kith/app/internal/settings"
	"kith/backup/space"
	"kith/p2p"
)

// Status answers "am I safe?". Without a daemon, it first asks the hosts.
func (d *Device) Status(ctx context.Context, _ api.None, report Reporter) (api.Status, error) {
	if !d.serving {
		if err := d.catchUp(ctx, report); ctx.Err() != nil {
			return api.Status{}, ctx.Err()
		} else if err != nil {
			report.warn("the hosts could not be asked, so this is what was last known: %v", err)
		}
	}
	safety, err := d.safety(nil)
	if err != nil {
		return api.Status{}, err
	}
	c, config, journal := safety.census, d.Settings(), d.journal.Read()
	_, phraseErr := os.Stat(d.home.Path(phraseFile))
	s := api.Status{
		Verdict: safety.verdict, Summary: api.Text(safety.summary), Advice: api.Text(safety.advice), Warnings: []api.Text{},
		Name: api.Text(config.Name), Device: d.keys.ID().String(), Addresses: d.Node.Addresses(),
		Serving: d.serving, Paused: journal.IsPaused(), PhraseConfirmed: phraseErr != nil,
		Copies: api.Copies{Wanted: c.Wanted, Least: c.Least, Online: c.Online, Survives: c.Survives, Chunks: append([]int64{}, c.ByCopies...)},
		Needed: usage(c.All), Owed: usage(c.Short), Healing: d.healing.read(), Elections: []api.Election{},
	}
	s.SentBytes, s.ReceivedBytes = d.Node.Traffic()
	for _, e := range d.Node.Elections() {
		s.Elections = append(s.Elections, d.describeElection(e))
	}
	if s.Members, err = d.members(c, false); err != nil {
		return s, err
	}
	err = errors.Join(d.addSpaces(&s, config), d.addBackups(&s, journal.Failures[""].Message))
	d.addWarnings(&s, c)
	s.Safe = s.Verdict == api.Safe
	return s, err
}

func (d *Device) catchUp(ctx context.Context, report Reporter) error {
	head, err := d.catalogs.Head()
	if err != nil || head == 0 || d.Node.Alone() {
		return errors.Join(err, d.connect(ctx))
	}
	err = d.withPass(ctx, ifFree, report, func(context.Context, *p2p.Pass) error { return nil })
	if errors.Is(err, errBusy) {
		return nil // The job that has the turn has just asked them.
	}
	return err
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

// addBackups lets stale or failing backups overrule "safe": well-copied snapshots
// are no comfort for files that are not in them.
func (d *Device) addBackups(s *api.Status, otherFailure api.Text) error {
	history, err := d.history()
	if err != nil {
		return err
	}
	own := keptBy(history, d.keys.ID())
	if s.Snapshots = len(live(history)); len(own) > 0 {
		s.LastBackup = own[len(own)-1].Time()
	}
	var configured [][]byte
	for _, f := range d.Settings().Folders {
		configured = append(configured, []byte(f.Path))
	}
	for _, last := range parents(own, configured) {
		s.Skipped += last.Skipped
	}
	if slices.Contains(history.Incomplete, d.keys.ID()) {
		s.Warnings = append(s.Warnings, "Run `kith check`: "+catalogDamaged+".")
	}
	overrule := func(verdict api.Verdict, summary, advice string) {
		if s.Verdict == api.Safe {
			s.Verdict, s.Summary, s.Advice = verdict, api.Text(summary), api.Text(advice)
		} else {
			s.Warnings = append(s.Warnings, api.Text(summary+" "+advice))
		}
	}
	folders, err := d.Folders()
	for _, f := range folders {
		path := string(f.Path)
		if d.serving && !f.NextBackup.IsZero() && (s.NextBackup.IsZero() || f.NextBackup.Before(s.NextBackup)) {
			s.NextBackup = f.NextBackup
		}
		advice := "Run `kith backup`, and keep `kith serve` or a cron job running."
		if f.Failure != "" {
			advice = "The last try failed: " + string(f.Failure)
		}
		switch s.Overdue = s.Overdue || f.Overdue; {
		case f.Overdue && !f.LastBackup.IsZero():
			overrule(api.Overdue, fmt.Sprintf("Overdue: %s was last backed up %s.", path, humanize.Time(f.LastBackup)), advice)
		case f.Overdue:
			overrule(api.Overdue, fmt.Sprintf("Overdue: %s has no snapshot.", path), advice)
		case f.Failure != "":
			overrule(api.Failing, fmt.Sprintf("Failing: the last backup of %s did not succeed.", path), string(f.Failure))
		case f.LastBackup.IsZero() && s.Verdict != api.NoBackup:
			overrule(api.NoBackup, fmt.Sprintf("Not backed up: %s has no snapshot yet.", path), advice)
		}
	}
	if otherFailure != "" {
		s.Warnings = append(s.Warnings, "The last backup failed: "+otherFailure)
	}
	if s.Skipped > 0 {
		overrule(api.Failing, fmt.Sprintf("Incomplete: the last backup could not read %s.", plural(s.Skipped, "path")),
			"`kith activity` names them: fix their permissions, or exclude them.")
	}
	return err
}

func (d *Device) addWarnings(s *api.Status, c p2p.Census) {
	warn := func(when bool, format string, args ...any) {
		if when {
			s.Warnings = append(s.Warnings, api.Text(fmt.Sprintf(format, args...)))
		}
	}
	unmounted := d.public.Ready()
	if s.Revoked, s.Cloned = d.Node.Revoked(), d.catalogs.Cloned(); unmounted != nil {
		s.NotHosting = api.Text(unmounted.Error())
	}
	warn(!s.PhraseConfirmed, "Without your recovery phrase nothing can be restored after losing this machine. Write it down from `kith phrase`, then run `kith phrase --confirm`.")
	warn(s.Cloned, "Another machine has used this device's key: it was cloned or rolled back. It frees no space until `kith recover` gives it a new key.")
	warn(unmounted != nil, "Nothing is hosted: %v.", unmounted)
	warn(s.Paused, "Scheduled backups and sending are paused: `kith resume` ends that.")
	warn(s.Public.Limit >= 0 && s.Public.Bytes > s.Public.Limit,
		"The public space is %s over its limit. Chunks leave it once enough other hosts have them; that needs %s with room, and `kith serve` running here.",
		size(s.Public.Bytes-s.Public.Limit), plural(c.Wanted, "other host"))
	warn(s.Verdict == api.Safe && c.Online == 0, "Some of your backups are only on hosts that are off just now.")
	hosting := s.Public.Limit != 0 && slices.ContainsFunc(s.Members, func(m api.Member) bool { return !m.Self })
	warn(hosting && !d.serving, "Others can store here only while `kith serve` runs. If it never will, run `kith config set public 0`.")
}

package device

import (
	"context"
	"errors"
	"slices"

	"kith/app/api"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// Remove removes an owner or retires a device, after copying off what only they
// hold. The snapshots of a retired device of this owner become this device's to keep.
func (d *Device) Remove(ctx context.Context, req api.MemberRequest, report Reporter) (api.MemberResult, error) {
	m, byName, by, err := d.actOn(ctx, req, p2p.Active, p2p.Left)
	if err != nil {
		return api.MemberResult{}, err
	}
	mine := m.Owner == by.ID()
	wholeOwner := (byName || req.WholeOwner) && !mine
	revocation, err := d.Node.Retire(by, m.Device)
	if wholeOwner {
		revocation, err = d.Node.Remove(by, m.Owner)
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	rescued, silent, err := revocation.Rescue(ctx)
	if err == nil && rescued.Stranded.Chunks > 0 && !req.Force {
		err = api.Errorf(api.NeedForce, "%s has the only copy in reach of %s, and no other host could take it: bring more hosts online, or use --force",
			m.Name, size(rescued.Stranded.Bytes))
	}
	if err == nil && !req.Force {
		err = d.needsNoneOf(silent)
	}
	if err == nil {
		err = revocation.Publish(ctx)
	}
	if err != nil {
		return api.MemberResult{}, err
	}
	for _, device := range silent {
		report.notice("%s is offline, so nothing was copied off it; what other hosts also have, they copy again", d.nameOf(device))
	}
	d.notef("member", "%s %s.", map[bool]string{true: "Removed the owner of", false: "Retired"}[wholeOwner], m.Name)
	result, err := d.affected(func(other api.Member) bool {
		return other.Device == m.Device.String() || wholeOwner && other.Owner == m.Owner.String()
	})
	if result.CopiedBytes = rescued.Copied.Bytes; err == nil && mine {
		result.Snapshots, err = d.succeed(ctx, m.Device, report)
	}
	return result, err
}

// needsNoneOf refuses to cut off hosts that have, or may have, the only copy of some of this device's chunks.
func (d *Device) needsNoneOf(hosts []crypto.DeviceID) error {
	if len(hosts) == 0 {
		return nil
	}
	active := d.activeMembers()
	remains := func(holder crypto.DeviceID) bool {
		return !slices.Contains(hosts, holder) && slices.ContainsFunc(active, func(m p2p.Member) bool { return m.Device == holder })
	}
	unknown, err := d.private.Partial()
	if err != nil {
		return err
	}
	var only int64
	err = d.private.Scan(space.Everything(), func(e space.Entry) bool {
		switch {
		case e.Local || slices.ContainsFunc(e.Holders, remains):
		case slices.ContainsFunc(e.Holders, func(h crypto.DeviceID) bool { return slices.Contains(hosts, h) }):
			only += e.Size
		default:
			unknown = true
		}
		return true
	})
	const remedy = "try again when it is on, or use --force if it is gone for good"
	switch {
	case err != nil:
		return err
	case only > 0:
		return api.Errorf(api.NeedForce, "%s is offline, and has the only copy of %s of your backups: "+remedy, list(d.namesOf(hosts)), size(only))
	case unknown:
		return api.Errorf(api.NeedForce, "%s is offline, and may have the only copy of a part of your backups: "+remedy, list(d.namesOf(hosts)))
	}
	return nil
}

// succeed takes over the snapshots that a retired device kept, and returns how many.
// It releases what the device claimed besides, such as a backup that it never finished.
func (d *Device) succeed(ctx context.Context, retired crypto.DeviceID, report Reporter) (n int, err error) {
	history, _, err := d.currentHistory(ctx)
	if err != nil {
		return 0, err
	}
	snapshots := keptBy(history, retired)
	err = d.withPass(ctx, foreground, report, func(ctx context.Context, pass *p2p.Pass) error {
		run := d.private.Begin(nil)
		err := enter(run, pass.ClaimsOf(ctx, retired), false, false)
		if run.Close(); err != nil {
			return err
		}
		taken, err := d.take(ctx, pass, snapshots, true, report)
		if n = len(taken); err != nil {
			return err
		}
		if n < len(snapshots) {
			report.warn("%s could not be opened just now, and stay under the retired device's claims", plural(len(snapshots)-n, "snapshot"))
		}
		_, _ = d.tidy(ctx) // The next backup tries again, and says why if it cannot.
		_, err = d.finish(ctx, pass)
		return err
	})
	return n, errors.Join(err, ctx.Err())
}

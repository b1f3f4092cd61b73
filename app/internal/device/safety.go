package device

import (
	"errors"
	"fmt"
	"strings"

	"kith/app/api"
	"kith/crypto"
	"kith/p2p"
)

// safety is how well this device's snapshots are copied, in figures and in words.
type safety struct {
	census          p2p.Census
	verdict         api.Verdict
	summary, advice string
}

// short reports whether the swarm could give more copies than it has, or some data has none.
func (s safety) short() bool {
	return s.verdict == api.AtRisk || s.census.Hosts > 0 && (s.verdict == api.Short || s.verdict == api.LocalOnly || s.verdict == api.Unknown)
}

// safety judges by what hosts have confirmed. failures, if known, say why they took no more.
func (d *Device) safety(failures map[crypto.DeviceID]error) (safety, error) {
	c, err := d.Node.Census()
	if err != nil {
		return safety{}, err
	}
	history, err := d.history()
	if err != nil {
		return safety{}, err
	}
	partial, err := d.private.Partial()
	s := safety{census: c}
	say := func(verdict api.Verdict, summary, advice string) {
		s.verdict, s.summary, s.advice = verdict, summary, advice
	}
	switch own, all := len(keptBy(history, d.keys.ID())), len(live(history)); {
	case d.Node.Revoked():
		say(api.AtRisk, "At risk: this device was retired, or its owner removed from the swarm, so it cannot reach its copies.",
			"Ask an admin to undo a removal, or use `kith recover` for a retired device. `kith leave --force` frees it to join another swarm.")
	case own == 0 && all == 0 && len(d.Node.OwnDevices()) > 1:
		say(api.NoBackup, "Not backed up: this device has no snapshot of its own, and knows of none from your other devices.",
			"`kith snapshots` asks the hosts that are on; `kith backup DIR` makes one.")
	case own == 0 && all > 0:
		say(api.NoBackup, fmt.Sprintf("Not backed up: this device has no snapshot of its own; your other devices have %d.", all),
			"Restore with `kith restore latest --target DIR`, or back up with `kith backup DIR`.")
	case own == 0:
		say(api.NoBackup, "Not backed up: there is no snapshot yet.", "Run `kith backup DIR`, or choose folders with `kith folder add DIR`.")
	case partial:
		say(api.Unknown, "Unknown: kith is rebuilding its record of where your copies are.", "Run `kith check` while your hosts are on.")
	case c.Missing.Chunks > 0:
		say(api.AtRisk, fmt.Sprintf("At risk: part of your backups (%s) is not on this machine, and no host has lately confirmed it.", plural(c.Missing.Chunks, "chunk")),
			"Bring your hosts online and run `kith check`. The next backup saves again whatever is still in your folders; forget snapshots that stay damaged.")
	case c.Hosts == 0 && c.Elsewhere == 0:
		say(api.LocalOnly, "Not safe yet: no copy is off this machine.", d.noHostAdvice())
	case c.Elsewhere == 0:
		say(api.LocalOnly, "Not safe yet: no copy of your latest changes is off this machine.", d.shortAdvice(failures))
	case !c.Safe():
		say(api.Short, fmt.Sprintf("Short of copies: some of your backups have %d of the %d copies they should have.", c.Least, min(c.Wanted, c.Hosts)),
			d.shortAdvice(failures))
	default:
		say(api.Safe, fmt.Sprintf("Safe: your backups have %s, and survive the loss of %s.", plural(c.Least, "copy"), losses(c.Elsewhere)), "")
		if c.Least < c.Wanted {
			s.advice = fmt.Sprintf("The swarm asks for %d copies but has only %s; `kith invite` brings in more.", c.Wanted, plural(c.Hosts, "other host"))
		}
		if c.Survives == 0 {
			s.advice = strings.TrimSpace("What did not fit in the private space is on just one host, and would be lost with it. " + s.advice)
		}
	}
	return s, err
}

func losses(machines int) string {
	if machines <= 1 {
		return "this machine"
	}
	return "this machine and any " + plural(machines-1, "host")
}

func (d *Device) noHostAdvice() string {
	if d.Node.Alone() {
		return "Join a swarm with `kith join INVITATION`, or run `kith serve` and bring in a host with `kith invite`."
	}
	return "No other member offers space: on one of them, run `kith config set public 100GB`."
}

func (d *Device) shortAdvice(failures map[crypto.DeviceID]error) string {
	var away, full, failing []string
	for _, m := range d.activeMembers() {
		switch cause := failures[m.Device]; {
		case m.Offered == 0:
		case errors.Is(cause, p2p.ErrFull):
			full = append(full, m.Name)
		case !m.Online:
			away = append(away, m.Name)
		case cause != nil:
			failing = append(failing, fmt.Sprintf("%s (%v)", m.Name, cause))
		}
	}
	advice := ""
	for i, names := range [][]string{away, full, failing} {
		if len(names) > 0 {
			advice += []string{"Away", "Full", "Failing"}[i] + ": " + list(names) + ". "
		}
	}
	if len(away) > 0 && d.Node.Enclosed() {
		advice += "No member can be reached from outside its own home: see `kith doctor`. "
	}
	if len(full) > 0 {
		advice += "Ask for more space, or invite another host. "
	}
	if d.serving {
		return advice + "The rest is sent as soon as a host can take it."
	}
	return advice + "The rest is sent by the next `kith backup`, or by `kith serve` as soon as a host can take it."
}

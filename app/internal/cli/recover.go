package cli

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/app/internal/wording"
)

func recoverCommand(c *cli) *cobra.Command {
	var req api.RecoverRequest
	var phraseFile, replace string
	cmd := &cobra.Command{
		Use: "recover", Short: "Set this machine up from your recovery phrase", Args: takes(0, 0),
		Long: `Make this machine a new device of yours, which sees all your snapshots. It needs your
recovery phrase and any one member that runs ` + "`kith serve`" + `. Use it after losing a machine,
and to add a second machine of your own. If that member has introducers on, give the same
ones with --introducers, and the phrase alone finds it.

--replace also retires the lost device, and takes over its snapshots, folders and schedules.
On a terminal, recover lists your devices and offers that. The folders are backed up again
once ` + "`kith restore --everything`" + ` has brought them back.

If this machine was set up under another phrase by mistake, what it holds is set aside.`,
		Example: `  kith recover
  kith recover --peer address-kith1-… --replace laptop
  kith recover --phrase-file phrase.txt --peer 192.168.1.20`,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("replace") && strings.TrimSpace(replace) == "" {
				return usageError("--replace needs the name or ID of a device")
			}
			if req.Phrase, err = recoveryPhrase(cmd.Context(), phraseFile); err != nil {
				return err
			}
			req.IfNeeded = replace != "" // So that running it again makes no further device.
			offer := replace == "" && interactive() && phraseFile != "-" && !c.json && !c.quiet
			return c.with(cmd.Context(), lengthy, func(s session) error { return s.runRecover(req, replace, offer) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&phraseFile, "phrase-file", "", "a `file` with the recovery phrase, or - for standard input")
	flags.StringArrayVar(&req.Peers, "peer", nil, "a member's `address`: the line from kith address, HOST[:PORT], or an invitation (default any on the local network)")
	flags.StringVar(&replace, "replace", "", "retire this `device` of yours, and take over its snapshots, folders and schedules")
	flags.BoolVar(&req.Force, "force", false, "set aside what is here under another phrase, even if it has backups or hosts others'")
	setupFlags(cmd, &req.Setup)
	return cmd
}

func recoveryPhrase(ctx context.Context, phraseFile string) (phrase api.Text, err error) {
	if phraseFile == "" && !interactive() {
		if words, err := readInput(ctx, "-"); err == nil {
			phrase = api.Text(strings.TrimSpace(words))
		}
	} else if phrase, err = readPhrase(ctx, phraseFile); err != nil {
		return "", err
	}
	if phrase == "" {
		return "", usageError("recover needs your recovery phrase: give --phrase-file, or run it in a terminal")
	}
	return phrase, nil
}

func (s session) runRecover(req api.RecoverRequest, replace string, offer bool) error {
	result, err := call(s, api.Recover, req)
	if err != nil {
		return err
	}
	if result.SetAside != "" {
		complain("%s", wording.Text(api.Reason{Code: api.ReasonSetAside, Path: result.SetAside}))
	}
	if !s.json {
		s.sayRecovered(result, replace != "")
	}
	if offer {
		if replace, err = s.askWhichToReplace(); err != nil {
			return err
		}
	}
	if replace != "" {
		replaced, err := call(s, api.Replace, api.ReplaceRequest{Device: api.Text(replace), Phrase: req.Phrase})
		if err != nil {
			return fmt.Errorf("this machine is recovered, but has not taken over; run `kith recover --replace DEVICE` again: %w", err)
		}
		result.Replaced = &replaced
	}
	return show(s.cli, result, func(r api.SetupResult) {
		if r.Replaced != nil {
			s.sayReplaced(*r.Replaced)
			return
		}
		s.say("Next: `kith restore --everything --target DIR`. If the old machine is gone for good,")
		s.say("`kith recover --replace DEVICE` retires it, and takes over its folders and schedules.")
	})
}

func (c *cli) sayRecovered(r api.SetupResult, replacing bool) {
	c.say("Recovered as %s (device %s), and found %s.", r.Name, short(r.Device), plural(r.Snapshots, "snapshot"))
	if r.SiteGuess != nil {
		c.say("%s", r.SiteGuess.Text)
	}
	if replacing { // That warns of the same, and names the hosts.
		return
	}
	if r.HostsAway {
		complain("warning: some hosts are away, so there may be more; `kith snapshots` asks again")
	}
	if r.RecordsMissing {
		complain("warning: a record is on no host that answered, so a snapshot may be missing")
	}
}

// askWhichToReplace returns the ID of the device that the user picks, or "" for none.
func (s session) askWhichToReplace() (string, error) {
	devices, err := call(s, api.OwnDevices, api.None{})
	if err != nil || len(devices) == 0 {
		return "", err
	}
	rows := [][]string{{"", "YOUR DEVICE", "ID", "STATE", "LAST BACKUP", "FOLDERS"}}
	for i, d := range devices {
		state, last := d.Standing, "never"
		if state == "active" {
			state = map[bool]string{true: "online now", false: "offline"}[d.Online]
		}
		if !d.LastBackup.IsZero() {
			last = humanize.Time(d.LastBackup)
		}
		rows = append(rows, []string{strconv.Itoa(i + 1), d.Name.String(), short(d.Device), state, last, fewOf(d.Folders)})
	}
	fmt.Println()
	table(rows...)
	fmt.Println("\nIf this machine replaces one of them, kith retires that one for good, and takes over its folders.")
	for {
		answer, err := askLine(s.ctx, "Type its number, or just press Enter to keep them all:")
		if err != nil || answer == "" {
			return "", err
		}
		if n, _ := strconv.Atoi(answer); n >= 1 && n <= len(devices) {
			return devices[n-1].Device, nil
		}
		fmt.Fprintln(os.Stderr, "That is not a number in the list.")
	}
}

func fewOf(texts []api.Text) string {
	const shown = 3
	if len(texts) > shown {
		return fmt.Sprintf("%s and %d more", join(texts[:shown]), len(texts)-shown)
	}
	return join(texts)
}

func (c *cli) sayReplaced(r api.ReplaceResult) {
	for _, cost := range r.Costs {
		if cost.Code == api.ReasonCostLastCopy || cost.Code == api.ReasonCostMaybeLastCopy {
			complain("warning: %s was a host. %s If it turns up again, run `kith recover` on it.", r.Name, cost.Text)
		}
	}
	c.say("Retired %s (%s), and took over %s.", r.Name, short(r.Device), plural(r.Snapshots, "snapshot"))
	if len(r.Folders) > 0 && !c.quiet {
		fmt.Println()
		c.printFolders(r.Folders)
		fmt.Println()
	}
	if len(r.Folders) == 0 {
		c.say("It has no configured folder that is known here. If hosts are away, run this again when they are back.")
	}
	if r.Guessed {
		c.say("It had saved no settings, so the folders come from its snapshots, with the default schedule and")
		c.say("retention and no excludes or commands. `kith folder add` changes those.")
	}
	if slices.ContainsFunc(r.Folders, func(f api.Folder) bool { return f.CommandsOff }) {
		c.say("Commands are off until you have looked at them: `kith folder add PATH --commands on`.")
	}
	c.say("Next: `kith restore --everything --in-place`. Each folder is backed up again once it is restored,")
	c.say("by `kith backup`, or on its schedule by `kith serve`.")
}

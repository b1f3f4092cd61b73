package cli

import (
	"github.com/spf13/cobra"

	"kith/app/api"
)

func checkCommand(c *cli) *cobra.Command {
	var req api.CheckRequest
	cmd := &cobra.Command{
		Use: "check", Short: "Audit this device's backups across the swarm", Args: takes(0, 0),
		Long: `Read every listing, ask each host for every chunk, and have the holders prove a random few.
It exits with 1 if something is beyond repair, naming the files, and with 4 if copies are short.`,
		Example: "  kith check\n  kith check --read-data",
		RunE:    c.connected(lengthy, func(s session, _ []string) error { return s.runCheck(req) }),
	}
	cmd.Flags().BoolVar(&req.ReadData, "read-data", false, "read every chunk, and have every holder prove its copy")
	return cmd
}

func repairCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "repair", Short: "Replace missing and damaged copies now", Args: takes(0, 0),
		Long:    "Check as --read-data does, replace every bad or missing copy of this device's chunks, and mend\nthose that it hosts for others. `kith serve` does all this by itself, more slowly.",
		Example: "  kith repair",
		RunE:    c.connected(lengthy, func(s session, _ []string) error { return s.runCheck(api.CheckRequest{Repair: true}) }),
	}
}

func (s session) runCheck(req api.CheckRequest) error {
	result, err := call(s, api.Check, req)
	if err != nil {
		return err
	}
	err = show(s.cli, result, func(r api.CheckResult) {
		s.say("Checked %s: %s (%s), of which %s read.", plural(r.Snapshots, "snapshot"), plural(r.Checked.Chunks, "chunk"), size(r.Checked.Bytes), size(r.Read.Bytes))
		if req.Repair {
			s.say("Sent %s, and mended %s kept here for others.", size(r.SentBytes), plural(r.MendedChunks, "chunk"))
		}
	})
	if err != nil {
		return err
	}
	for _, bad := range result.Bad {
		complain("%s: %s", bad.Name, bad.Reason)
	}
	for _, host := range result.Hosts {
		s.progress.notice(host.Name + ": " + host.Reason)
	}
	for _, damage := range result.Damage {
		what := "snapshot " + short(damage.Snapshot) + " cannot give back"
		if damage.Snapshot == "" {
			what = "beyond repair"
		}
		complainOf(what, damage.Files, damage.Count)
	}
	switch {
	case len(result.Damage) > 0:
		complain("all else still restores, and the next backup saves again whatever is still in your folders")
		complain("if a host has got lost files back, run `kith repair` there, and check again")
		return outcome(exitFailed)
	case result.UnreachableChunks > 0:
		complain("%s could not be checked, being only on hosts that are away", plural(result.UnreachableChunks, "chunk"))
		return outcome(exitShort)
	case result.UnrepairedChunks > 0: // A warning has named the hosts.
		return outcome(exitShort)
	case result.Short && !req.Repair:
		result.Advice = "`kith repair` replaces what it can. " + result.Advice
	}
	if result.Snapshots == 0 {
		return nil
	}
	return s.sayCopies(result.PushResult)
}

package cli

import (
	"github.com/spf13/cobra"

	"kith/app/api"
)

func drillCommand(c *cli) *cobra.Command {
	var req api.DrillRequest
	var without []string
	cmd := &cobra.Command{
		Use: "drill", Short: "Find out whether your files would come back from the hosts", Args: takes(0, 0),
		Long: `Restore from the hosts alone, as after the loss of this machine, and write no file. It reads the
newest snapshot of each folder: all of a small one, and a sample of a large one. ` + "`kith serve`" + ` does
this every week.

It exits with 1 if files would not come back, and names them. It exits with 4 if it found bad
copies, or needs a host that is away. After damage, kith repairs what it can, and is not
"Safe" until another drill has passed.`,
		Example: "  kith drill\n  kith drill --all\n  kith drill --without nas\n  kith drill --without home",
		RunE: c.connected(lengthy, func(s session, _ []string) error {
			req.Without = api.Texts(without)
			return s.runDrill(req)
		}),
	}
	cmd.Flags().BoolVar(&req.All, "all", false, "read every file of every snapshot")
	cmd.Flags().StringArrayVar(&without, "without", nil, "do without this `site or host`, by name or device ID; the verdict stays as it is")
	_ = cmd.RegisterFlagCompletionFunc("without", c.completeMembers())
	return cmd
}

func (s session) runDrill(req api.DrillRequest) error {
	result, err := call(s, api.Drill, req)
	if err != nil {
		return err
	}
	err = show(s.cli, result, func(r api.DrillResult) {
		if r.Outcome == api.DrillPassed {
			s.say("%s", r.Summary)
		}
	})
	if err != nil || result.Outcome == api.DrillPassed {
		return err
	}
	for _, damage := range result.Damage {
		complainOf("snapshot "+short(damage.Snapshot)+" would not give back", damage.Files, damage.Count)
	}
	complain("%s", result.Summary)
	if result.Outcome != api.DrillInconclusive && len(req.Without) == 0 {
		complain("kith replaces what it can: see `kith status`, and then drill again")
	}
	if result.Outcome == api.DrillFailed {
		return outcome(exitFailed)
	}
	return outcome(exitShort)
}

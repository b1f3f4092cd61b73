package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func inviteCommand(c *cli) *cobra.Command {
	var req api.InviteRequest
	cmd := &cobra.Command{
		Use: "invite", Short: "Print an invitation to the swarm", Args: takes(0, 0),
		Long:    "Print a one-line invitation. Whoever has it can join, so send it as you would a password.",
		Example: "  kith invite\n  kith invite --uses 5 --expires 2d",
		RunE: c.connected(brief, func(s session, _ []string) error {
			if req.Uses < 1 {
				return usageError("--uses must be 1 or more")
			}
			return simply(s, api.Invite, req, func(r api.InviteResult) {
				fmt.Println(r.Invite)
				c.progress.notice(api.Text(fmt.Sprintf("On the other machine, run `kith join` with that line. It has %s, until %s.", plural(r.Uses, "use"), when(r.Expires))))
			})
		}),
	}
	cmd.Flags().IntVar(&req.Uses, "uses", 1, "how many owners can join with it")
	cmd.Flags().StringVar(&req.Expires, "expires", "7d", "the `duration` after which it stops working")
	return cmd
}

func memberCommand(c *cli) *cobra.Command {
	list := &cobra.Command{
		Use: "list", Short: "List the swarm's devices, and who stores how much with whom", Args: takes(0, 0), Example: "  kith member list",
		RunE: c.connected(brief, func(s session, _ []string) error { return simply(s, api.ListMembers, api.None{}, printMembers) }),
	}
	remove := c.memberAction(api.RemoveMember, &cobra.Command{
		Use: "remove NAME_OR_DEVICE", Short: "Remove an owner, or retire one device",
		Long: `Given a name, remove that device's owner with all their devices: the hosts delete that owner's
backups after 30 days, unless ` + "`kith member restore`" + ` undoes it. Given a device ID, or the name
of one of your own devices, retire just that device, as after a theft. Its snapshots stay, and
if it was yours, this device looks after them; name it again to take them over once more.

What only they hold is copied off first. It says what the removal costs, and whom, and on a
terminal asks before it acts, unless --json is given. It needs --force if that may be somebody's last copy.
Removal ends access, but takes back no secret that they already have.`,
		Example: "  kith member remove old-laptop\n  kith member remove desktop --dry-run\n  kith member remove 3fa85f64 --phrase-file phrase.txt",
	})
	promote := c.memberAction(api.PromoteMember, &cobra.Command{
		Use: "promote NAME_OR_DEVICE", Short: "Make an owner an admin, who can invite and remove", Example: "  kith member promote nas",
	})
	restore := c.memberAction(api.RestoreMember, &cobra.Command{
		Use: "restore NAME_OR_DEVICE", Short: "Undo the removal of an owner", Example: "  kith member restore nas",
	})
	return parent("member", "List, remove and promote members", list, remove, promote, restore)
}

// memberAction asks for the phrase only if the device no longer has it.
func (c *cli) memberAction(m api.Method[api.MemberRequest, api.MemberResult], cmd *cobra.Command) *cobra.Command {
	var req api.MemberRequest
	var phraseFile string
	var dryRun bool
	cmd.Flags().StringVar(&phraseFile, "phrase-file", "", "a `file` with your recovery phrase, or - for standard input")
	if m == api.RemoveMember {
		cmd.Flags().BoolVar(&req.Force, "force", false, "remove even if some chunks have no other copy")
		cmd.Flags().BoolVar(&req.WholeOwner, "owner", false, "have a device ID stand for its owner, as a name does")
		cmd.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "say what it would cost, and change nothing")
	}
	cmd.Args, cmd.ValidArgsFunction = takes(1, 1), c.completeMembers()
	cmd.RunE = c.connected(lengthy, func(s session, args []string) error {
		req.Member = api.Text(args[0])
		if dryRun {
			return simply(s, api.PlanRemoval, req, func(r api.MemberResult) {
				printCosts(r)
				if len(r.Costs) == 0 {
					c.say("It is retired already, so this would only take over its snapshots.")
				}
			})
		}
		asks := m == api.RemoveMember && interactive() && phraseFile != "-" && !c.json
		if asks {
			if err := s.confirmRemoval(req); err != nil {
				return err
			}
		}
		var err error
		if req.Phrase, err = s.phraseUnlessStored(phraseFile); err != nil {
			return err
		}
		return simply(s, m, req, func(r api.MemberResult) {
			if !asks {
				printCosts(r)
			}
			c.sayMembersChanged(r)
		})
	})
	return cmd
}

func (s session) phraseUnlessStored(phraseFile string) (api.Text, error) {
	if phraseFile == "" {
		if stored, err := call(s, api.GetPhrase, api.None{}); err != nil || stored.Phrase != "" {
			return "", err
		}
	}
	return readPhrase(s.ctx, phraseFile)
}

// printCosts ignores --quiet, since a removal must never be silent about what it deletes.
func printCosts(r api.MemberResult) {
	for _, cost := range r.Costs {
		fmt.Println(cost.Text)
	}
}

func (s session) confirmRemoval(req api.MemberRequest) error {
	planned, err := call(s, api.PlanRemoval, req)
	if err != nil || len(planned.Costs) == 0 {
		return err
	}
	printCosts(planned)
	yes, err := confirm(s.ctx, "Go ahead?")
	if err == nil && !yes {
		err = errors.New("nothing was removed")
	}
	return err
}

func (c *cli) sayMembersChanged(r api.MemberResult) {
	for _, member := range r.Members {
		c.say("%s (%s) is now %s.", member.Name, short(member.Device), role(member))
	}
	if r.CopiedBytes > 0 {
		c.say("Copied %s to other hosts first.", size(r.CopiedBytes))
	}
	if r.Snapshots > 0 {
		c.say("This device now looks after its %s.", plural(r.Snapshots, "snapshot"))
	}
}

func role(m api.Member) string {
	if m.Standing == "active" && m.Admin {
		return "an admin"
	}
	return m.Standing
}

func printMembers(members []api.Member) {
	rows := [][]string{{"MEMBER", "DEVICE", "SITE", "STATE", "OFFERS", "KEEPS FOR ME", "KEPT HERE"}}
	for _, m := range members {
		state := m.Standing
		switch {
		case m.Self:
			state = "this device"
		case m.Standing == "active":
			state = map[bool]string{true: "online", false: "offline"}[m.Online]
		}
		notes := map[[2]bool]string{{true, true}: "yours, admin", {true, false}: "yours", {false, true}: "admin"}[[2]bool{m.Mine && !m.Self, m.Admin}]
		rows = append(rows, []string{m.Name.String(), short(m.Device), cmp.Or(m.Site, "unknown").String(), state, size(m.Offered), size(m.HoldsForMe), size(m.HeldHere), notes})
	}
	table(rows...)
}

func leaveCommand(c *cli) *cobra.Command {
	var req api.LeaveRequest
	cmd := &cobra.Command{
		Use: "leave", Short: "Move others' chunks away, and leave the swarm", Args: takes(0, 0),
		Long: `Hand what this machine hosts to other hosts, fetch back any of your own chunks that are only
on hosts, and leave. Your snapshots stay on this machine, which can then join another swarm.
To stop hosting but stay, use ` + "`kith config set public 0`.",
		Example: "  kith leave",
		RunE: c.connected(lengthy, func(s session, _ []string) error {
			return simply(s, api.Leave, req, func(r api.LeaveResult) {
				c.say("Left the swarm, after handing %s to other hosts. This device is on its own again.", size(r.MovedBytes))
			})
		}),
	}
	cmd.Flags().BoolVar(&req.Force, "force", false, "leave even if too few hosts remain for every copy")
	return cmd
}

func electCommand(c *cli) *cobra.Command {
	var req api.ElectRequest
	cmd := &cobra.Command{
		Use: "elect", Short: "Prune surplus copies across the swarm now", Args: takes(0, 0),
		Long:    "Hold an election over all chunks, and return when its handovers have ended. A host deletes a\ncopy only once enough others have proved theirs. `kith serve` does this by itself.",
		Example: "  kith elect\n  kith elect --protocol pq",
		RunE: c.connected(lengthy, func(s session, _ []string) error {
			return simply(s, api.Elect, req, func(e api.Election) {
				c.say("Pruned %s and freed %s, among %s.", plural(e.PrunedCopies, "surplus copy"), size(e.FreedBytes), plural(e.Peers, "peer"))
				if e.KeptCopies > 0 {
					c.say("Kept %s that could not be handed over safely.", plural(e.KeptCopies, "more copy"))
				}
			})
		}),
	}
	cmd.Flags().StringVar(&req.Protocol, "protocol", "re", "re (tournament, then quorum) or pq (quorum alone)")
	return cmd
}

package cli

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/p2p"
)

func setupFlags(cmd *cobra.Command, setup *api.Setup) {
	flags := cmd.Flags()
	flags.StringVar(&setup.Name, "name", "", "what other members call this device (default the machine's name)")
	flags.StringVar(&setup.Site, "site", "", "the `name` of the home in which this machine lives (default guessed)")
	flags.StringVar(&setup.Public, "public", "", "the most to keep for others, as a `size`; 0 hosts nothing (default 100GB)")
	flags.StringVar(&setup.Private, "private", "", "the most of your own well-copied backups to keep here, as a `size` (default 20GB)")
	flags.StringArrayVar(&setup.Listen, "listen", nil, "a `multiaddr` to listen on, such as /ip4/0.0.0.0/tcp/5484 (default every interface)")
	flags.StringVar(&setup.Introducers, "introducers", "", "outside `nodes` that help homes to meet, and learn this machine's address: off, public, or multiaddrs (default off)")
}

// printPhrase puts the words on one line, so that they can be copied.
func printPhrase(w io.Writer, phrase string) {
	fmt.Fprintf(w, "Your recovery phrase:\n\n  %s\n\n", phrase)
	fmt.Fprintln(w, "Write it down and keep it away from this machine. It is the only way to get your")
	fmt.Fprintln(w, "files back if the machine is lost, and whoever has it can read them.")
	fmt.Fprintln(w, "Then run `kith phrase --confirm`, and this machine forgets it.")
}

func initCommand(c *cli) *cobra.Command {
	var req api.InitRequest
	cmd := &cobra.Command{
		Use: "init", Short: "Start a new swarm, as a new owner", Args: takes(0, 0),
		Example: "  kith init --name laptop\n  kith init --name nas --public 2TB --copies 2",
		RunE: c.connected(lengthy, func(s session, _ []string) error {
			if req.Copies < 1 {
				return usageError("copies must be from 1 to %d", p2p.MaxCopies)
			}
			return simply(s, api.Init, req, func(r api.SetupResult) {
				c.say("Started a swarm with %s (device %s) as its first member.\n", r.Name, short(r.Device))
				printPhrase(os.Stdout, r.Phrase)
				c.say("\nNext: run `kith serve` or `kith service install`, and `kith invite` for each machine that is to join.")
			})
		}),
	}
	cmd.Flags().IntVar(&req.Copies, "copies", p2p.DefaultCopies, "how many hosts keep each chunk")
	setupFlags(cmd, &req.Setup)
	return cmd
}

func joinCommand(c *cli) *cobra.Command {
	var req api.JoinRequest
	cmd := &cobra.Command{
		Use: "join INVITATION", Short: "Join a swarm, and give any backups here their copies", Args: takes(1, -1),
		Long: "Join a swarm with an invitation from `kith invite`. Give - to read it from standard input.\nBackups that are here already are kept, and sent to the swarm's hosts.\n\n" +
			"If no member answers directly, and the invitation carries introducers, those are turned on.\n--introducers off forbids that.",
		Example: "  kith join kith1-… --name desktop --public 500GB\n  kith join - --public 0 < invitation.txt",
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			invitation := strings.Join(args, " ") // A mail program may have put spaces in it.
			if invitation == "-" {
				if invitation, err = readInput(cmd.Context(), "-"); err != nil {
					return err
				}
			}
			req.Invite = api.Text(invitation)
			return c.with(cmd.Context(), lengthy, func(s session) error { return s.runJoin(req) })
		},
	}
	cmd.Flags().BoolVar(&req.Force, "force", false, "join although this machine keeps backups for members of its old swarm")
	setupFlags(cmd, &req.Setup)
	return cmd
}

func (s session) runJoin(req api.JoinRequest) error {
	joined, err := call(s, api.Join, req)
	if err != nil {
		return err
	}
	err = show(s.cli, joined, func(r api.SetupResult) {
		s.say("Joined as %s (device %s). The swarm has %s.", r.Name, short(r.Device), plural(r.Members, "device"))
		if r.SiteGuess != nil {
			s.say("%s", r.SiteGuess.Text)
		}
		if r.Phrase != "" {
			s.say("")
			printPhrase(os.Stdout, r.Phrase)
			s.say("\nNext: run `kith serve` or `kith service install` to host for the others, and `kith backup DIR`.")
		}
	})
	if err != nil || joined.Snapshots == 0 {
		return err
	}
	pushed, err := call(s, api.Push, api.None{})
	if err != nil {
		return fmt.Errorf("joined, but the snapshots here were not sent; the next `kith backup` sends them: %w", err)
	}
	_ = s.sayCopies(pushed) // Joining has succeeded, whoever is online.
	return nil
}

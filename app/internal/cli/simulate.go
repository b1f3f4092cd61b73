package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"kith/app/api"
	"kith/election/sim"
)

func simulateCommand(c *cli) *cobra.Command {
	var o sim.Options
	cmd := &cobra.Command{
		Use: "simulate", Short: "Play elections on a simulated swarm", Args: takes(0, 0),
		Long: `Run the election code that ` + "`kith serve`" + ` runs, on a simulated overlay with simulated
faults. Each run has one chunk. It uses no home and no network, and the same
flags give the same result.`,
		Example: `  kith simulate --peers 132 --holders 6 --copies 3 --runs 100
  kith simulate --peers 50 --holders 10 --loss 0.05 --crash 0.1 --rivals 2
  kith simulate --peers 50000 --holders 25000 --copies 100 --runs 1`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("holders") {
				o.Holders = min(2*o.Copies, o.Peers)
			}
			told := time.Now()
			sum, err := sim.Run(cmd.Context(), o, func(runs int) {
				if time.Since(told) >= lineEvery {
					told = time.Now()
					c.progress.notice(api.Text(fmt.Sprintf("simulate: %d of %d runs", runs, o.Runs)))
				}
			})
			if errors.Is(err, sim.ErrOptions) {
				return usageError("%v", err)
			} else if err != nil {
				return err
			}
			if err := show(c, sum, printSimulation); err != nil || sum.BelowK+sum.LostClaims == 0 {
				return err
			}
			return errors.New("an election lost a needed copy or a claim, which is a bug: please report these flags")
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&o.Peers, "peers", 132, "peers in the swarm")
	flags.IntVar(&o.Holders, "holders", 0, "peers that start with a copy (default twice --copies)")
	flags.IntVar(&o.Copies, "copies", 3, "copies to keep, k")
	flags.IntVar(&o.Runs, "runs", 100, "elections to play")
	flags.Uint64Var(&o.Seed, "seed", 1, "seed of every random choice")
	flags.StringVar((*string)(&o.Protocol), "protocol", "re", "re (tournament, then quorum) or pq (quorum alone)")
	flags.StringVar((*string)(&o.Overlay), "overlay", string(sim.PowerLaw), "power-law, regular or full")
	flags.StringVar((*string)(&o.Sampling), "sampling", "", "walk every hop, or pick mediators direct (default walk up to 2,000 peers)")
	flags.Float64Var(&o.Loss, "loss", 0, "`chance` that a message is lost")
	flags.Float64Var(&o.Duplicate, "duplicate", 0, "`chance` that a message arrives twice")
	flags.Float64Var(&o.Delay, "delay", 0, "`chance` that a message or a disk job takes up to 40 s")
	flags.Float64Var(&o.Crash, "crash", 0, "`chance` that a peer crashes")
	flags.Float64Var(&o.Partition, "partition", 0, "`chance` that the swarm splits in two for a while")
	flags.Float64Var(&o.Claims, "claims", 0, "`chance` that a new claim arrives during a handover")
	flags.IntVar(&o.Rivals, "rivals", 0, "more elections, called at about the same time")
	flags.Float64Var(&o.SizeError, "size-error", 0, "`factor` by which the size estimate is off, such as 0.1 or 10")
	return cmd
}

func printSimulation(s sim.Summary) {
	fmt.Printf("%s of %s: %s, %s, k = %d, seed %d\n",
		plural(s.Runs, "run"), s.Protocol, plural(s.Peers, "peer"), plural(s.Holders, "holder"), s.Copies, s.Seed)
	hops := "walk hops"
	if s.Sampling == sim.Direct {
		hops = "walk hops (walks × their length)"
		fmt.Println("Mediators were sampled directly, and the call went straight to the holders.")
		fmt.Println("--sampling walk takes every hop of the overlay instead.")
	} else {
		fmt.Printf("Every hop was walked, on a %s overlay.\n", s.Overlay)
	}
	count := func(n int) string { return humanize.Comma(int64(n)) }
	mean := func(v float64) string { return humanize.CommafWithDigits(v, 1) }
	fmt.Println("\nRuns that ended")
	table(
		[]string{"  below k", count(s.BelowK)},
		[]string{"  exact", count(s.Exact)},
		[]string{"  above k", count(s.AboveK)},
	)
	fmt.Println("\nMean per run")
	table(
		[]string{"  copies left", mean(s.Left)},
		[]string{"  requests to keep", mean(s.Requests)},
		[]string{"  handover messages", mean(s.Handover)},
		[]string{"  all messages but walks", mean(s.Messages)},
		[]string{"  " + hops, mean(s.WalkHops)},
	)
}

package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func addressCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "address", Short: "Print a line that leads a member who has lost a machine to the swarm", Args: takes(0, 0),
		Long: `Print one line that says where this device and a few other members can be reached, for
` + "`kith recover --peer ADDRESS`" + `. Any member can. It admits nobody, so it is no secret.`,
		Example: "  kith address",
		RunE: c.connected(brief, func(s session, _ []string) error {
			return simply(s, api.GetAddress, api.None{}, func(r api.AddressResult) {
				fmt.Println(r.Address)
				c.progress.notice(api.Text("On the other machine, give that line to `kith recover --peer`. It leads to " + join(r.Members) + "."))
			})
		}),
	}
}

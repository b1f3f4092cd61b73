package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func connectCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "connect ADDRESS", Short: "Tell this device where a member is now", Args: takes(1, -1),
		Long: `Connect to a member whose address has changed. Give the line that ` + "`kith address`" + ` prints on its
machine, HOST[:PORT], or a multiaddr. The two then swap news of all the other members, and
this device remembers the address.`,
		Example: "  kith connect address-kith1-…\n  kith connect nas.example.org\n  kith connect 203.0.113.7:7000",
		RunE: c.connected(brief, func(s session, args []string) error {
			address := api.Text(strings.Join(args, " ")) // A mail program may have put spaces in it.
			return simply(s, api.Connect, api.ConnectRequest{Address: address}, func(r api.ConnectResult) {
				c.say("Connected to %s.", join(r.Members))
			})
		}),
	}
}

package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func doctorCommand(c *cli) *cobra.Command {
	return &cobra.Command{
		Use: "doctor", Short: "Try every member, and say what to do about those out of reach", Args: takes(0, 0),
		Long: `Try every member now. For each, say whether it is reached on the local network, directly
or through a relay, and what to do if it is not. A member that is switched off is no
failure, so the exit code is 0 either way; --json has "healthy".

Members in different homes need a way in. Either turn on introducers, which help them to meet,
with ` + "`kith config set introducers public`" + `; or make one member reachable, by UPnP, a forwarded
port or a VPN. A member in another home then tests that. ` + "`kith connect`" + ` mends a changed address.`,
		Example: "  kith doctor\n  kith doctor --json | jq '.members[] | select(.reachable | not)'",
		RunE:    c.connected(brief, func(s session, _ []string) error { return simply(s, api.Doctor, api.None{}, c.printDiagnosis) }),
	}
}

func (c *cli) printDiagnosis(d api.Diagnosis) {
	fmt.Println(d.Summary)
	if len(d.Members) > 0 && !c.quiet {
		fmt.Println()
		rows := [][]string{{"NAME", "DEVICE", "ROUTE", "ROUND TRIP", "ADDRESS"}}
		for _, m := range d.Members {
			route, roundTrip := string(m.Route), "-"
			if m.Route == api.RouteRelayed {
				route = "relayed by " + m.Relay.String()
			}
			if m.Reachable {
				roundTrip = fmt.Sprintf("%.0f ms", m.RoundTripMS)
			}
			rows = append(rows, []string{m.Name.String(), short(m.Device), route, roundTrip, m.Address})
		}
		table(rows...)
	}
	for _, m := range d.Members {
		if m.Advice != "" {
			fmt.Printf("\n%s: %s\n", m.Name, m.Advice)
		}
	}
	for _, advice := range d.Advice {
		fmt.Printf("\n! %s\n", advice)
	}
	if !c.quiet {
		fmt.Println()
		table(describeReach(d)...)
	}
}

func describeReach(d api.Diagnosis) [][]string {
	reach := "no member has connected from outside this home"
	switch {
	case d.Reachable:
		reach = "reachable: a member has connected from outside this home"
	case d.Tested:
		reach = "not reachable: a member in another home tried its public addresses"
	case d.Introducers.Advertised:
		reach = "other homes can find it through the introducers"
	}
	rows := [][]string{{"This device", reach}}
	add := func(label, value string) {
		if value != "" {
			rows = append(rows, []string{label, value})
		}
	}
	add("Relays", join(d.Relays))
	if chosen := d.Introducers.Chosen; len(chosen) > 0 {
		add("Introducers", fmt.Sprintf("%d connected, from %s", d.Introducers.Connected, strings.Join(chosen, " ")))
	}
	add("Seen as", strings.Join(d.Observed, ", "))
	add("Router forwards", strings.Join(d.Mapped, ", "))
	for i, address := range d.Addresses {
		add(map[bool]string{true: "Addresses"}[i == 0], address)
	}
	return rows
}

package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manual makes the man page of the packages from the commands' own help.
func (c *cli) manual() *cobra.Command {
	return &cobra.Command{
		Use: "manual", Short: "Print the man page, as roff", Args: takes(0, 0), Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := os.Stdout.WriteString(manPage(cmd.Root()))
			return err
		},
	}
}

func manPage(root *cobra.Command) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".TH KITH 1 \"\" \"kith %s\"\n.nh\n.ad l\n.SH NAME\nkith \\- %s\n", root.Version, strings.ToLower(root.Short))
	fmt.Fprintf(&b, ".SH SYNOPSIS\n.B kith\n%s\n.SH DESCRIPTION\n", roff("[--home DIR] [--json] [--quiet] COMMAND"))
	describe(&b, root)
	b.WriteString(".SH COMMANDS\n")
	describeChildren(&b, root)
	b.WriteString(`.SH ENVIRONMENT
.TP
.B KITH_HOME
The home, which holds the keys, config.toml and both spaces. The default is \(ti/.local/share/kith.
.TP
.B KITH_DEBUG
If set, any command logs what its service does.
.SH SEE ALSO
The manual in /usr/share/doc/kith.
`)
	return b.String()
}

func describeChildren(b *strings.Builder, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.HasAvailableSubCommands() && cmd.Name() != "completion" { // Its help is mostly of other systems.
			describeChildren(b, cmd)
		} else if cmd.IsAvailableCommand() {
			fmt.Fprintf(b, ".SS %s\n", roff(strings.TrimSuffix(cmd.UseLine(), " [flags]")))
			describe(b, cmd)
		}
	}
}

func describe(b *strings.Builder, cmd *cobra.Command) {
	text := cmd.Long
	if text == "" {
		text = cmd.Short + "."
	}
	b.WriteString(strings.ReplaceAll(roff(strings.TrimSpace(text)), "\n\n", "\n.PP\n") + "\n")
	cmd.NonInheritedFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden || f.Name == "help" {
			return
		}
		value, usage := pflag.UnquoteUsage(f)
		name := strings.TrimSpace("--" + f.Name + " " + strings.ToUpper(value))
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		fmt.Fprintf(b, ".TP\n.B %s\n%s\n", roff(name), roff(usage))
	})
	if cmd.Example != "" {
		fmt.Fprintf(b, ".PP\n.EX\n%s\n.EE\n", roff(cmd.Example))
	}
}

// roff escapes text, so that none of it is a request and commands can be copied from the page.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "…", "...").Replace(text)
	return strings.ReplaceAll("\n"+text, "\n.", "\n\\&.")[1:]
}

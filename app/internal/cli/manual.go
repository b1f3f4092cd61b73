package cli

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"kith/app"
)

// Commands returns the tree of commands, for checking the manual against it.
func Commands() *cobra.Command { return new(cli).root() }

// manEnvironment ends the description in kith(1). It is Markdown.
const manEnvironment = `

The manual is in /usr/share/doc/kith.

# ENVIRONMENT
**KITH_HOME**
: The home, which holds the keys, config.toml and both spaces. The default is ~/.local/share/kith.

**KITH_DEBUG**
: If set, any command logs what its service does.`

// manualCommand makes the man pages of the packages from the commands' own help.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manual [DIR]", Short: "Print kith(1) as roff, or write the man page of every command into DIR", Args: takes(0, 1), Hidden: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			escapeHelp(root)
			root.Long += manEnvironment
			root.DisableAutoGenTag = true
			header := &doc.GenManHeader{Source: "kith " + app.Version()}
			if len(args) == 0 {
				return doc.GenMan(root, header, os.Stdout)
			}
			return doc.GenManTree(root, header, args[0])
		},
	}
}

// escapeHelp prepares the help of a command and of those below it for cobra, which
// reads help as Markdown and would drop "<its base name>" as an HTML tag.
func escapeHelp(cmd *cobra.Command) {
	if cmd.Name() == "completion" { // Cobra wrote its help, in Markdown.
		return
	}
	cmd.Long = strings.NewReplacer("<", `\<`, "*", `\*`).Replace(cmd.Long)
	for _, child := range cmd.Commands() {
		escapeHelp(child)
	}
}

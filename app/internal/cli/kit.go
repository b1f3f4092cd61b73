package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func kitCommand(c *cli) *cobra.Command {
	var req api.KitRequest
	var phraseFile string
	cmd := &cobra.Command{
		Use: "kit", Short: "Print the recovery kit: your phrase, whom to ask, and the steps", Args: takes(0, 0),
		Long: `Print a page with all that a recovery takes: your phrase, the members' names and lasting
addresses, and the steps. It asks for the phrase if this machine has forgotten it.

Put the page on paper, and keep no file of it. Backups leave out a file that holds just the
kit, and say so, but whoever has this machine could read it.`,
		Example: "  kith kit\n  kith kit | lpr\n  kith kit --html > kit.html",
		RunE: c.connected(brief, func(s session, _ []string) (err error) {
			if req.Phrase, err = s.phraseUnlessStored(phraseFile); err != nil {
				return err
			}
			result, err := call(s, api.GetKit, req)
			if err != nil {
				return err
			}
			if c.json {
				return printJSON(c, result)
			}
			if _, err := fmt.Print(result.Kit); err != nil {
				return fmt.Errorf("the kit was not written whole, so do not rely on it: %w", err)
			}
			return nil
		}),
	}
	cmd.Flags().BoolVar(&req.HTML, "html", false, "print it as a web page")
	cmd.Flags().StringVar(&phraseFile, "phrase-file", "", "a `file` with your recovery phrase, or - for standard input")
	return cmd
}

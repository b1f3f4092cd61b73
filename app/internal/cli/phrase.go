package cli

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func (c *cli) phrase() *cobra.Command {
	var confirm bool
	var phraseFile string
	cmd := &cobra.Command{
		Use: "phrase", Short: "Show the recovery phrase, or confirm that it is written down", Args: takes(0, 0),
		Long: `Show the recovery phrase. This machine keeps it only until you confirm that it is written
down, so that a thief cannot use it. In a terminal, --confirm has you type it from your copy.
Later, --confirm tests your copy again.`,
		Example: "  kith phrase\n  kith phrase --confirm",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !confirm && phraseFile == "" {
				return c.with(cmd.Context(), brief, session.showPhrase)
			}
			words, err := readPhrase(cmd.Context(), phraseFile)
			if err == nil && words == "" && interactive() {
				err = errors.New("nothing was typed, so the phrase is still on this machine")
			}
			if err != nil {
				return err
			}
			return c.with(cmd.Context(), brief, func(s session) error {
				return simply(s, api.ConfirmPhrase, api.ConfirmRequest{Phrase: words}, func(api.PhraseResult) {
					c.say("Confirmed. The recovery phrase is no longer on this machine: keep your copy safe.")
				})
			})
		},
	}
	cmd.Flags().BoolVar(&confirm, "confirm", false, "it is written down: delete it from this machine")
	cmd.Flags().StringVar(&phraseFile, "phrase-file", "", "confirm only if this `file` has the right phrase")
	return cmd
}

func (s session) showPhrase() error {
	result, err := call(s, api.GetPhrase, api.None{})
	if err != nil {
		return err
	}
	if result.Confirmed {
		return errors.New("the recovery phrase is not on this machine: only your written copy has it. To test that copy, run `kith phrase --confirm`")
	}
	return show(s.cli, result, func(r api.PhraseResult) {
		if s.quiet || !isTerminal(os.Stdout) { // So that `kith phrase > file` makes a phrase file.
			_, _ = os.Stdout.WriteString(r.Phrase + "\n")
			return
		}
		printPhrase(os.Stdout, r.Phrase)
	})
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"kith/app/api"
)

func phraseCommand(c *cli) *cobra.Command {
	var confirm bool
	var phraseFile string
	cmd := &cobra.Command{
		Use: "phrase", Short: "Show the recovery phrase, or confirm that it is written down", Args: takes(0, 0),
		Long: `Show the recovery phrase. This machine keeps it only until you confirm that it is written
down, so that a thief cannot use it. --confirm first tests your copy: it has you type it in a
terminal, and otherwise reads --phrase-file or standard input. With none of these it takes
your word. Later, --confirm tests your copy again.`,
		Example: "  kith phrase\n  kith phrase --confirm",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !confirm && phraseFile == "" {
				return c.with(cmd.Context(), brief, session.showPhrase)
			}
			return c.confirmPhrase(cmd.Context(), phraseFile)
		},
	}
	cmd.Flags().BoolVar(&confirm, "confirm", false, "it is written down: delete it from this machine")
	cmd.Flags().StringVar(&phraseFile, "phrase-file", "", "confirm only if this `file` has the right phrase")
	return cmd
}

func (c *cli) confirmPhrase(ctx context.Context, phraseFile string) error {
	words, err := readPhrase(ctx, phraseFile)
	switch {
	case err != nil || words != "":
	case interactive():
		err = errors.New("nothing was typed, so nothing has changed")
	default:
		words, err = offeredInput(ctx)
	}
	if err != nil {
		return err
	}
	return c.with(ctx, brief, func(s session) error {
		return simply(s, api.ConfirmPhrase, api.ConfirmRequest{Phrase: words}, func(api.PhraseResult) {
			if words == "" {
				c.say("The recovery phrase is no longer on this machine. Your copy was not tested: --phrase-file does that.")
			} else {
				c.say("Confirmed. The recovery phrase is no longer on this machine: keep your copy safe.")
			}
		})
	})
}

func (s session) showPhrase() error {
	result, err := call(s, api.GetPhrase, api.None{})
	if err != nil {
		return err
	}
	if result.Confirmed {
		return errors.New("the recovery phrase is not on this machine: only your written copy has it. To test that copy, run `kith phrase --confirm`")
	}
	if s.json || !s.quiet && isTerminal(os.Stdout) {
		return show(s.cli, result, func(r api.PhraseResult) { printPhrase(os.Stdout, r.Phrase) })
	}
	// `kith phrase > file` makes a phrase file, which may soon be the only copy.
	if _, err := fmt.Println(result.Phrase); err != nil {
		return fmt.Errorf("the phrase was not written, so do not confirm it yet: %w", err)
	}
	return nil
}

package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/term"

	"kith/app/api"
	"kith/app/internal/kit"
	"kith/backup/text"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func interactive() bool { return isTerminal(os.Stdin) }

// interruptibly lets a signal end the wait for input.
func interruptibly(ctx context.Context, read func() (string, error)) (string, error) {
	type result struct {
		text string
		err  error
	}
	done := make(chan result, 1)
	go func() {
		s, err := read()
		done <- result{s, err}
	}()
	select {
	case r := <-done:
		return r.text, r.err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// readInput reads a file, or standard input for "-".
func readInput(ctx context.Context, path string) (string, error) {
	if path != "-" {
		return text.ReadFile(path)
	}
	return interruptibly(ctx, func() (string, error) { return text.Read(os.Stdin) })
}

// offeredInput returns what is on standard input, for a command that can do without.
// It gives up on a pipe that stays silent, as under ssh nobody may ever write to it.
func offeredInput(ctx context.Context) (api.Text, error) {
	const patience = 5 * time.Second
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	input, err := readInput(waiting, "-")
	if errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	return api.Text(strings.TrimSpace(input)), err
}

// readPhrase reads the phrase from a file, or else asks for it if there is
// someone to ask. It returns "" if there is neither.
func readPhrase(ctx context.Context, path string) (api.Text, error) {
	if path != "" {
		words, err := readInput(ctx, path)
		if err == nil && strings.TrimSpace(words) == "" {
			err = fmt.Errorf("wrong recovery phrase: %s is empty", path)
		}
		return api.Text(kit.PhraseIn(words)), err
	}
	if !interactive() {
		return "", nil
	}
	// The words are shown as they are typed: 24 of them cannot be typed blind.
	fmt.Fprintln(os.Stderr, "Type or paste your 24-word recovery phrase, and end with an empty line:")
	words, err := interruptibly(ctx, func() (string, error) {
		var all strings.Builder
		for lines := bufio.NewScanner(io.LimitReader(os.Stdin, 1<<16)); lines.Scan() && strings.TrimSpace(lines.Text()) != ""; {
			all.WriteString(lines.Text() + "\n")
		}
		return all.String(), nil
	})
	return api.Text(words), err
}

// askLine asks a question on the terminal. An end of input is an empty answer.
func askLine(ctx context.Context, question string) (string, error) {
	fmt.Fprint(os.Stderr, question, " ")
	return interruptibly(ctx, func() (string, error) {
		line, _ := bufio.NewReader(io.LimitReader(os.Stdin, 1<<10)).ReadString('\n')
		return strings.TrimSpace(line), nil
	})
}

// confirm asks a question on the terminal. Anything but a clear yes is a no.
func confirm(ctx context.Context, question string) (bool, error) {
	answer, err := askLine(ctx, question+" [y/N]")
	answer = strings.ToLower(answer)
	return answer == "y" || answer == "yes", err
}

// absolute makes paths absolute, as a daemon has another working folder.
func absolute(paths ...string) ([]api.Text, error) {
	whole := make([]api.Text, len(paths))
	for i, path := range paths {
		abs, err := filepath.Abs(path)
		if path == "" {
			err = usageError("a path is empty")
		}
		if err != nil {
			return nil, err
		}
		whole[i] = api.Text(abs)
	}
	return whole, nil
}

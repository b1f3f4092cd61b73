package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"kith/app/api"
)

// shownProblems is how many paths a command names. --json has up to a thousand.
const shownProblems = 50

func printJSON[T any](c *cli, value T) error {
	c.printed = true
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// show prints a result as JSON, or else as text.
func show[T any](c *cli, result T, text func(T)) error {
	if c.json {
		return printJSON(c, result)
	}
	text(result)
	return nil
}

// stream makes a call that gives pages of items, and prints them as they come, as
// one JSON list or a line each. It returns how many there were.
func stream[Q, T any](s session, m api.Method[Q, []T], request Q, line func(io.Writer, T)) (n int, err error) {
	out := bufio.NewWriter(os.Stdout)
	err = m.Each(s.ctx, s.client, request, func(page []T) error {
		for _, item := range page {
			n++
			if !s.json {
				line(out, item)
				continue
			}
			encoded, err := json.Marshal(item)
			if err != nil {
				return err
			}
			fmt.Fprintf(out, "%s\n  %s", map[bool]string{false: "[", true: ","}[s.printed], encoded)
			s.printed = true
		}
		return out.Flush()
	}, api.Watch(s.progress.show))
	if s.printed {
		fmt.Fprintln(out, "\n]")
	} else if s.json && err == nil {
		fmt.Fprintln(out, "[]")
	}
	return n, cmp.Or(err, out.Flush())
}

// say prints a line of a result that --quiet leaves out.
func (c *cli) say(format string, args ...any) {
	if !c.quiet {
		fmt.Printf(format+"\n", args...)
	}
}

// complain prints a line about a problem, whatever the flags.
func complain(format string, args ...any) { fmt.Fprintf(os.Stderr, "kith: "+format+"\n", args...) }

func complainOf(what string, problems []api.Problem, count int) {
	shown := problems[:min(len(problems), shownProblems)]
	for _, p := range shown {
		if p.Path == "" {
			complain("%s: %s", what, p.Reason)
		} else {
			complain("%s %s: %s", what, p.Path, p.Reason)
		}
	}
	if count > len(shown) {
		complain("and %d more; --json lists up to a thousand", count-len(shown))
	}
}

// sayCopies prints how well the backups are copied. If they are short, that is a problem.
func (c *cli) sayCopies(r api.PushResult) error {
	if r.Short {
		complain("%s %s", r.Summary, r.Advice)
		return outcome(exitShort)
	}
	if !c.json {
		c.say("%s", strings.TrimSpace(r.Summary.String()+" "+r.Advice.String()))
	}
	return nil
}

// table prints rows in columns. Their text must be escaped already.
func table(rows ...[]string) {
	var aligned strings.Builder
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		fmt.Fprintln(w, strings.Join(row, "\t")+"\t") // Only a cell that ends in a tab is in a column.
	}
	_ = w.Flush()
	for line := range strings.Lines(aligned.String()) {
		fmt.Println(strings.TrimRight(line, " \n"))
	}
}

func size(bytes int64) string { return humanize.Bytes(uint64(max(bytes, 0))) }

func plural[N int | int64](n N, noun string) string {
	return humanize.Comma(int64(n)) + " " + english.PluralWord(int(n), noun, "")
}

func when(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Local().Format(time.DateTime)
}

func short(id string) string { return id[:min(len(id), 8)] }

func join(texts []api.Text) string {
	parts := make([]string, len(texts))
	for i, text := range texts {
		parts[i] = text.String()
	}
	return strings.Join(parts, ", ")
}

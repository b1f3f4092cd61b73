//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"runtime"
	"slices"
	"strings"
)

// A unit is the format of a figure.
type unit string

const (
	seconds   unit = "%.2f s"
	mebibytes unit = "%.1f MiB"
	megabytes unit = "%.0f MB"
)

// A comparison is what each contender needed for one job, in each round. Less is better.
type comparison struct {
	job     string
	unit    unit
	samples map[string][]float64
}

type comparisons struct {
	rows  []comparison
	names []string // kith is the first
}

func (c *comparisons) add(job string, u unit, name string, value float64) {
	i := slices.IndexFunc(c.rows, func(row comparison) bool { return row.job == job })
	if i < 0 {
		i, c.rows = len(c.rows), append(c.rows, comparison{job, u, map[string][]float64{}})
	}
	c.rows[i].samples[name] = append(c.rows[i].samples[name], value)
	if !slices.Contains(c.names, name) {
		c.names = append(c.names, name)
	}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (c *comparisons) print(w io.Writer) {
	if len(c.rows) == 0 {
		return
	}
	fmt.Fprintf(w, "\n| job | %s | best rival ÷ kith |\n|%s\n", strings.Join(c.names, " | "), strings.Repeat(" --- |", len(c.names)+2))
	for _, row := range c.rows {
		cells := []string{row.job}
		var rivals []float64
		for i, name := range c.names {
			cell := ""
			if samples := row.samples[name]; len(samples) > 0 {
				if cell = fmt.Sprintf(string(row.unit), median(samples)); i > 0 {
					rivals = append(rivals, median(samples))
				}
			}
			cells = append(cells, cell)
		}
		ratio := ""
		if ours := row.samples[c.names[0]]; len(ours) > 0 && len(rivals) > 0 {
			ratio = fmt.Sprintf("%.2f", slices.Min(rivals)/median(ours))
		}
		fmt.Fprintf(w, "| %s | %s |\n", strings.Join(cells, " | "), ratio)
	}
}

// A finding is a measurement of kith alone.
type finding struct{ what, result string }

func (b *bench) found(what, format string, figures ...any) {
	f := finding{what, fmt.Sprintf(format, figures...)}
	log.Printf("%s: %s", f.what, f.result)
	b.findings = append(b.findings, f)
}

func printFindings(w io.Writer, findings []finding) {
	if len(findings) > 0 {
		fmt.Fprint(w, "\n| kith alone | measured |\n| --- | --- |\n")
	}
	for _, f := range findings {
		fmt.Fprintf(w, "| %s | %s |\n", f.what, f.result)
	}
}

func (b *bench) printVersions(ctx context.Context, w io.Writer) {
	fmt.Fprintf(w, "%d cores, at most %d rounds\n", runtime.NumCPU(), b.rounds)
	for _, c := range []command{
		isolated(b.dir, b.kith).with("version"), isolated(b.dir, "restic").with("version"), isolated(b.dir, "rest-server").with("--version"),
		kopiaIn(b.dir).with("--version"), isolated(b.dir, "borg").with("--version"),
	} {
		if out, err := c.run(ctx); err != nil {
			fmt.Fprintf(w, "%s: not found\n", c.args[0])
		} else {
			fmt.Fprintf(w, "%s: %s\n", c.args[0], strings.TrimSpace(string(out.stdout)))
		}
	}
}

// Command plots measures elections in the simulator and draws the plots of
// docs/internals/elections.md. Run it from the top of the repository:
//
//	go run ./election/internal/plots
//
// It saves each measurement in docs/internals/img/elections.json as it goes, and skips
// those that are there already. Delete that file to measure everything afresh.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"slices"

	"kith/election/sim"
)

func main() {
	dir := flag.String("dir", "docs/internals/img", "where the plots and measurements go")
	flag.Parse()
	if err := draw(*dir); err != nil {
		log.Fatal(err)
	}
}

func draw(dir string) error {
	lab, err := openLab(filepath.Join(dir, "elections.json"))
	if err != nil {
		return err
	}
	charts := []chart{messagesChart(lab), loadChart(lab), accuracyChart(lab)}
	if lab.err != nil {
		return lab.err
	}
	for _, c := range charts {
		if err := os.WriteFile(filepath.Join(dir, "elections-"+c.name+".svg"), c.svg(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// measurement is a summary with every hundredth of its load curve.
type measurement struct {
	sim.Summary
	Percentiles []int `json:"load_percentiles,omitempty"`
}

// lab makes measurements and keeps them in a file. After an error it makes no more.
type lab struct {
	path string
	made []measurement
	err  error
}

func openLab(path string) (*lab, error) {
	l := &lab{path: path}
	saved, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	} else if err != nil {
		return nil, err
	}
	return l, json.Unmarshal(saved, &l.made)
}

func (l *lab) measure(o sim.Options) measurement {
	if o.Overlay, o.Sampling = sim.PowerLaw, sim.Walk; o.Peers > 1000 {
		o.Sampling = sim.Direct
	}
	if i := slices.IndexFunc(l.made, func(m measurement) bool { return m.Options == o }); i >= 0 {
		return l.made[i]
	}
	var m measurement
	if l.err != nil {
		return m
	}
	if m.Summary, l.err = sim.Run(context.Background(), o, nil); l.err != nil {
		return m
	}
	if m.BelowK > 0 || m.LostClaims > 0 {
		l.err = fmt.Errorf("%+v: %d runs ended below k, and %d lost a claim", o, m.BelowK, m.LostClaims)
		return m
	}
	fmt.Printf("%s, %d of %d peers, k = %d: %d of %d runs exact, %.0f requests\n", o.Protocol, o.Holders, o.Peers, o.Copies, m.Exact, o.Runs, m.Requests)
	if o.Holders == mostHolders {
		for p := range 101 {
			m.Percentiles = append(m.Percentiles, m.Load[p*(o.Peers-1)/100])
		}
	}
	l.made = append(l.made, m)
	l.err = l.save()
	return m
}

// save writes one measurement to a line.
func (l *lab) save() error {
	out, separator := []byte("["), "\n"
	for _, m := range l.made {
		line, err := json.Marshal(m)
		if err != nil {
			return err
		}
		out, separator = append(append(out, separator...), line...), ",\n"
	}
	return os.WriteFile(l.path, append(out, "\n]\n"...), 0o644)
}

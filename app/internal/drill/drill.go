// Package drill restores from the hosts alone and writes nothing, to find out whether a
// real recovery would work.
//
// Every drill reads the snapshots' whole listings from the hosts, and asks them for every
// chunk by name. A full one then reads every file. A sample reads a bounded few.
package drill

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"kith/app/api"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
	"kith/internal/swarm"
)

// A Plan says what to drill.
type Plan struct {
	// Snapshots are oldest first. A sample takes the newest of each folder.
	Snapshots []catalog.Snapshot
	All       bool
	// Again are paths that a sample must read, because they failed last time.
	Again []string
	// Local gives the listings that the hosts lack. It serves only to name the files that are lost with them.
	Local backup.Source
	// Progress is told the size of each part that has come back.
	Progress func(bytes int64)
}

// Findings are what a drill found.
type Findings struct {
	Snapshots    int
	Files, Bytes int64
	// Failed counts the paths that would not come back, and Damage names them.
	Failed int
	Damage []api.Damage
	// Untried counts the paths that need one of the hosts in WaitingFor.
	Untried    int
	WaitingFor []crypto.DeviceID
}

// Run drills. It returns an error only if it was stopped.
func Run(ctx context.Context, hosts swarm.Rehearsal, plan Plan) (Findings, error) {
	snapshots := plan.Snapshots
	if !plan.All {
		snapshots = newestOfEachFolder(snapshots)
	}
	d := &drill{Plan: plan, hosts: newHostSource(hosts), sampler: newSampler(snapshots, plan.All),
		findings: Findings{Snapshots: len(snapshots), Damage: []api.Damage{}}, awaited: map[crypto.DeviceID]bool{}}
	d.hosts.survey(ctx, d.naming(), snapshots)

	newer := map[string]*backup.Snapshot{} // By device and sources.
	for _, s := range slices.Backward(snapshots) {
		series := s.Device.String() + string(bytes.Join(s.Paths, []byte{0}))
		newer[series] = d.trySnapshot(ctx, s, newer[series])
	}
	d.findings.WaitingFor = slices.SortedFunc(maps.Keys(d.awaited), crypto.DeviceID.Compare)
	return d.findings, ctx.Err()
}

func newestOfEachFolder(snapshots []catalog.Snapshot) (newest []catalog.Snapshot) {
	seen := map[string]bool{}
	for _, s := range slices.Backward(snapshots) {
		before := len(seen)
		for _, path := range s.Paths {
			seen[s.Device.String()+string(path)] = true
		}
		if len(seen) > before {
			newest = append(newest, s)
		}
	}
	slices.Reverse(newest)
	return newest
}

//go:build crash

package crash

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"kith/internal/crashdisk"
	"kith/internal/must"
)

// A job is something that a user asks of a swarm, with faults on the victims' disks.
type job struct {
	name    string
	hosts   []string
	copies  int
	victims []string
	// prepare starts from empty disks.
	prepare func(*swarm) steps
}

type steps struct {
	// run adds to the swarm's promises, and fails unless the job is done. After a crash
	// or a fault it is run again, and nothing else is done to help.
	run func(*swarm) error
	// intact, if set, is what must hold at any moment, besides the audit.
	intact func(*swarm)
}

// A stage is a job on a disk of its own, with one run of it recorded.
type stage struct {
	job
	steps
	disk *crashdisk.Disk
	// The job starts at start, has been reported as done at reported, and all has stopped at end.
	start, reported, end crashdisk.Recording
	before, after        promises
}

func newStage(t *testing.T, j job) *stage {
	g := &stage{job: j, disk: mountDisk(t)}
	s := g.boot(t, g.disk.Record(), crashdisk.Crash{Kind: crashdisk.Kill}, promises{copies: j.copies})
	g.steps = j.prepare(s)
	s.stop()
	prepared := g.disk.Record()
	g.before = s.promises
	s = g.boot(t, prepared, crashdisk.Crash{At: prepared.Changes, Kind: crashdisk.Flushed}, g.before)
	g.start = g.disk.Record()
	must.Succeed(t, "with no fault", g.attempt(s))
	g.reported, g.after = g.disk.Record(), s.promises
	s.stop()
	g.end = g.disk.Record()
	return g
}

func (g *stage) boot(t *testing.T, from crashdisk.Recording, crash crashdisk.Crash, p promises) *swarm {
	return newSwarm(t, g.disk.Boot(from, crash), g.hosts, p)
}

func (g *stage) attempt(s *swarm) error {
	if err := s.serve(); err != nil {
		return err
	}
	return g.run(s)
}

// inspect audits what a crash leaves. That opens the stores, so it is done on a boot of its own.
func (g *stage) inspect(t *testing.T, from crashdisk.Recording, crash crashdisk.Crash, p promises) *swarm {
	t.Helper()
	s := g.boot(t, from, crash, p)
	if s.audit(); g.intact != nil {
		g.intact(s)
	}
	return s
}

// finish runs the job again, which must succeed, and then cuts every machine's power.
// So nothing may be acknowledged that an earlier run left unsynced.
func (g *stage) finish(t *testing.T, s *swarm) {
	t.Helper()
	must.Succeed(t, "running it again", g.attempt(s))
	done := g.disk.Record()
	s.wantRestores()
	s.stop()
	t.Log("auditing a power cut after the second run")
	g.inspect(t, done, crashdisk.Crash{At: done.Changes, Kind: crashdisk.LoseAll}, s.promises).wantNoLeftovers()
}

// campaign calls try for each job and victim.
func campaign(t *testing.T, try func(t *testing.T, g *stage, victim string)) {
	for _, j := range jobs {
		t.Run(j.name, func(t *testing.T) {
			t.Parallel()
			g := newStage(t, j)
			for _, victim := range j.victims {
				t.Run(victim, func(t *testing.T) { try(t, g, victim) })
			}
		})
	}
}

// each runs a test for the seeded share of the cases, and gives up after a few have failed.
func each[C fmt.Stringer](t *testing.T, cases []C, test func(*testing.T, C)) {
	order := rand.New(rand.NewPCG(*seed, 0)).Perm(len(cases))
	if *share > 0 {
		order = order[:min(*share, len(order))]
	}
	t.Logf("%d of %d cases", len(order), len(cases))
	failures := 0
	for _, i := range order {
		passed := t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Log(cases[i])
			test(t, cases[i])
		})
		if !passed {
			if failures++; failures == 5 {
				return
			}
		}
	}
}

func TestCrash(t *testing.T) {
	t.Parallel()
	campaign(t, func(t *testing.T, g *stage, victim string) {
		each(t, g.disk.Crashes(g.end, victim, g.start.Changes, *mixes, *seed), func(t *testing.T, crash crashdisk.Crash) {
			promised := g.before
			if crash.At >= g.reported.Changes {
				promised = g.after
			}
			g.inspect(t, g.end, crash, promised)
			g.finish(t, g.boot(t, g.end, crash, promised))
		})
	})
}

func TestFault(t *testing.T) {
	t.Parallel()
	campaign(t, func(t *testing.T, g *stage, victim string) {
		var faults []crashdisk.Fault
		for skip := range g.reported.ByMachine[victim] - g.start.ByMachine[victim] {
			faults = append(faults, crashdisk.Fault{Machine: victim, Skip: skip, Errno: syscall.EIO}, crashdisk.Fault{Machine: victim, Skip: skip, Errno: syscall.ENOSPC})
		}
		each(t, faults, func(t *testing.T, fault crashdisk.Fault) {
			s := g.boot(t, g.start, crashdisk.Crash{At: g.start.Changes, Kind: crashdisk.Kill}, g.before)
			g.disk.Break(fault)
			err := g.attempt(s)
			faulted, promised := g.disk.Record(), s.clone()
			t.Logf("it struck: %s; the job said: %v", g.disk.Mend(), err)
			// The owner's command has ended, and the daemons must recover by themselves.
			if s.close(owner); slices.Contains(g.hosts, victim) {
				s.awaitStatus(victim)
			}
			g.finish(t, s)
			t.Log("auditing a power cut after the first run")
			g.inspect(t, faulted, crashdisk.Crash{At: faulted.Changes, Kind: crashdisk.LoseAll}, promised)
		})
	})
}

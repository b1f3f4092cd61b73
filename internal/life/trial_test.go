//go:build life

package life

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// A trial is a copy of the world in which an owner is gone, and a new machine recovers by the phrase.
type trial struct {
	stage
	newcomer *machine
	// failedBefore says that the test had failed before this trial, which therefore need not be kept.
	failedBefore bool
}

// newcomerPort is one that no machine of the world has.
const newcomerPort = 3999

// freeze copies some hosts, all at one moment. Their daemons are not started.
func (w *world) freeze(hosts []*machine) *trial {
	dir, err := os.MkdirTemp(w.dir, "trial-")
	must.Pass(w.t, err)
	tr := &trial{
		stage:        stage{t: w.t, dir: dir, clockFile: w.clockFile, started: w.started},
		failedBefore: w.t.Failed(),
	}
	tr.open()
	on := w.where((*machine).isOn)
	for _, m := range on {
		m.Daemon.Signal(syscall.SIGSTOP)
		defer m.Daemon.Signal(syscall.SIGCONT)
	}
	for _, m := range on {
		rig.Eventually(w.t, m.Name+" has stopped", m.isStopped)
	}
	for _, host := range hosts {
		twin := *host
		tr.place(&twin, host.Name)
		tr.copyDisks(host.Home, twin.Home)
	}
	return tr
}

// recoverAs switches the hosts on and recovers a person. It returns the snapshots that are found.
func (tr *trial) recoverAs(p *person) ([]api.Snapshot, error) {
	hosts := tr.machines
	if len(hosts) == 0 {
		return nil, errors.New("no host is left")
	}
	serve(hosts...)
	tr.awaitLinks()
	tr.newcomer = tr.addMachine("newcomer", newcomerPort, plan{version: current, settings: []string{hostsNothing}})
	var last *processes.Process
	for _, via := range hosts { // One that has been off since the person joined does not know the phrase.
		last = tr.newcomer.recoverAs(p, via)
		if last.Wait() == exitDone {
			serve(tr.newcomer)
			tr.newcomer.device = tr.newcomer.status().Device
			tr.awaitLinks()
			return tr.newcomer.snapshots(), nil
		}
	}
	return nil, fmt.Errorf("recover fails: %s", last.Stdout())
}

// restore restores a snapshot, and returns the folder in which its sources are.
func (tr *trial) restore(s api.Snapshot) (target string, err error) {
	target = tr.newcomer.beside("restored", s.ID)
	if _, err := os.Stat(target); err == nil {
		return target, nil
	}
	_, err = api.Restore.Call(tr.t.Context(), tr.newcomer, api.RestoreRequest{Snapshot: s.ID, Target: api.Text(target)})
	return target, err
}

// comesBack says why a snapshot does not give a folder with the wanted files, if it does not.
func (tr *trial) comesBack(s api.Snapshot, f *folder, want map[string]file) error {
	target, err := tr.restore(s)
	if err != nil {
		return err
	}
	return compare(filepath.Join(target, f.name()), want)
}

// end stops the trial, and keeps its disks if it is what failed the test.
func (tr *trial) end() {
	tr.close()
	if tr.failedBefore || !tr.t.Failed() {
		must.Pass(tr.t, os.RemoveAll(tr.dir))
	}
}

//go:build life

package life

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

// unpluggedName is where in its home a host's public space is kept while its disk is unplugged.
const unpluggedName = "unplugged"

func (m *machine) isUnplugged() bool {
	_, err := os.Stat(m.Path(unpluggedName))
	return err == nil
}

// canServe reports whether the machine's daemon would start, which it does not without its disk.
func (m *machine) canServe() bool { return m.isHost() && !m.isUnplugged() }

func (m *machine) plugIn() {
	must.Pass(m.T, os.Rename(m.Path(unpluggedName), m.Path("public")))
}

// unplug takes away the disk with a host's public space, be the host on or off.
func (w *world) unplug(host *machine) {
	w.play("the disk of %s is unplugged", host)
	must.Pass(w.t, os.Rename(host.Path("public"), host.Path(unpluggedName)))
	w.damage(host, diskUnplugged)
}

func (w *world) plugIn(host *machine) {
	w.play("the disk of %s is plugged in again", host)
	host.plugIn()
	w.damages = slices.DeleteFunc(w.damages, func(d *damage) bool { return d.host == host && d.harm == diskUnplugged })
}

// loseFiles deletes all or some of a host's chunk files, and leaves its index alone.
func (w *world) loseFiles(host *machine, h harm) {
	w.settle()
	files := rig.ChunkFiles(host.Home, "public")
	if h == allFilesLost {
		w.play("%s loses all its chunk files", host)
	} else {
		w.play("%s loses some chunk files", host)
		files = files[:(len(files)+2)/3]
	}
	for _, path := range files {
		must.Pass(w.t, os.RemoveAll(path))
	}
	w.damage(host, h)
	w.copiesDestroyed(host)
}

// fill leaves a host no room for one more big file. Listings may still fit, so that a
// snapshot can be opened and yet not restored.
func (w *world) fill(host *machine) {
	w.play("%s is full", host)
	limit := host.status().Public.Bytes + bigSize*3/4
	host.set("public", fmt.Sprint(limit))
}

func (w *world) makeRoom(host *machine) {
	w.play("%s has room again", host)
	host.set("public", "100 GB")
}

// destroy ends a machine for good. Its folder stays, for whoever looks into a failure.
func (w *world) destroy(m *machine) {
	w.play("%s is destroyed", m)
	if m.isHost() {
		w.copiesDestroyed(m)
	}
	w.takeAway(m)
}

func (w *world) takeAway(m *machine) {
	m.Kill()
	if m.isHost() {
		w.damage(m, hostGone)
	}
	m.gone = true
}

// retire has one machine remove the device of another, by force if kith asks for that.
func (w *world) retire(by, device *machine) (forced bool) {
	args := []string{"member", "remove", device.device, "--phrase-file", by.person.phraseFile}
	o := by.attempt([]int{exitDone, exitFailed}, args...)
	if o.Wait() == exitDone {
		return false
	}
	if !strings.Contains(o.Stdout(), string(api.NeedForce)) {
		w.t.Fatalf("%s cannot remove %s: %s", by, device, o.Stdout())
	}
	w.play("%s needs --force to remove %s", by, device)
	by.run(append(args, "--force")...)
	return true
}

// removeHost has the founder remove a host, which may have been destroyed already.
func (w *world) removeHost(host *machine) {
	w.switchOn(w.founder)
	w.play("the founder removes %s", host)
	forced := w.retire(w.founder, host)
	if host.gone {
		return
	}
	// Unless it is forced, a removal first copies off whatever only that host has.
	if forced || host.isOff() || host.isUnplugged() || w.founder.version == release {
		w.copiesDestroyed(host)
	}
	w.takeAway(host)
}

func (w *world) upgrade(m *machine) {
	w.play("%s upgrades from the release", m)
	wasOn := m.isOn()
	w.switchOff(m)
	m.version = current
	m.Program = current.program()
	if wasOn {
		w.switchOn(m)
	}
}

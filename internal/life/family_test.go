//go:build life

package life

import (
	"fmt"
	"path/filepath"
	"time"

	"kith/app/api"
	"kith/internal/rig/processes"
)

const (
	hostsNothing = `public = "0"`
	// smallPrivate makes an owner evict most of its chunks.
	smallPrivate = `private = "100 kB"`
	firstPort    = 4000
)

// foundFamily sets up three to five machines, and returns the owner that the theme is about.
func (w *world) foundFamily(th theme) *machine {
	w.severalSites = th.severalSites && !*testRelease
	copies := max(pick(w, []int{1, 2, 2, 3, 3, 3}), th.hosts)
	w.founder = w.newMachine(plan{role: "nas", habit: alwaysOn, version: w.anyVersion()})
	w.setUp(w.founder, "init", "--copies", fmt.Sprint(copies))
	w.play("%s founds a swarm with %d copies", w.founder, copies)
	w.switchOn(w.founder)

	others := max(w.between(1, 3), th.hosts-1)
	if w.severalSites {
		others = max(others, 2)
	}
	secondOwner := others >= th.hosts && w.chance(60)
	if secondOwner {
		others--
	}
	for range others {
		w.addHost()
	}
	if secondOwner {
		w.addOwner(w.anyVersion(), theme{})
	}
	for _, m := range w.where(func(m *machine) bool { return th.allCurrent && m.version == release }) {
		w.upgrade(m)
	}
	return w.addOwner(current, th)
}

func (w *world) anyVersion() version {
	if w.chance(30) {
		return release
	}
	return current
}

func (w *world) newMachine(p plan) *machine {
	number := len(w.machines) + 1
	p = w.withSite(p)
	m := w.addMachine(fmt.Sprintf("%s-%d", p.role, number), firstPort+number, p)
	w.story.tell("%s is new: %s, %s code, settings %q", m, p.habit, p.version, p.settings)
	return m
}

// setUp runs init or join, and writes the new person's phrase down.
func (w *world) setUp(m *machine, args ...string) {
	result := resultOf[api.SetupResult](m, m.run(args...))
	m.device = result.Device
	m.person = &person{phraseFile: filepath.Join(w.dir, m.Name+".phrase"), whole: map[string]bool{}}
	w.writeFile(m.person.phraseFile, []byte(result.Phrase))
}

func (w *world) join(p plan) *machine {
	w.switchOn(w.founder)
	m := w.newMachine(p)
	w.setUp(m, "join", processes.Call(w.founder, api.Invite).Invite)
	w.switchOn(m)
	return m
}

// addHost adds a member that backs nothing up.
func (w *world) addHost() *machine {
	p := pick(w, []plan{{role: "server", habit: alwaysOn}, {role: "spare", habit: partTime}})
	p.version = w.anyVersion()
	w.play("a host joins")
	return w.join(p)
}

// addOwner adds a member with one or two folders.
func (w *world) addOwner(v version, th theme) *machine {
	p := pick(w, []plan{{role: "desktop", habit: partTime}, {role: "laptop", habit: cronOnly}})
	p.version = v
	// The first release counts a member that never serves as a host, unless it is told not to.
	if toldNotToHost := w.chance(50); p.habit == cronOnly && (toldNotToHost || v == release || *testRelease) {
		p.settings = append(p.settings, hostsNothing)
	}
	if w.chance(25) {
		p.settings = append(p.settings, smallPrivate)
	}
	w.play("an owner joins")
	m := w.join(p)
	for _, name := range []string{"documents", "photos"}[:w.between(1, 2)] {
		f := &folder{path: filepath.Join(w.dir, "files-of-"+m.Name, name), schedule: "daily", period: day}
		if w.chance(20) {
			f.schedule = "12h"
			f.period = 12 * time.Hour
		}
		if w.chance(40) || th.tightRetention {
			f.keepLast = w.between(1, 2)
		}
		m.person.folders = append(m.person.folders, f)
		w.edit(f, 8)
		if th.lockedFile {
			w.lockFile(f)
		}
		w.addFolder(m, f)
	}
	return m
}

// addFolder configures a folder. A daemon backs it up at once.
func (w *world) addFolder(m *machine, f *folder) {
	args := []string{"folder", "add", f.path, "--schedule", f.schedule}
	if f.keepLast > 0 {
		args = append(args, "--keep-last", fmt.Sprint(f.keepLast))
	}
	w.story.tell("%s adds %s with %q", m, f, args[3:])
	m.run(args...)
	f.care = configured
	w.settle()
}

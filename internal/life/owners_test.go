//go:build life

package life

import (
	"maps"
	"os"
	"slices"
	"strings"

	"kith/app/api"
	"kith/internal/must"
)

const lockedName = "locked"

// lockFile puts a file in a folder that its owner cannot read.
func (w *world) lockFile(f *folder) {
	w.play("a file in %s is locked", f)
	locked := w.newFile(smallSize)
	locked.unreadable = true
	w.change(f, func(files map[string]file) { files[lockedName] = locked })
}

func (w *world) unlockFiles(p *person) {
	w.settle()
	for _, f := range p.folders {
		if locked := f.filesAt(w.clock.Now())[lockedName]; locked.unreadable {
			w.play("the file in %s is unlocked", f)
			w.change(f, func(files map[string]file) { files[lockedName] = file{content: locked.content} })
		}
	}
}

// loseOwner destroys a machine with its files. It returns the snapshots that the hosts then know of.
func (w *world) loseOwner(old *machine) []api.Snapshot {
	surveyed := w.survey(old)
	w.settle()
	w.destroy(old)
	old.person.lost = append(old.person.lost, old)
	for _, f := range old.person.folders {
		f.care = abandoned
		w.change(f, func(files map[string]file) { clear(files) })
	}
	return surveyed
}

// replace recovers the person of a lost machine on a new one like it, by way of a host that is on.
func (w *world) replace(old *machine) *machine {
	if len(w.where((*machine).isOn)) == 0 {
		w.switchOn(w.founder)
	}
	m := w.newMachine(old.plan)
	via := w.where((*machine).isOn)[0]
	w.play("%s recovers by the phrase, by way of %s", m, via)
	o := m.recoverAs(old.person, via)
	if o.Wait() != exitDone {
		w.t.Fatalf("%s cannot recover: %s", m, o.Stdout())
	}
	m.device = resultOf[api.SetupResult](m, o).Device
	w.switchOn(m)
	return m
}

// restoreLatest gives a new machine the files of its person's latest snapshot. If that
// is not the newest of those surveyed, kith must name a host that it could not ask.
func (w *world) restoreLatest(m *machine, surveyed []api.Snapshot) {
	w.play("%s restores the latest snapshot", m)
	o := m.attempt([]int{exitDone, exitSkipped, exitFailed}, "restore", "latest", "--target", m.beside("restored"))
	if o.Wait() == exitFailed {
		w.story.tell("that fails: %s", strings.Join(strings.Fields(o.Stdout()), " "))
		return
	}
	given := resultOf[api.RestoreResult](m, o).Snapshot
	i := slices.IndexFunc(surveyed, func(s api.Snapshot) bool { return s.ID == given })
	if i < 0 {
		return
	}
	if i < len(surveyed)-1 {
		silent := w.where((*machine).isHost, (*machine).isOff)
		if slices.ContainsFunc(silent, func(host *machine) bool { return strings.Contains(o.Stderr(), host.Name) }) {
			w.counts.add(silencesNamed, 1)
		} else {
			w.broken("%s gave the older snapshot %.8s as latest, and named none of the silent hosts %v: %q", m, given, silent, o.Stderr())
		}
	}
	for _, f := range m.person.folders {
		if f.isIn(surveyed[i]) && o.Wait() == exitDone {
			w.moveInPlace(m, f, readable(f.filesAt(surveyed[i].Time)))
		}
	}
}

// moveInPlace puts the files of a restore that has succeeded back in their folder.
func (w *world) moveInPlace(m *machine, f *folder, want map[string]file) {
	if err := compare(m.beside("restored", f.name()), want); err != nil {
		w.broken("%s reported a whole restore of %s, but: %v", m, f, err)
	}
	w.change(f, func(files map[string]file) { maps.Copy(files, want) })
}

// takeOver retires the person's lost machines. From then on, the new one answers for
// every folder of which it knows a snapshot.
func (w *world) takeOver(m *machine) {
	for _, old := range m.person.lost {
		w.play("%s takes over from %s", m, old)
		w.retire(m, old)
	}
	m.person.lost = nil
	w.damages.forgetSeenBy(m)
	known := m.snapshots()
	for _, f := range m.person.folders {
		if f.care == abandoned && slices.ContainsFunc(known, f.isIn) {
			f.care = inherited
		}
	}
}

// forgetAll forgets by hand every snapshot that a machine knows of.
func (w *world) forgetAll(m *machine, surveyed []api.Snapshot) {
	known := m.snapshots()
	if len(known) == 0 {
		return
	}
	w.play("%s forgets the %d snapshots that it knows of", m, len(known))
	args := []string{"forget"}
	for _, s := range known {
		args = append(args, s.ID)
	}
	m.run(args...)
	m.person.forgottenByHand(known, surveyed)
}

// resumeBackups works in the folders that the machine does not back up, and adds them.
func (w *world) resumeBackups(m *machine, folders []*folder) {
	for _, f := range folders {
		if f.care != configured {
			w.play("%s backs up %s again", m, f)
			w.settle()
			w.edit(f, 2)
			w.addFolder(m, f)
		}
	}
	w.backUp(m)
}

// acceptUnattended gives up the inherited folders, if the verdict complains of them.
func (w *world) acceptUnattended(m *machine) {
	for _, reason := range m.status().Reasons {
		for _, f := range m.person.folders {
			if reason.Code == api.ReasonFolderUnattended && string(reason.Path) == f.path {
				w.play("%s accepts that %s is no longer backed up", m, f)
				m.run("accept", f.path)
				f.care = abandoned
			}
		}
	}
}

// inherit has a recovered machine replace a lost one, and take over its folders.
func (w *world) inherit(m, old *machine) {
	w.play("%s replaces %s", m, old)
	m.run("recover", "--phrase-file", m.person.phraseFile, "--replace", old.device)
	m.person.lost = nil
	w.damages.forgetSeenBy(m)
}

// restoreEverything restores the folders that a machine has inherited, which must not have been backed up
// or called safe before. A folder that does not come back whole is given up, and begun afresh.
func (w *world) restoreEverything(m *machine) {
	w.settle()
	known := m.snapshots()
	if m.status().Safe || slices.ContainsFunc(known, func(s api.Snapshot) bool { return s.Device == m.device }) {
		w.broken("%s is Safe, or has made a backup, before its folders are restored", m)
	}
	w.play("%s restores everything", m)
	began := w.clock.Now() // A daemon backs a folder up as soon as it is restored.
	result := resultOf[api.RestoreResult](m, m.attempt([]int{exitDone, exitSkipped}, "restore", "--everything", "--in-place"))
	for _, f := range m.person.folders {
		own := slices.DeleteFunc(slices.Clone(known), func(s api.Snapshot) bool { return !f.isIn(s) })
		whole := func(restored api.RestoredFolder) bool { return string(restored.Target) == f.path && restored.Complete }
		if slices.ContainsFunc(result.Folders, whole) {
			want := readable(f.filesAt(own[len(own)-1].Time))
			if err := compare(f.path, want); err != nil {
				w.broken("%s reported a whole restore of %s, but: %v", m, f, err)
			}
			f.record(began, want)
			f.care = configured
			w.counts.add(foldersInherited, 1)
			continue
		}
		w.play("%s gives up the restore of %s", m, f)
		must.Pass(w.t, os.RemoveAll(f.path))
		m.attempt([]int{exitDone, exitFailed}, "accept", f.path) // It fails if no snapshot of the folder is known.
		w.resumeBackups(m, []*folder{f})
	}
	w.settle()
}

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// giveUser has the machine's commands run with a home folder of their own, and returns that.
func giveUser(m *machine) string {
	dir := m.t.TempDir()
	m.Starter = func(cmd *exec.Cmd) error {
		cmd.Env = append(os.Environ(), "HOME="+dir, "USERPROFILE="+dir)
		return cmd.Start()
	}
	return dir
}

func TestTwoCommandsGiveBackEveryFolderAndBackupsGoOn(t *testing.T) {
	s := newSwarm(t, 2, 2)
	admin, friend, old := s.hosts[0], s.hosts[1], s.addOwner("laptop")
	oldHome := giveUser(old)
	for i, name := range []string{"Pictures", "Documents"} {
		must.Pass(t, os.Rename(makeFiles(t, byte(10*i), 6, 200<<10), filepath.Join(oldHome, name)))
		old.Run("folder", "add", filepath.Join(oldHome, name), "--schedule", []string{"daily", "6h"}[i])
	}
	old.Backup()
	processes.Destroy(old, admin)

	m := newMachine(t, "laptop")
	newHome := giveUser(m)
	m.Recover(old.Phrase, "--peer", strings.TrimSpace(friend.Run("address")), "--replace", "laptop")
	processes.Serve(m)
	held := total(friend.Chunks("public"))
	if status := m.Status(); status.Safe || !status.NextBackup.IsZero() {
		t.Fatalf("before the restore: %s The next backup is at %v", status.Summary, status.NextBackup)
	}
	m.Run("restore", "--everything", "--in-place", "--background")
	rig.Eventually(t, "the schedule backs up both folders", func() bool { return m.Status().Snapshots == 4 })
	processes.Stop(m)
	m.Start("backup").Wait() // It sends what the daemon had not yet.
	for _, name := range []string{"Pictures", "Documents"} {
		rig.WantSameTree(t, filepath.Join(oldHome, name), filepath.Join(newHome, name))
	}
	if added := total(friend.Chunks("public")) - held; added <= 0 || added > held/100 {
		t.Errorf("the backups afterwards added %d bytes to %d", added, held)
	}
}

func TestAMachineThatWasSetUpByMistakeCanStillRecover(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	old, photos := s.addOwner("laptop"), makeFiles(t, 1, 2, 100<<10)
	old.Backup(photos)
	recovery := []string{"recover", "--phrase-file", old.PhraseFile(), "--peer", s.hosts[0].Status().Addresses[0]}

	joined := s.addOwner("joined")
	aside := processes.Ask[api.SetupResult](joined.Machine, 0, recovery...).SetAside
	if got := rig.Read(filepath.Join(string(aside), "phrase")); strings.TrimSpace(got) != joined.Phrase {
		t.Errorf("the mistaken phrase is not kept in %q", aside)
	}
	joined.WantRestores("latest", photos)
	if members := s.hosts[0].Status().Members; len(members) != 3 {
		t.Errorf("the mistaken device is still a member: %+v", members)
	}

	used, notes := newMachine(t, "used"), makeFiles(t, 2, 2, 100<<10)
	used.Backup(notes) // It makes a new owner.
	used.Fails(1, "--force", recovery...)
	wrong := newMachine(t, "wrong")
	wrong.Init()
	used.Fails(1, "no member with this recovery phrase", "recover", "--force", "--phrase-file", wrong.PhraseFile(), "--peer", recovery[4])
	used.WantRestores("latest", notes)
	aside = processes.Ask[api.SetupResult](used.Machine, 0, append(recovery, "--force")...).SetAside
	used.WantRestores("latest", photos)
	used.Home = string(aside)
	used.WantRestores("latest", notes)

	s.hosts[0].Fails(1, "`kith leave`", recovery...)
}

// It does what "The only admin is gone" in docs/disasters.md says.
func TestTheOthersMoveToANewSwarmWhenTheOnlyAdminIsGone(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2, `private = "0"`)
	admin, first, second := s.hosts[0], s.hosts[1], s.hosts[2]
	sources := map[*machine]string{}
	for i, m := range s.hosts {
		sources[m] = makeFiles(t, byte(10*i), 2, 100<<10)
		m.Backup(sources[m])
	}
	processes.Destroy(admin)
	first.Fails(1, "only an admin", "invite")

	first.Run("leave", "--force")
	second.Run("leave", "--force")
	second.Run("join", first.Invite(), "--force")
	for _, m := range []*machine{first, second} {
		m.Start("backup", sources[m]).Wait()
		rig.Eventually(t, m.name+" is safe again", func() bool { return m.Status().Safe })
	}
	earliest := processes.Ask[[]api.Snapshot](second.Machine, 0, "snapshots")[0].ID
	processes.Destroy(second)
	s.recovered(second, first).WantRestores(earliest, sources[second])
}

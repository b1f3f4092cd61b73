//go:build unix

package main

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

func TestAHostThatHangsIsNotWaitedFor(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 3, 2)
	cron, served := s.addOwner("cron"), s.addOwner("served")
	processes.Serve(served)
	served.Backup(makeFiles(t, 40, 3, 100<<10))
	s.hosts[2].Daemon.Signal(syscall.SIGSTOP)
	defer s.hosts[2].Daemon.Signal(syscall.SIGCONT)
	for i, m := range []*machine{served, cron} {
		files := makeFiles(t, byte(50+10*i), 10, 100<<10)
		began := time.Now()
		m.Backup(files)
		t.Logf("the backup of %s took %v", m.name, time.Since(began))
		if time.Since(began) > 25*time.Second { // The connection itself lasts for 40.
			t.Error("it waited for the host")
		}
	}
}

func TestASmallFolderCanBeRestoredWhileALargeOneIsStillBeingSent(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	m, host := s.addOwner("laptop"), s.hosts[0]
	photos := makeFiles(t, 41, 200, 200<<10)
	work := filepath.Join(filepath.Dir(photos), "work") // It is read after the photos.
	rig.Write(t, filepath.Join(work, "letter"), rig.Noise(42, 100<<10))
	m.Run("folder", "add", photos)
	m.Run("folder", "add", work)
	m.Run("config", "set", "upload_limit", "500KB")
	processes.Serve(m)
	rig.Eventually(t, "status shows the sending", func() bool {
		sending := m.Status().Sending
		return sending != nil && sending.BytesPerSecond > 0 && sending.SecondsLeft > 0
	})
	if text := m.Run("status"); !strings.Contains(text, "to go, at") || !strings.Contains(text, "left") {
		t.Errorf("status says:\n%s", text)
	}
	rig.Eventually(t, "the host has a fifth", func() bool { return total(host.Chunks("public")) > 8<<20 })
	processes.Destroy(m)

	target := t.TempDir()
	restored := processes.ResultOf[api.RestoreResult](t, s.recovered(m, host).Start("restore", "latest", "--target", target, "--json").Expect(t, 3))
	if letters, _ := filepath.Glob(filepath.Join(target, "work", "letter")); len(letters) != 1 || restored.Files < 20 {
		t.Errorf("it restored %d files, and the letters %v", restored.Files, letters)
	}
}

func TestAHostThatAppearsIsSentWhatIsShortWithoutTheOwner(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 2)
	s.addOwner("laptop").Backup(makeFiles(t, 43, 5, 100<<10))
	chunks := len(processes.Copies(s.hosts...))
	s.addHost()
	rig.Eventually(t, "the new host has its copies", func() bool { return allHave(2, chunks, s.hosts...) })
	if checks := s.hosts[0].Status().Healing.Checks; checks > 0 {
		t.Errorf("it took %d checks", checks)
	}
}

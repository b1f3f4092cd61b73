package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/long"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

func TestRunsFromCronDoNotPileUp(t *testing.T) {
	t.Parallel()
	m, files, gate := newMachine(t, "laptop"), makeFiles(t, 60, 2, 1000), filepath.Join(t.TempDir(), "gate")
	m.Run("init")
	m.Run("folder", "add", files, "--before", fmt.Sprintf(`touch %[1]s.reached; until [ -e %[1]s ]; do sleep 0.05; done`, gate))
	runs := []*processes.Process{m.Start("backup", "--quiet")}
	rig.Eventually(t, "the first is under way", func() bool {
		_, err := os.Stat(gate + ".reached")
		return err == nil
	})
	for range 4 {
		runs = append(runs, m.Start("backup", "--quiet"))
	}
	rig.Eventually(t, "all but one of the others have gone", func() bool {
		ended := 0
		for _, p := range runs {
			if p.HasEnded() {
				ended++
			}
		}
		return ended == 3
	})
	longAgo := time.Now().Add(-25 * time.Hour)
	must.Pass(t, os.Chtimes(filepath.Join(m.home, "run", "backup.lock"), longAgo, longAgo))
	m.Fails(1, "a backup has been running since", "backup", "--quiet")
	rig.Write(t, gate, "")
	for _, p := range runs {
		if p.Expect(t, 0); p.Stdout()+p.Stderr() != "" {
			t.Errorf("not silent: %s%s", p.Stdout(), p.Stderr())
		}
	}
	if snapshots := processes.Ask[[]api.Snapshot](m, 0, "snapshots"); len(snapshots) != 2 {
		t.Errorf("%d snapshots", len(snapshots))
	}
}

// offerMetrics turns the metrics on, and returns a function that fetches one of their pages.
func (m *machine) offerMetrics() (get func(path string) (int, string)) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Pass(m.t, err)
	address := listener.Addr().String()
	must.Pass(m.t, listener.Close())
	m.Run("config", "set", "metrics", address)
	return func(path string) (int, string) {
		response, err := http.Get("http://" + address + path)
		if err != nil {
			return 0, ""
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must.Pass(m.t, err)
		return response.StatusCode, string(body)
	}
}

func TestOverdueShowsInStatusAndMetrics(t *testing.T) {
	s := newSwarm(t, 1, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 61, 2, 1000)
	m.Run("folder", "add", files)
	processes.Serve(m)
	get := m.offerMetrics()
	rig.Eventually(t, "the scheduled backup is safe", func() bool {
		code, body := get("/metrics")
		return code == http.StatusOK && strings.Contains(body, "kith_safe 1\n") && strings.Contains(body, "kith_copies_least 1\n")
	})
	if code, body := get("/health"); code != http.StatusOK || body != "safe\n" {
		t.Errorf("health: %d %s", code, body)
	}

	m.Run("pause")
	m.Run("folder", "add", files, "--schedule", "1s")
	rig.Eventually(t, "the metrics say overdue", func() bool {
		_, body := get("/metrics")
		return strings.Contains(body, "kith_backup_overdue 1\n") && strings.Contains(body, "kith_safe 0\n")
	})
	if code, _ := get("/health"); code != http.StatusServiceUnavailable || !strings.HasPrefix(m.Run("status"), "Overdue: ") {
		t.Errorf("health %d, status:\n%s", code, m.Run("status"))
	}
	m.Run("config", "set", "metrics", "off")
	rig.Eventually(t, "the port is closed", func() bool {
		code, _ := get("/health")
		return code == 0
	})
}

func TestHomeWithALongPath(t *testing.T) {
	t.Parallel()
	m := newMachine(t, strings.Repeat("long", 30))
	m.Run("init")
	processes.Serve(m)
	if !m.Status().Serving {
		t.Error("the command did not reach the daemon")
	}
}

func TestCommandOutlivesItsDaemon(t *testing.T) {
	long.Only(t)
	s := newSwarm(t, 1, 1)
	m, files := s.addOwner("laptop"), makeFiles(t, 62, 60, 500<<10)
	processes.Serve(m)
	backup := slowBackup(m, s.hosts[0], files)
	m.Kill()
	if p := backup.Expect(t, 1); !strings.Contains(p.Stderr(), "run it again") {
		t.Errorf("%s", p.Stderr())
	}
	m.Run("config", "set", "upload_limit", "unlimited")
	m.Backup(files)
	m.WantRestores("latest", files)
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	disk := t.TempDir()
	if err := exec.Command("mount", "-t", "tmpfs", "-o", "size=16m", "none", disk).Run(); err != nil {
		t.Skip("mounting a small disk needs root on Linux")
	}
	t.Cleanup(func() { _ = exec.Command("umount", disk).Run() })
	m := newMachine(t, "laptop", `undo_window = "0s"`)
	must.Pass(t, exec.Command("mv", m.home, disk).Run())
	m.Home = filepath.Join(disk, "laptop")
	m.Run("config", "set", "min_free", "0")
	first, second := makeFiles(t, 63, 8, 500<<10), makeFiles(t, 64, 2, 500<<10)
	ids := []string{m.Backup(first).Snapshot, m.Backup(second).Snapshot}
	m.Fails(1, "no room on the disk", "backup", makeFiles(t, 65, 40, 500<<10))

	// Something else takes the very last byte.
	_ = os.WriteFile(filepath.Join(disk, "filler"), make([]byte, 16<<20), 0o600)
	m.WantRestores(ids[0], first)
	m.Run("status")
	m.Run("forget", ids[0])
	if left := total(m.Chunks("private")); left > 2<<20 {
		t.Errorf("%d bytes are left", left)
	}
	m.Backup(second)
	m.WantRestores(ids[1], second)
}

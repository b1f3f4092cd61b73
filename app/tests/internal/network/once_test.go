//go:build netns

package network

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
)

// photoSize is that of a file in these tests.
const photoSize = 2_500_000

// capUplink limits what a box sends to the internet.
func (b box) capUplink(megabits int) {
	b.sh("tc qdisc add dev eth0 root tbf rate %dmbit burst 32k latency 100ms", megabits)
}

// distantHosts returns hosts with public addresses and a limited uplink each, in a swarm that wants three copies.
func distantHosts(internet *segment, n, megabits int) (hosts []*machine) {
	for len(hosts) < n {
		m := internet.machine(fmt.Sprint("distant", len(hosts)))
		m.capUplink(megabits)
		if len(hosts) == 0 {
			m.init()
		} else {
			m.join(hosts[0].Invite())
		}
		hosts = append(hosts, m.serve())
	}
	for i, m := range hosts {
		m.await(hosts[:i]...)
	}
	return hosts
}

// sentDuring returns the bytes that leave a box meanwhile, headers included.
func (b box) sentDuring(do func()) int64 {
	before, _ := b.traffic("eth0")
	do()
	after, _ := b.traffic("eth0")
	return after - before
}

func wantSentOnce(t testing.TB, sent, sealed int64) {
	t.Helper()
	t.Logf("%d%% of the sealed bytes crossed the uplink", 100*sent/sealed)
	if sent > sealed*115/100 {
		t.Error("that is over 115%")
	}
}

func TestEachChunkCrossesTheOwnersUplinkOnce(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	hosts := distantHosts(internet, 3, 50)
	owner := internet.machine("owner").join(hosts[0].Invite(), "--public", "0")
	owner.capUplink(50)
	var backup api.BackupResult
	source := randomFiles(t, 12, photoSize)
	sent := owner.sentDuring(func() { backup = result[api.BackupResult](owner, "backup", source) })
	if backup.Verdict != api.Safe || backup.Copies != 3 {
		t.Errorf("%d copies: %s", backup.Copies, backup.Summary)
	}
	wantSentOnce(t, sent, backup.AddedBytes)
}

func TestALaptopHandsItsBackupToTheNAS(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	distant := distantHosts(internet, 2, 20)
	home := newHome(internet, keepsPorts)
	home.capUplink(10)
	nas := home.machine("nas").join(distant[0].Invite()).serve()
	nas.await(distant...)
	laptop := home.machine("laptop").join(distant[0].Invite(), "--public", "0")
	source := randomFiles(t, 10, photoSize)

	sent := home.sentDuring(func() {
		o := laptop.try("backup", source)
		if o.code != 4 || !strings.Contains(o.stderr, "may be switched off") {
			t.Fatalf("exit code %d: %s%s", o.code, o.stdout, o.stderr)
		}
		rig.Eventually(t, "the NAS shows what it passes on", func() bool {
			passing := result[api.Status](nas, "status").PassingOn
			return passing != nil && passing.BytesPerSecond > 0 && passing.SecondsLeft > 0
		})
		rig.Eventually(t, "the distant hosts have everything", func() bool {
			_, atHome := copies(nas)
			_, away := copies(distant...)
			return away == 2*atHome
		})
	})
	wantSentOnce(t, sent, result[api.Status](nas, "status").Public.Bytes)

	partition([]*machine{laptop}, distant)
	rig.Eventually(t, "the laptop learns from the NAS that it is safe", func() bool { return laptop.try("backup", source).code == 0 })
	laptop.nft("delete table ip partition")
	newMachine(laptop.box, "new").recover(laptop, "--peer", distant[0].ip).restores(source)
}

// BenchmarkSendingOnce times a first backup to three distant hosts, beside one plain TCP transfer
// of the same bytes and, if restic and rclone are on the PATH, restic's backup to one server.
func BenchmarkSendingOnce(b *testing.B) {
	const files, megabits, roundTripMS = 20, 20, 40
	internet := newInternet(b)
	hosts := distantHosts(internet, 3, megabits)
	owner := internet.machine("owner")
	internet.slow(owner, roundTripMS, megabits)
	owner.join(hosts[0].Invite(), "--public", "0")
	source := randomFiles(b, files, photoSize)

	plain := plainTCP(owner, hosts[0], files*photoSize)
	var backup api.BackupResult
	var took float64
	sent := owner.sentDuring(func() { took = seconds(func() { backup = result[api.BackupResult](owner, "backup", source) }) })
	b.Logf("plain TCP %.1f s; kith %.1f s for %d copies, with %d%% of the sealed bytes on the uplink", plain, took, backup.Copies, 100*sent/backup.AddedBytes)
	b.ReportMetric(took/plain, "kith/TCP")
	b.ReportMetric(0, "ns/op")

	if slices.ContainsFunc([]string{"restic", "rclone"}, func(name string) bool { _, err := exec.LookPath(name); return err != nil }) {
		return
	}
	hosts[0].background(hosts[0].command("rclone", "serve", "restic", "--addr", ":8000", b.TempDir()))
	rig.Eventually(b, "the server listens", func() bool { return strings.Contains(hosts[0].sh("ss -Hltn"), ":8000") })
	b.Setenv("RESTIC_PASSWORD", "benchmark")
	restic := func(args string) { owner.sh("restic --no-cache --repo rest:http://%s:8000/ %s", hosts[0].ip, args) }
	restic("init")
	sent = owner.sentDuring(func() { took = seconds(func() { restic("backup " + source) }) })
	b.Logf("restic %.1f s for 1 copy, with %d%% of the files' bytes on the uplink", took, 100*sent/(files*photoSize))
	b.ReportMetric(took/plain, "restic/TCP")
}

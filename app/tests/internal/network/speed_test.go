//go:build netns

package network

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

const roundTripMS, megabits = 100, 50

// farSwarm returns a machine at the end of a long link, and three hosts at the other.
// Private addresses make kith use TCP, and public ones QUIC.
func farSwarm(b *testing.B, subnet, k string) (owner *machine, hosts []*machine) {
	s := newSegment(newBox(b), subnet)
	hosts = []*machine{s.machine("host0").init("--copies", k).serve()}
	for len(hosts) < 3 {
		hosts = append(hosts, s.machine(fmt.Sprint("host", len(hosts))).join(hosts[0].Invite()).serve())
	}
	owner = s.machine("owner")
	s.slow(owner, roundTripMS, megabits)
	owner.join(hosts[0].Invite(), "--public", "0").serve().await(hosts...)
	return owner, hosts
}

// plainTCP returns the seconds that one TCP connection takes to carry size bytes.
func plainTCP(from, to *machine, size int64) float64 {
	if !strings.Contains(from.sh("ss -Hltn"), plainPort) {
		from.background(from.as("source"))
		rig.Eventually(from.t, "the source listens", func() bool { return strings.Contains(from.sh("ss -Hltn"), plainPort) })
	}
	return must.Get(strconv.ParseFloat(to.finish(to.as("sink", from.ip, fmt.Sprint(size))), 64))
}

func seconds(do func()) float64 {
	start := time.Now()
	do()
	return time.Since(start).Seconds()
}

// timeRestore returns the seconds that the command takes.
func (m *machine) timeRestore(source string) float64 {
	target := m.t.TempDir()
	defer wantCopy(m.t, source, target)
	return seconds(func() { m.Run("restore", "latest", "--target", target) })
}

// BenchmarkLongLink compares whole commands with plain TCP carrying the files' bytes,
// once for each copy. The restore is on a recovered device, which knows no holders.
func BenchmarkLongLink(b *testing.B) {
	const files, size, k = 10_000, 12_000, 2
	for _, c := range [][2]string{{"TCP", "10.0.0"}, {"QUIC", "11.0.0"}} {
		b.Run(c[0], func(b *testing.B) {
			owner, hosts := farSwarm(b, c[1], fmt.Sprint(k))
			source := randomFiles(b, files, size)
			up, down := plainTCP(owner, hosts[0], k*files*size), plainTCP(hosts[0], owner, files*size)
			backup := seconds(func() { owner.Run("backup", source) })
			processes.Stop(owner)
			recovered := newMachine(owner.box, "new").recover(owner, "--peer", hosts[0].ip).serve()
			recovered.await(hosts...)
			restore := recovered.timeRestore(source)

			hosts[2].Daemon.Signal(syscall.SIGSTOP) // Its connection stays open.
			stalled := recovered.timeRestore(source)
			b.Logf("round trip %.0f ms; up: TCP %.1f s, backup %.1f s; down: TCP %.1f s, restore %.1f s, with a stalled host %.1f s",
				recovered.contact(hosts[0]).RoundTripMS, up, backup, down, restore, stalled)
			b.ReportMetric(100*up/backup, "backup-%")
			b.ReportMetric(100*down/restore, "restore-%")
			b.ReportMetric(100*(stalled/restore-1), "stall-%-slower")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkLimits reports what passes the interface, headers included, as a share of the limit.
func BenchmarkLimits(b *testing.B) {
	const limit = 2 * megabyte
	owner, _ := farSwarm(b, "11.0.0", "2")
	share := func(name string, m *machine, setting string, do func()) {
		m.Run("config", "set", setting, fmt.Sprint(limit))
		defer m.Run("config", "set", setting, "unlimited")
		passed := func() int64 {
			sent, received := m.traffic("eth0")
			return map[string]int64{"upload_limit": sent, "download_limit": received}[setting]
		}
		before := passed()
		took := seconds(do)
		b.ReportMetric(100*float64(passed()-before)/took/limit, name+"-%")
	}
	source := randomFiles(b, 4000, 12_000)
	owner.Run("config", "set", "private", "0")
	share("backup", owner, "upload_limit", func() { owner.Run("backup", source) })
	target := b.TempDir()
	share("restore", owner, "download_limit", func() { owner.Run("restore", "latest", "--target", target) })
	wantCopy(b, source, target)

	processes.Stop(owner)

	// A server repairs to a home that joins later, and then relays between two homes.
	internet := newInternet(b)
	server := internet.machine("server").init("--copies", "2").serve()
	laptop := newHome(internet, randomPorts).machine("laptop").join(server.Invite(), "--public", "0")
	laptop.Run("backup", source)
	_, chunks := copies(server)
	nas := newHome(internet, randomPorts).machine("nas").join(server.Invite()).serve()
	share("repair", server, "upload_limit", func() {
		server.Run("config", "set", "copies", "3") // That sets off a repair.
		rig.Eventually(b, "the new host has every chunk", func() bool {
			_, held := copies(nas)
			return held == chunks
		})
	})

	server.Run("config", "set", "copies", "1")
	server.Run("config", "set", "public", "0")
	rig.Eventually(b, "the server has shed its chunks", func() bool {
		_, held := copies(server)
		return held == 0
	})
	laptop.serve().await(nas)
	more := randomFiles(b, 4000, 12_000)
	share("relay", server, "upload_limit", func() { laptop.Run("backup", more) })
	b.ReportMetric(0, "ns/op")
}

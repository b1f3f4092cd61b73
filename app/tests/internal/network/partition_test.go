//go:build netns

package network

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
)

// sixHosts returns an owner that hosts nothing, and its hosts.
func sixHosts(t *testing.T, k string) (lan *segment, owner *machine, hosts []*machine) {
	lan = newSegment(newBox(t), "10.0.0")
	owner = lan.machine("owner").init("--copies", k, "--public", "0").serve()
	invitation := owner.Invite()
	for i := range 6 {
		hosts = append(hosts, lan.machine(fmt.Sprint("host", i)).join(invitation).serve())
	}
	for _, m := range append(hosts, owner) {
		m.await(hosts...)
	}
	return lan, owner, hosts
}

func wantAtLeast(t *testing.T, k, chunks int, hosts []*machine) {
	t.Helper()
	counts, _ := copies(hosts...)
	if least := slices.Min(slices.Collect(maps.Values(counts))); len(counts) != chunks || least < k {
		t.Fatalf("%d of %d chunks are left, one of them with %d copies", len(counts), chunks, least)
	}
}

// settles holds elections until each chunk has exactly k copies. It then restores
// on a new machine, so from the hosts alone.
func settles(t *testing.T, k int, lan *segment, owner *machine, hosts []*machine, source string) {
	t.Helper()
	for _, m := range append(hosts, owner) {
		m.await(hosts...)
	}
	chunks, elections := int(result[api.Status](owner, "status").Needed.Chunks), 0
	rig.Eventually(t, "every chunk has exactly k copies", func() bool {
		owner.Run("elect")
		elections++
		wantAtLeast(t, k, chunks, hosts)
		_, total := copies(hosts...)
		return total == k*chunks
	})
	t.Logf("%d chunks had %d copies each after %d more elections", chunks, k, elections)
	owner.Kill()
	lan.machine("new").recover(owner, "--peer", hosts[0].ip).restores(source)
}

func TestPartitionInMidBackup(t *testing.T) {
	t.Parallel()
	lan, owner, hosts := sixHosts(t, "3")
	source := randomFiles(t, 30, megabyte)
	owner.Run("config", "set", "upload_limit", "5M")
	ended := make(chan outcome, 1)
	go func() { ended <- owner.try("backup", source) }()
	rig.Eventually(t, "chunks arrive", func() bool {
		_, total := copies(hosts[2:]...)
		return total > 0
	})
	heal := partition([]*machine{owner, hosts[0], hosts[1]}, hosts[2:])
	owner.Run("config", "set", "upload_limit", "unlimited")
	if o := <-ended; o.code != 4 || result[api.Status](owner, "status").Safe {
		t.Fatalf("with two hosts in reach, backup exited with %d, or status says safe:\n%s", o.code, o.stderr)
	}
	heal()
	rig.Eventually(t, "the daemon has sent the rest", func() bool { return result[api.Status](owner, "status").Safe })
	settles(t, 3, lan, owner, hosts, source)
}

func TestPartitionInMidElection(t *testing.T) {
	t.Parallel()
	lan, owner, hosts := sixHosts(t, "6")
	source := randomFiles(t, 400, 70_000)
	owner.Run("backup", source)
	owner.Run("config", "set", "copies", "2")
	counts, before := copies(hosts...)
	for _, m := range hosts { // This draws the election out, so that there is a middle to cut it in.
		m.Run("config", "set", "upload_limit", "20K")
	}
	ended := make(chan outcome, 1)
	go func() { ended <- owner.try("elect") }()
	rig.Eventually(t, "the first copy is deleted", func() bool {
		_, total := copies(hosts...)
		return total < before
	})
	heal := partition(append([]*machine{owner}, hosts[:3]...), hosts[3:])
	_, atCut := copies(hosts...)
	if atCut == 2*len(counts) {
		t.Fatal("the election had ended before the partition")
	}
	for _, m := range hosts {
		m.Run("config", "set", "upload_limit", "unlimited")
	}
	<-ended
	hosts[5].Run("elect") // The other side holds its own.
	wantAtLeast(t, 2, len(counts), hosts)
	_, after := copies(hosts...)
	t.Logf("%d copies before, %d at the cut, %d after both sides had elected", before, atCut, after)
	heal()
	settles(t, 2, lan, owner, hosts, source)
}

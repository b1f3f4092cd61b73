//go:build netns

package network

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

const megabyte = 1_000_000

func TestTwoHomesPunchHoles(t *testing.T) {
	if relayed := twoHomes(t, keepsPorts, api.RouteDirect); relayed > 40*megabyte {
		t.Errorf("the reachable member carried %d bytes, though the homes could connect directly", relayed)
	}
}

func TestTwoHomesUseTheRelay(t *testing.T) {
	if relayed := twoHomes(t, randomPorts, api.RouteRelayed); relayed < 400*megabyte { // The backup, once, and the restore.
		t.Errorf("the reachable member carried only %d bytes, so they found another way", relayed)
	}
}

// twoHomes tells the whole story, and returns the bytes that the reachable member
// sent. It hosts nothing, so every chunk has to get from one home to the other.
func twoHomes(t *testing.T, nat string, route api.Route) int64 {
	t.Parallel()
	internet := newInternet(t)
	here, there := newHome(internet, nat), newHome(internet, nat)
	server := internet.machine("server").init("--copies", "2", "--public", "0").serve()
	laptop := here.machine("laptop").join(server.Invite(), "--public", "0").serve()
	server.Run("member", "promote", "laptop")
	invitation := laptop.Invite() // From behind a NAT, so the server has to admit.
	nas, desktop := there.machine("nas").join(invitation).serve(), there.machine("desktop").join(invitation).serve()
	for _, host := range []*machine{nas, desktop} {
		rig.Eventually(t, "the route is "+string(route), func() bool { return laptop.contact(host).Route == route })
	}
	t.Log(laptop.Run("doctor"))
	if got := nas.contact(desktop).Route; got != api.RouteLocal || !server.doctor().Reachable || laptop.doctor().Reachable {
		t.Errorf("doctor is wrong about who is reachable, or about a neighbour at home (%s)", got)
	}

	source := randomFiles(t, 50, 4*megabyte)
	if backup := result[api.BackupResult](laptop, "backup", source); backup.Copies != 2 {
		t.Fatalf("the backup has %d copies", backup.Copies)
	}
	laptop.Run("config", "set", "copies", "1")
	elected := result[api.Election](laptop, "elect")
	if counts, total := copies(nas, desktop); elected.PrunedCopies == 0 || total+int(elected.PrunedCopies) != 2*len(counts) {
		t.Fatalf("the election pruned %d copies, and left %d of %d chunks", elected.PrunedCopies, total, len(counts))
	}
	laptop.Kill()
	here.machine("new").recover(laptop, "--peer", server.ip).restores(source)
	sent, _ := server.traffic("eth0")
	t.Logf("the election pruned %d copies, and the server sent %.1f MB", elected.PrunedCopies, float64(sent)/megabyte)
	return sent
}

func wantRemedies(t *testing.T, what, text string) {
	t.Helper()
	for _, word := range []string{"reached from outside", "UPnP", "forward", "announce", "VPN"} {
		if !strings.Contains(text, word) {
			t.Errorf("%s does not mention %q:\n%s", what, word, text)
		}
	}
}

func TestNoReachableMember(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	nas := here.machine("nas").init().serve()
	wantRemedies(t, "invite", nas.try("invite").stderr)
	friend := there.machine("friend")
	if o := friend.try("join", nas.Invite()); o.code != 1 {
		t.Fatalf("join exited with %d", o.code)
	} else {
		wantRemedies(t, "join", o.stderr)
	}

	// A laptop joins at home, and is then carried to the other.
	laptop := here.machine("laptop").join(nas.Invite())
	laptop.moveTo(there.segment)
	wantRemedies(t, "doctor", laptop.Run("doctor"))
	if o := laptop.try("backup", randomFiles(t, 1, 1000)); o.code != 4 || !strings.Contains(o.stderr, "kith doctor") {
		t.Errorf("backup exited with %d, and said: %s", o.code, o.stderr)
	}

	// One of the remedies: a forwarded port, and a name for it.
	here.forward(7000, nas)
	nas.Run("config", "set", "announce", announcedName+":7000")
	invited := nas.try("invite", "--quiet")
	friend.join(invited.stdout)
	if c := friend.contact(nas); c.Route != api.RouteDirect || !strings.Contains(c.Address, "/7000") || strings.Contains(invited.stderr, "UPnP") {
		t.Errorf("through the forwarded port: %+v; invite said: %s", c, invited.stderr)
	}
}

func TestPortMapping(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"natpmp", "upnp"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			internet := newInternet(t)
			here, there := newHome(internet, randomPorts), newHome(internet, randomPorts)
			here.offerMapping(protocol)
			nas := here.machine("nas").init().serve()
			var mapped []string
			isMapped := func() bool {
				mapped = nas.doctor().Mapped
				return len(mapped) == 2
			}
			rig.Eventually(t, "TCP and UDP are mapped", isMapped)
			friend := there.machine("friend").join(nas.Invite()).serve()
			nas.await(friend)

			// Nobody could tell the friend of a new port, so it has to be the same.
			before := mapped
			processes.Stop(nas)
			nas.serve()
			rig.Eventually(t, "they are mapped again", isMapped)
			if c := friend.contact(nas); !slices.Equal(before, mapped) || c.Route != api.RouteDirect {
				t.Errorf("%v became %v after a restart, and the friend has %+v", before, mapped, c)
			}

			nas.Run("config", "set", "port_mapping", "false")
			rig.Eventually(t, "the router forwards nothing", func() bool {
				return !strings.Contains(here.sh("nft list chain inet router forwarded"), "dnat")
			})
		})
	}
}

func TestTwentyBehindOneNAT(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	lab := newHome(internet, keepsPorts)
	server := internet.machine("server").init().serve()
	invitation := server.Invite()
	var members []*machine
	for i := range 20 {
		members = append(members, lab.machine(fmt.Sprint("lab", i)).join(invitation))
	}
	for _, m := range members { // All at once, as after a power cut.
		m.launch()
	}
	server.await(members...)
	for _, c := range server.doctor().Members {
		if c.Route != api.RouteDirect || !strings.Contains(c.Address, lab.publicIP+"/") {
			t.Errorf("the server has %+v", c)
		}
	}
	for _, m := range members {
		m.await(append(members, server)...)
	}
}

func TestRelayKeepsToItsLimit(t *testing.T) {
	t.Parallel()
	const limit, size = 2 * megabyte, 12 * megabyte
	internet := newInternet(t)
	server := internet.machine("server").init("--public", "0").serve()
	// The hours cover the whole day, so the usual limit is never in force.
	server.Run("config", "set", "upload_limit", "1G, 00:00-12:00 2M, 12:00-00:00 2M")
	laptop := newHome(internet, randomPorts).machine("laptop").join(server.Invite(), "--public", "0").serve()
	laptop.await(newHome(internet, randomPorts).machine("nas").join(server.Invite()).serve())
	source, start := randomFiles(t, 3, size/3), time.Now()
	laptop.Run("backup", source)
	if rate := size / time.Since(start).Seconds(); rate > 1.1*limit {
		t.Errorf("the relay passed %.0f bytes a second under a limit of %d", rate, limit)
	}
}

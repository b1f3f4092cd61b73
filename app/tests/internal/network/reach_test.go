//go:build netns

package network

import (
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

func TestReachabilityIsTested(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here := newHome(internet, keepsPorts)
	nas := here.machine("nas")
	nas.sh("ip address add 2003:db8:1::10/64 dev eth0; ip address add 192.0.0.2/32 dev eth0")
	nas.init().serve()
	wantRemedies(t, "invite, with IPv6 and 192.0.0.2", nas.try("invite").stderr)

	here.forward(7000, nas)
	nas.Run("config", "set", "announce", announcedName+":7000")
	wantWords(t, "invite", nas.try("invite").stderr, "has tested")
	friend := newHome(internet, keepsPorts).machine("friend").join(nas.Invite()).serve()
	nas.await(friend)
	if d := nas.doctor(); !d.Tested || !d.Reachable {
		t.Errorf("with the port forwarded: %+v", d)
	}
	wantNoWords(t, "invite", nas.try("invite").stderr, "tested", "UPnP")

	// The friend's connection outlives the rule, and proves nothing any more.
	here.nft("flush chain inet router forwarded")
	if d := nas.doctor(); !d.Tested || d.Reachable || !d.Healthy {
		t.Errorf("with the port closed: %+v", d)
	}
	wantWords(t, "invite", nas.try("invite").stderr, "got no answer", "UPnP")
}

func TestAdviceAtHomeLeavesTheRouterOut(t *testing.T) {
	t.Parallel()
	home := newHome(newInternet(t), keepsPorts)
	nas := home.machine("nas").init().serve()
	laptop := home.machine("laptop").join(nas.Invite()).serve()
	nas.await(laptop)
	processes.Stop(laptop)
	wantWords(t, "doctor", nas.Run("doctor"), "kith does not listen there")
	laptop.sh("ip link set eth0 down")
	asleep := nas.Run("doctor")
	wantWords(t, "doctor", asleep, "asleep")
	wantNoWords(t, "doctor", asleep, "router", "UPnP", "introducers")
	wantWords(t, "doctor with no network", laptop.Run("doctor"), "on no network")
}

func TestConnectToAForwardedPort(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	nas := there.machine("nas").init("--copies", "1").serve()
	laptop := there.machine("laptop").join(nas.Invite())
	laptop.moveTo(here.segment)

	// The NAS announces nothing, so later commands have only what was typed.
	there.forward(7000, nas)
	if got := result[api.ConnectResult](laptop, "connect", there.publicIP+":7000"); len(got.Members) != 1 || got.Members[0] != "nas" {
		t.Fatalf("connect gave %+v", got)
	}
	laptop.Run("backup", randomFiles(t, 1, 1000))
}

func TestContainersLeaveTheMappingAlone(t *testing.T) {
	t.Parallel()
	home := newHome(newInternet(t), keepsPorts)
	home.offerMapping("natpmp")
	nas := home.machine("nas").init().serve()
	rig.Eventually(t, "TCP and UDP are mapped", func() bool { return len(nas.doctor().Mapped) == 2 })
	rules := func() string { return home.sh("nft --handle list chain inet router forwarded") } // A rule that is made again has a new handle.
	before := rules()
	for i, ip := range []string{"172.17.0.1", "172.18.0.1"} {
		nas.sh("ip link add docker%[1]d type veth peer name veth%[1]d; ip address add %[2]s/16 dev docker%[1]d; ip link set veth%[1]d up; ip link set docker%[1]d up", i, ip)
		rig.Eventually(t, "the bridge is published", func() bool { return strings.Contains(strings.Join(nas.doctor().Addresses, " "), ip) })
	}
	if after := rules(); after != before {
		t.Errorf("the router's rules were\n%s\nand are now\n%s", before, after)
	}

	nas.ip = home.lease(nas.box)
	rig.Eventually(t, "a new address is mapped", func() bool { return strings.Contains(rules(), nas.ip) })
}

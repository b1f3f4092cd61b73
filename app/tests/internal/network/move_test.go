//go:build netns

package network

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

func (m *machine) moveTo(s *segment) {
	m.sh("ip link delete eth0")
	m.ip = s.plug(m.box)
}

// findsWithinAMinute waits, without prompting the daemon, until its saved roster
// has the other's new address. The other must then answer.
func (m *machine) findsWithinAMinute(other *machine, since time.Time) {
	m.t.Helper()
	rig.Within(m.t, time.Minute-time.Since(since), m.name+" finds "+other.name, func() bool {
		return bytes.Contains(must.Get(os.ReadFile(filepath.Join(m.home, "swarm"))), []byte("/"+other.ip+"/")) && m.sees(other)
	})
	m.t.Logf("%s found %s within %.1f s", m.name, other.name, time.Since(since).Seconds())
	rig.Within(m.t, time.Minute-time.Since(since), other.name+" answers "+m.name, func() bool { return m.contact(other).Reachable })
	if time.Since(since) > time.Minute+10*time.Second { // The last call also waited for the founder.
		m.t.Errorf("%s answered %s only after %s", other.name, m.name, time.Since(since))
	}
}

func TestMoveWithTheFounderOff(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there, cafe := newHome(internet, keepsPorts), newHome(internet, keepsPorts), newHome(internet, randomPorts)
	founder := internet.machine("founder").init().serve()
	invitation := founder.Invite()
	server, other := internet.machine("server").join(invitation).serve(), internet.machine("other").join(invitation).serve()
	laptop, nas := here.machine("laptop").join(invitation).serve(), there.machine("nas").join(invitation).serve()
	laptop.await(server, other, nas)
	founder.Kill()

	moved := time.Now()
	laptop.moveTo(cafe.segment)
	for _, m := range []*machine{server, other, nas} {
		m.findsWithinAMinute(laptop, moved)
	}

	// The homes cannot be dialled, so they hear of this from the other server.
	moved, server.ip = time.Now(), internet.lease(server.box)
	for _, m := range []*machine{other, laptop, nas} {
		m.findsWithinAMinute(server, moved)
	}
}

func TestLANIsRenumbered(t *testing.T) {
	t.Parallel()
	lan := newHome(newInternet(t), keepsPorts)
	founder := lan.machine("founder").init().serve()
	nas, laptop := lan.machine("nas").join(founder.Invite()).serve(), lan.machine("laptop").join(founder.Invite()).serve()
	laptop.await(nas)
	founder.Kill()
	// Neither knows where the other is now, and nobody can tell them.
	moved := time.Now()
	nas.ip, laptop.ip = lan.lease(nas.box), lan.lease(laptop.box)
	laptop.findsWithinAMinute(nas, moved)
	nas.findsWithinAMinute(laptop, moved)
}

func TestRecoverWithOnlyThePhrase(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"ip4", "ip6"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			lan := newSegment(newBox(t), "10.0.0") // It has no router.
			machine := func(name string) *machine {
				m := lan.machine(name)
				if version == "ip6" {
					m.sh("ip -4 address flush dev eth0; ip address add fd00::%s/64 dev eth0", strings.TrimPrefix(m.ip, "10.0.0."))
				}
				return m
			}
			machine("lodger").init().serve() // Of another swarm.
			nas, source := machine("nas").init().serve(), randomFiles(t, 5, megabyte)
			laptop := machine("laptop").join(nas.Invite(), "--public", "0")
			laptop.Run("backup", source)
			recovered := machine("new").recover(laptop)
			recovered.restores(source)
			if c := recovered.contact(nas); c.Route != api.RouteLocal || !strings.HasPrefix(c.Address, "/"+version) || !strings.Contains(c.Address, "/tcp/") {
				t.Errorf("it reaches the NAS by %+v", c)
			}
		})
	}
}

func TestUDPBlocked(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	office := newHome(internet, keepsPorts)
	office.nft("insert rule inet router forward meta l4proto udp drop")
	server := internet.machine("server").init("--public", "0").serve()
	nas := newHome(internet, keepsPorts).machine("nas").join(server.Invite()).serve()
	desk := office.machine("desk").join(server.Invite(), "--public", "0", "--private", "0").serve()
	desk.await(nas)
	source := randomFiles(t, 5, megabyte)
	desk.Run("backup", source)
	desk.restores(source)
	if c := desk.contact(server); !strings.Contains(c.Address, "/tcp/") || desk.contact(nas).Relay != "server" {
		t.Errorf("it reaches the server by %+v, and the NAS by %+v", c, desk.contact(nas))
	}
}

func TestSleep(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	lan := newHome(internet, keepsPorts)
	server := internet.machine("server").init().serve()
	nas, laptop := lan.machine("nas").join(server.Invite()).serve(), lan.machine("laptop").join(server.Invite()).serve()
	laptop.await(server, nas)

	laptop.Daemon.Signal(syscall.SIGSTOP)
	heal := partition([]*machine{laptop}, []*machine{server, nas})
	gone := rig.Within(t, time.Minute, "the others see that it is away", func() bool { return !server.sees(laptop) && !nas.sees(laptop) })
	heal()
	laptop.Daemon.Signal(syscall.SIGCONT)
	back := rig.Within(t, time.Minute, "it is back", func() bool { return server.sees(laptop) && nas.sees(laptop) })
	t.Logf("it was seen to be away after %s, and was back %s after waking", gone, back)
}

//go:build netns

package network

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// destination matches tcpdump's line for a TCP or UDP packet.
var destination = regexp.MustCompile(`> (\S+)\.(\d+): `)

// capture records the TCP and UDP that a machine sends. The function that it
// returns counts the packets so far, by "address port".
func (m *machine) capture() func() map[string]int {
	path := filepath.Join(m.t.TempDir(), "capture")
	m.background(m.command("sh", "-c", `exec tcpdump -Z root -i eth0 -Q out -nnql -s 96 --immediate-mode 'tcp or udp' >"$0" 2>&1`, path))
	has := func(text string) func() bool {
		return func() bool {
			data, _ := os.ReadFile(path)
			return strings.Contains(string(data), text)
		}
	}
	rig.Eventually(m.t, "tcpdump listens", has("listening on"))
	return func() map[string]int {
		// A last packet shows that the capture works, and that it has caught up.
		m.sh("bash -c 'echo >/dev/udp/%s/9'", publicIP(250))
		rig.Eventually(m.t, "tcpdump has caught up", has(publicIP(250)+".9:"))
		packets := map[string]int{}
		for _, match := range destination.FindAllStringSubmatch(string(must.Get(os.ReadFile(path))), -1) {
			packets[match[1]+" "+match[2]]++
		}
		delete(packets, publicIP(250)+" 9")
		return packets
	}
}

func TestNoPacketToStrangers(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	here.machine("lodger").init().serve() // Of another swarm, on the same LAN.
	laptop := here.machine("laptop")
	captured := laptop.capture()
	server := internet.machine("server").init().serve()
	nas := there.machine("nas").join(server.Invite()).serve()
	laptop.join(server.Invite(), "--private", "0").serve().await(server, nas)
	source := randomFiles(t, 3, megabyte)
	laptop.Run("backup", source)
	laptop.Run("elect")
	laptop.restores(source)
	processes.Stop(nas)
	laptop.doctor() // It looks for the NAS in every way that it has.
	processes.Stop(laptop)

	members := []string{server.ip, nas.ip, there.publicIP}
	discovery := []string{"224.0.0.251 5353", "ff02::fb 5353", "239.255.255.250 1900", here.gateway + " 5351"}
	packets := captured()
	t.Log(packets)
	for to, count := range packets {
		// The lodger's daemon is alone in its swarm, so it asks nothing and gets no answer.
		if ip, _, _ := strings.Cut(to, " "); !slices.Contains(members, ip) && !slices.Contains(discovery, to) {
			t.Errorf("%d packets went to %s", count, to)
		}
	}
	if packets[server.ip+" 5484"] == 0 {
		t.Error("the capture has none of the packets to the server")
	}
}

func TestLoopbackStaysSilent(t *testing.T) {
	t.Parallel()
	lan := newHome(newInternet(t), keepsPorts)
	// The founder shares the machine, and announces addresses that are not loopback.
	quiet := lan.machine("quiet")
	founder := newMachine(quiet.box, "founder").init("--listen", "/ip4/127.0.0.1/tcp/0").serve()
	founder.Run("config", "set", "announce", publicIP(99)+",elsewhere.example.org")
	captured := quiet.capture()
	quiet.join(founder.Invite(), "--listen", "/ip4/127.0.0.1/tcp/0", "--listen", "/ip4/127.0.0.1/udp/0/quic-v1").serve()
	quiet.Run("backup", randomFiles(t, 1, megabyte))
	processes.Stop(founder)
	quiet.doctor()
	if packets := captured(); len(packets) > 0 {
		t.Errorf("devices that listen only on loopback sent %v", packets)
	}
}

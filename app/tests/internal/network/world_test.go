//go:build netns

package network

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"kith/internal/isolation"
	"kith/internal/must"
	"kith/internal/rig"
)

// The simulated internet does not use a range set aside for examples, since libp2p
// and miniupnpd treat those as unroutable. No packet can leave its namespace.
func publicIP(n int) string { return fmt.Sprintf("11.0.0.%d", n) }

const firstPublic = 10

var namespaces atomic.Int32

// A box is a network namespace.
type box struct {
	t    testing.TB
	name string
}

func newBox(t testing.TB) box {
	b := box{t, fmt.Sprint("box", namespaces.Add(1))}
	b.finish(exec.Command("ip", "netns", "add", b.name))
	t.Cleanup(func() { b.finish(exec.Command("ip", "netns", "delete", b.name)) })
	b.sh("ip link set lo up; sysctl -q net.ipv6.conf.default.accept_dad=0")
	return b
}

func (b box) command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net=/run/netns/" + b.name}, args...)...)
}

// as runs the test binary in one of its roles.
func (b box) as(role string, args ...string) *exec.Cmd {
	cmd := b.command(append([]string{self}, args...)...)
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	return cmd
}

// startAsKith starts the test binary in the box, in the role of kith.
func (b box) startAsKith(cmd *exec.Cmd) error {
	network, err := isolation.OpenNetwork(b.name)
	if err != nil {
		return err
	}
	defer network.Close()
	cmd.Env = append(cmd.Environ(), roleVariable+"=kith")
	return network.Start(cmd)
}

func (b box) finish(cmd *exec.Cmd) string {
	b.t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		b.t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func (b box) sh(format string, args ...any) string {
	b.t.Helper()
	return b.finish(b.command("sh", "-ec", fmt.Sprintf(format, args...)))
}

func (b box) nft(format string, args ...any) {
	b.t.Helper()
	cmd := b.command("nft", "-f", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(format, args...) + "\n")
	b.finish(cmd)
}

// background runs a command, and all that it starts, until the test ends.
func (b box) background(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must.Do(cmd.Start())
	b.t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
}

// traffic returns the bytes that have passed an interface, headers included.
func (b box) traffic(device string) (sent, received int64) {
	var links []struct {
		Stats64 map[string]struct{ Bytes int64 }
	}
	must.Do(json.Unmarshal([]byte(b.sh("ip -json -stats link show %s", device)), &links))
	return links[0].Stats64["tx"].Bytes, links[0].Stats64["rx"].Bytes
}

// A segment is a bridge, and the IPv4 subnet on it.
type segment struct {
	box
	subnet  string // The first three numbers.
	next    int
	gateway string
}

func newSegment(b box, subnet string) *segment {
	b.sh("ip link add bridge0 type bridge mcast_snooping 0; ip link set bridge0 up")
	return &segment{box: b, subnet: subnet, next: firstPublic}
}

func newInternet(t testing.TB) *segment { return newSegment(newBox(t), "11.0.0") }

// plug gives a box an interface eth0 on the segment, and returns its address.
func (s *segment) plug(b box) string {
	s.sh("ip link add %[1]s type veth peer name eth0 netns %[1]s; ip link set %[1]s master bridge0 up", b.name)
	return s.lease(b)
}

// lease gives a box a new address in place of any that it had.
func (s *segment) lease(b box) string {
	ip := fmt.Sprint(s.subnet, ".", s.next)
	s.next++
	b.sh("ip -4 address flush dev eth0; ip address add %s/24 dev eth0; ip link set eth0 up", ip)
	if s.gateway != "" {
		b.sh("ip route add default via %s", s.gateway)
	}
	return ip
}

// A home is a router, and the segment behind it.
type home struct {
	*segment
	publicIP string
}

// The kinds of NAT. One that picks a random port for each destination defeats hole punching.
const (
	keepsPorts  = "masquerade"
	randomPorts = "masquerade fully-random"
)

func newHome(internet *segment, nat string) home {
	h := home{segment: newSegment(newBox(internet.t), fmt.Sprint("192.168.", internet.next))}
	h.gateway, h.publicIP = h.subnet+".1", internet.plug(h.box)
	h.sh("ip address add %s/24 dev bridge0; sysctl -q net.ipv4.ip_forward=1", h.gateway)
	h.nft(`table inet router {
		chain input { type filter hook input priority 0; iifname eth0 drop; }
		chain forward { type filter hook forward priority 0; iifname eth0 ct state new ct status & dnat == 0 drop; }
		chain forwarded { }
		chain allowed { }
		chain mapped { }
		chain prerouting { type nat hook prerouting priority -100; jump forwarded; }
		chain postrouting { type nat hook postrouting priority 100; oifname eth0 %s; }
	}`, nat)
	return h
}

// forward does what a user does in the router's settings.
func (h home) forward(outside int, to *machine) {
	h.nft("add rule inet router forwarded iifname eth0 meta l4proto { tcp, udp } th dport %d dnat ip to %s:5484", outside, to.ip)
}

// offerMapping runs miniupnpd on the router, with "upnp" or "natpmp" turned on.
func (h home) offerMapping(protocol string) {
	dir := h.t.TempDir()
	config := strings.Replace(`ext_ifname=eth0
listening_ip=bridge0
enable_upnp=no
enable_natpmp=no
secure_mode=yes
uuid=3d3cec3a-8cf0-11e0-98ee-001a6bd2d07b
upnp_table_name=router
upnp_nat_table_name=router
upnp_forward_chain=allowed
upnp_nat_chain=forwarded
upnp_nat_postrouting_chain=mapped
`, "enable_"+protocol+"=no", "enable_"+protocol+"=yes", 1)
	must.Do(os.WriteFile(filepath.Join(dir, "config"), []byte(config), 0o600))
	h.background(h.command("sh", "-c", `exec miniupnpd -d -f "$0/config" -P "$0/pid" >"$0/log" 2>&1`, dir))
	port := map[string]string{"upnp": ":1900", "natpmp": ":5351"}[protocol]
	rig.Eventually(h.t, "miniupnpd listens", func() bool { return strings.Contains(h.sh("ss -Hlun"), port) })
}

// slow puts a machine at the end of a link with a round trip, and a speed each way.
func (s *segment) slow(m *machine, roundTripMS, megabits int) {
	s.sh(`ip tuntap add near mode tap; ip tuntap add far mode tap; ip link add bridge1 type bridge mcast_snooping 0
		ip link set %s master bridge1; ip link set near master bridge1 up; ip link set far master bridge0 up; ip link set bridge1 up
		for tap in near far; do tc qdisc add dev $tap root tbf rate %dmbit burst 32k latency 100ms; done`, m.box.name, megabits)
	dir := filepath.Join(must.Get(os.MkdirTemp("/run", "vde")), "switch")
	s.background(s.command("sh", "-c", `sleep infinity | vde_switch --hub --tap near --sock "$0"`, dir))
	rig.Eventually(s.t, "the switch is up", func() bool {
		_, err := os.Stat(filepath.Join(dir, "ctl"))
		return err == nil
	})
	s.background(s.command("sh", "-c", `sleep infinity | wirefilter -v "$0:tap://far" -d $1`, dir, fmt.Sprint(roundTripMS/2)))
	rig.Eventually(s.t, "the delay is up", func() bool { return strings.Contains(s.sh("bridge link show dev far"), "forwarding") })
}

// partition drops every packet between two groups, until heal is called.
func partition(left, right []*machine) (heal func()) {
	var ips []string
	for _, m := range right {
		ips = append(ips, m.ip)
	}
	for _, m := range left {
		m.nft(`table ip partition {
			chain input { type filter hook input priority 0; ip saddr { %[1]s } drop; }
			chain output { type filter hook output priority 0; ip daddr { %[1]s } drop; }
		}`, strings.Join(ips, ", "))
	}
	return func() {
		for _, m := range left {
			m.nft("delete table ip partition")
		}
	}
}

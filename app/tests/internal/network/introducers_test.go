//go:build netns

package network

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
	"kith/internal/standin"
)

// serveAsIntroducer is the role of a node that stands in for one of the public network. It prints its address.
func serveAsIntroducer(ip string, others []string) {
	fmt.Println(must.Get(standin.Start(context.Background(), ip, others...)).Address())
	select {}
}

// A publicNetwork is a few such nodes, each on a box of its own.
type publicNetwork struct {
	boxes []box
	ips   []string
	// entrance is the address of the first. The others have to be found through it.
	entrance string
}

func newPublicNetwork(internet *segment) publicNetwork {
	var n publicNetwork
	for range 3 {
		b := newBox(internet.t)
		ip := internet.plug(b)
		printed := must.Get(os.Create(filepath.Join(b.t.TempDir(), "address")))
		cmd := b.as("introducer", append([]string{ip}, strings.Fields(n.entrance)...)...)
		cmd.Stdout = printed
		b.background(cmd)
		must.Do(printed.Close())
		var address []byte
		rig.Eventually(b.t, "the introducer listens", func() bool {
			address = must.Get(os.ReadFile(printed.Name()))
			return strings.HasSuffix(string(address), "\n")
		})
		if n.entrance == "" {
			n.entrance = strings.TrimSpace(string(address))
		}
		n.boxes = append(n.boxes, b)
		n.ips = append(n.ips, ip)
	}
	return n
}

// received returns the bytes that all its nodes have received.
func (n publicNetwork) received() (total int64) {
	for _, b := range n.boxes {
		_, received := b.traffic("eth0")
		total += received
	}
	return total
}

func wantWords(t *testing.T, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s does not say %q:\n%s", what, word, text)
		}
	}
}

func wantNoWords(t *testing.T, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if strings.Contains(text, word) {
			t.Errorf("%s says %q:\n%s", what, word, text)
		}
	}
}

// whatOutsidersLearn is a part of every offer of introducers.
const whatOutsidersLearn = "They learn a machine's internet address"

func TestTwoHomesMeetThroughIntroducers(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	public := newPublicNetwork(internet)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	nas := there.machine("nas").init("--copies", "1").serve()
	wantWords(t, "invite", nas.try("invite").stderr, "introducers public", whatOutsidersLearn)
	wantWords(t, "config set", nas.try("config", "set", "introducers", public.entrance).stderr, whatOutsidersLearn)
	invited := nas.try("invite", "--uses", "2")
	wantNoWords(t, "invite", invited.stderr, "UPnP", "Introducers")

	laptop := here.machine("laptop")
	joined := laptop.try("join", invited.stdout, "--public", "0", "--private", "0")
	if joined.code != 0 {
		t.Fatalf("join said: %s", joined.stderr)
	}
	wantWords(t, "join", joined.stderr, "turns on the introducers", whatOutsidersLearn)

	// With no daemon, the command itself has to find the NAS.
	const size = 20 * megabyte
	source := randomFiles(t, 5, size/5)
	before := public.received()
	if backup := result[api.BackupResult](laptop, "backup", source); backup.Copies != 1 {
		t.Fatalf("the backup has %d copies", backup.Copies)
	}
	if carried := public.received() - before; carried > size/20 {
		t.Errorf("the introducers received %d bytes during the backup", carried)
	}
	laptop.serve().await(nas)
	if c := laptop.contact(nas); c.Route != api.RouteDirect || !strings.Contains(c.Address, there.publicIP) || nas.doctor().Reachable {
		t.Errorf("the laptop has %+v, or a punched hole counts as being reachable", c)
	}
	t.Log(laptop.Run("doctor"))

	// Neither machine can notice that its router has a new address.
	here.publicIP = internet.lease(here.box)
	there.publicIP = internet.lease(there.box)
	// The old connection takes a while to end, so being online is not enough. doctor would prompt the daemon.
	answered := regexp.MustCompile(`dst=` + regexp.QuoteMeta(there.publicIP) + ` sport=\d+ dport=\d+ src=`)
	took := rig.Within(t, 3*time.Minute, "they have found each other again", func() bool {
		return answered.MatchString(here.sh("cat /proc/net/nf_conntrack")) && laptop.sees(nas)
	})
	t.Logf("they found each other after %s", took)
	rig.Eventually(t, "the NAS answers at its new address", func() bool { return strings.Contains(laptop.contact(nas).Address, there.publicIP+"/") })

	// After a fire, in a third home, nobody knows an address.
	phrase := filepath.Join(t.TempDir(), "phrase")
	must.Do(os.WriteFile(phrase, []byte(result[api.PhraseResult](laptop, "phrase").Phrase), 0o600))
	laptop.Kill()
	replacement := newHome(internet, keepsPorts).machine("replacement")
	wantWords(t, "recover", replacement.try("recover", "--phrase-file", phrase).stderr, "--introducers public", whatOutsidersLearn)
	replacement.Run("recover", "--phrase-file", phrase, "--public", "0", "--introducers", public.entrance)
	replacement.restores(source)
}

func TestANATThatDefeatsPunching(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	public := newPublicNetwork(internet)
	here, there := newHome(internet, keepsPorts), newHome(internet, randomPorts)
	nas := there.machine("nas").init("--introducers", public.entrance).serve()
	invited := nas.try("invite", "--uses", "2")
	wantRemedies(t, "invite", invited.stderr)

	friend := here.machine("friend")
	joined := friend.try("join", invited.stdout)
	wantWords(t, "join", joined.stderr, "answered through an introducer")
	wantRemedies(t, "join", joined.stderr)
	if setting := friend.Run("config", "get", "introducers"); joined.code != 1 || setting != "off\n" {
		t.Errorf("join exited with %d, and left introducers at %q", joined.code, setting)
	}

	// A laptop joins at home, and is then carried to the other.
	laptop := there.machine("laptop").join(invited.stdout, "--introducers", public.entrance)
	laptop.moveTo(here.segment)
	advice := laptop.Run("doctor")
	wantWords(t, "doctor", advice, "It is on, and answered through an introducer")
	wantRemedies(t, "doctor", advice)
	wantWords(t, "doctor behind that NAT", nas.Run("doctor"), "This home's router picks a new port")
}

// A newcomer that can be dialled gets in even if the member's router defeats punching.
func TestAMemberDialsTheNewcomer(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	public := newPublicNetwork(internet)
	nas := newHome(internet, randomPorts).machine("nas").init("--introducers", public.entrance).serve()
	internet.machine("server").join(nas.Invite())
}

// An invitation that carries introducers turns them on only where they are needed, and not against the user's word.
func TestNoPacketToIntroducersThatAreOff(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	public := newPublicNetwork(internet)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	nas := there.machine("nas").init("--introducers", public.entrance).serve()
	invitation := nas.Invite()

	wary := here.machine("wary")
	desktop := there.machine("desktop")
	captures := map[*machine]func() map[string]int{wary: wary.capture(), desktop: desktop.capture()}
	if refused := wary.try("join", invitation, "--introducers", "off"); refused.code != 1 {
		t.Errorf("join exited with %d", refused.code)
	}
	wantWords(t, "join", desktop.try("join", invitation).stderr, "config set introducers "+public.entrance)
	desktop.serve().Run("backup", randomFiles(t, 1, megabyte))
	line := nas.Run("address", "--quiet")
	processes.Stop(nas)
	desktop.doctor()
	desktop.try("connect", line)
	processes.Stop(desktop)

	for m, captured := range captures {
		packets := captured()
		for to, count := range packets {
			discovery := []string{"224.0.0.251 5353", "ff02::fb 5353", "239.255.255.250 1900", there.gateway + " 5351"}
			if !strings.HasPrefix(to, nas.ip+" ") && !slices.Contains(discovery, to) {
				t.Errorf("%s sent %d packets to %s", m.name, count, to)
			}
		}
		if packets[nas.ip+" 5484"] == 0 {
			t.Errorf("the capture has none of %s's packets to the NAS", m.name)
		}
	}
}

// The boxes have no route to the real internet, so the public network never answers.
func TestPublicIntroducersOutOfReach(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	public := newPublicNetwork(internet)
	lan := newHome(internet, keepsPorts)

	quiet := lan.machine("quiet")
	captured := quiet.capture()
	quiet.init("--listen", "/ip4/127.0.0.1/tcp/0", "--introducers", "public").serve()
	for _, choice := range []string{"public", public.entrance, strings.Replace(public.entrance, "/ip4/"+public.ips[0], "/dns/relay.example.org", 1)} {
		quiet.Run("config", "set", "introducers", choice)
		quiet.doctor()
		if o := newMachine(quiet.box, "new").try("join", "--listen", "/ip4/127.0.0.1/tcp/0", "--introducers", choice, quiet.Invite()); o.code != 0 {
			t.Errorf("join said: %s", o.stderr)
		}
	}
	quiet.doctor() // It looks for the members that have joined.
	if packets := captured(); len(packets) > 0 {
		t.Errorf("devices that listen only on loopback sent %v", packets)
	}

	nas := lan.machine("nas")
	captured = nas.capture()
	nas.init("--introducers", "public").serve()
	wantWords(t, "doctor", nas.Run("doctor"), "No introducer answers")
	if packets := captured(); !slices.ContainsFunc(slices.Collect(maps.Keys(packets)), func(to string) bool { return strings.HasSuffix(to, " 4001") }) {
		t.Errorf("the public network was not tried: %v", packets)
	}
}

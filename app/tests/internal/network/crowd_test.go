//go:build netns

package network

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
)

var crowdSize = flag.Int("peers", 200, "how many daemons TestCrowd runs")

const (
	owners = 4
	// mostConnections is a loose bound: the connection manager trims idle ones from 96 down to 64.
	mostConnections = 160
)

// A crowd is many daemons on one loopback, of which some come and go.
type crowd struct {
	box
	all, owners, flighty []*machine
}

func newCrowd(t *testing.T, n int) *crowd {
	c := &crowd{box: newBox(t)}
	listen := func(i int) []string { return []string{"--listen", fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", 10000+i)} }
	founder := newMachine(c.box, "peer0").init(append(listen(0), "--copies", "4")...).serve()
	invitation := founder.Invite()
	c.all = []*machine{founder}
	for i := 1; i < n; i++ {
		c.all = append(c.all, newMachine(c.box, fmt.Sprint("peer", i)).join(invitation, append(listen(i), "--private", "0")...))
	}
	founder.Run("member", "promote", "peer1")
	for _, m := range c.all[1:] {
		m.serve()
	}
	c.owners, c.flighty = c.all[1:1+owners], append([]*machine{founder}, c.all[n-n*3/10+1:]...)
	return c
}

// churn kills the flighty machines and starts them again, one every gap, until stop is called.
func (c *crowd) churn(gap time.Duration) (stop func() (changes int)) {
	stopped, changes := make(chan struct{}), 0
	var churning sync.WaitGroup
	churning.Go(func() {
		for ; ; changes++ {
			select {
			case <-stopped:
				return
			case <-time.After(gap):
			}
			if m := c.flighty[rand.IntN(len(c.flighty))]; m.Daemon != nil {
				m.Kill()
			} else {
				m.launch()
			}
		}
	})
	return sync.OnceValue(func() int {
		close(stopped)
		churning.Wait()
		return changes
	})
}

var processOfSocket = regexp.MustCompile(`pid=\d+`)

// connections returns how many each process has, in order.
func (c *crowd) connections() []int {
	byProcess := map[string]int{}
	out, _ := c.command("ss", "-Htnp", "state", "established").Output() // The caller refuses an empty list.
	for _, process := range processOfSocket.FindAllString(string(out), -1) {
		byProcess[process]++
	}
	counts := []int{0}
	for _, n := range byProcess {
		counts = append(counts, n)
	}
	slices.Sort(counts)
	return counts
}

// watchConnections samples until the function that it returns is called, which gives the most seen.
func (c *crowd) watchConnections() (stop func() (most int)) {
	stopped, most := make(chan struct{}), 0
	var watching sync.WaitGroup
	watching.Go(func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(5 * time.Second):
				most = max(most, slices.Max(c.connections()))
			}
		}
	})
	return sync.OnceValue(func() int {
		close(stopped)
		watching.Wait()
		return most
	})
}

// cost logs the time and the bytes of the whole crowd while do runs.
func (c *crowd) cost(what string, do func()) {
	before, _ := c.traffic("lo")
	took := seconds(do)
	after, _ := c.traffic("lo")
	counts := c.connections()
	c.t.Logf("%s: %.1f s, %.2f MB in all; then %d connections at the median and %d at most",
		what, took, float64(after-before)/megabyte, counts[len(counts)/2], slices.Max(counts))
}

// allKnow waits until every daemon that runs has saved a roster with text in it.
func (c *crowd) allKnow(text string) {
	for _, m := range c.all {
		rig.Within(c.t, 10*time.Minute, m.name+" knows "+text, func() bool {
			return m.Daemon == nil || strings.Contains(string(must.Get(os.ReadFile(filepath.Join(m.home, "swarm")))), text)
		})
	}
}

func (c *crowd) rename(name string) {
	c.owners[0].Run("config", "set", "name", name)
	c.allKnow(name)
}

func TestCrowd(t *testing.T) {
	c := newCrowd(t, *crowdSize)
	c.cost("settling", func() { c.rename("first-new-name") })
	c.cost("idle", func() { time.Sleep(20 * time.Second) }) // It is measured, not waited for.
	c.cost("one change of the roster", func() { c.rename("second-new-name") })
	status := string(must.Get(os.ReadFile(fmt.Sprintf("/proc/%d/status", c.all[len(c.all)/2].Daemon.Cmd.Process.Pid))))
	t.Logf("the roster has %d bytes, and a daemon %s", must.Get(os.Stat(filepath.Join(c.all[0].home, "swarm"))).Size(),
		strings.Join(strings.Fields(regexp.MustCompile(`RssAnon.*`).FindString(status)), " "))

	mostSeen := c.watchConnections()
	defer mostSeen()
	for _, m := range c.flighty[:len(c.flighty)/2] {
		m.Kill()
	}
	stopChurn := c.churn(time.Second)
	defer stopChurn()

	source := randomFiles(t, 300, 70_000)
	c.cost("backups", func() {
		for _, owner := range c.owners {
			// A host that dies between taking chunks and taking the record leaves a backup short.
			if o := owner.try("backup", source); o.code != 0 && o.code != 4 {
				t.Fatalf("%s: backup exited with %d: %s", owner.name, o.code, o.stderr)
			}
		}
	})
	c.all[1].Run("config", "set", "copies", "3") // That leaves a surplus to prune.
	c.rename("third-new-name")                   // Whoever has heard of this has heard of that.
	before, surplus := copies(c.all...)
	c.cost("an election", func() { t.Logf("%+v", result[api.Election](c.owners[0], "elect")) })
	after, total := copies(c.all...)
	for chunk, n := range before {
		if after[chunk] < min(n, 3) {
			t.Errorf("chunk %.11s went from %d copies to %d", chunk, n, after[chunk])
		}
	}
	if t.Logf("%d chunks had %d copies, and have %d", len(before), surplus, total); total >= surplus {
		t.Error("the election pruned nothing")
	}

	c.cost("restores", func() {
		for _, owner := range c.owners {
			owner.restores(source, "--wait")
		}
	})
	c.cost("a recovery and its restore", func() {
		newMachine(c.box, "new").recover(c.owners[1], "--peer", "127.0.0.1:10002", "--listen", "/ip4/127.0.0.1/tcp/0").restores(source, "--wait")
	})
	changes := stopChurn()
	c.waitsForHolders(source, after)
	t.Logf("%d daemons stopped or started; the most connections that one had was %d", changes, mostSeen())
	rig.Within(t, 3*time.Minute, "idle connections are trimmed", func() bool {
		most := slices.Max(c.connections())
		return most > 0 && most <= mostConnections
	})
}

// waitsForHolders turns off every holder of one chunk, so that a restore has to wait.
func (c *crowd) waitsForHolders(source string, counts map[string]int) {
	owner, target := c.owners[2], c.t.TempDir()
	var holders []*machine
	for chunk, n := range counts {
		holders = slices.DeleteFunc(slices.Clone(c.all), func(m *machine) bool {
			info, err := os.Stat(filepath.Join(m.home, "public", chunk))
			return err != nil || info.Size() < 70_000 || info.Size() > 75_000 // A file's, and not a listing.
		})
		if len(holders) == n && !slices.Contains(holders, owner) {
			break
		}
	}
	for _, m := range holders {
		m.Kill()
	}
	if o := owner.try("restore", "latest", "--target", target); o.code != 3 {
		c.t.Fatalf("with all %d holders of a chunk off, restore exited with %d: %s", len(holders), o.code, o.stderr)
	}
	ended := make(chan outcome, 1)
	go func() { ended <- owner.try("restore", "latest", "--target", target, "--wait") }()
	c.cost("a restore that waits for holders", func() {
		for _, m := range c.all {
			if m.Daemon == nil {
				m.serve()
			}
		}
		if o := <-ended; o.code != 0 {
			c.t.Fatalf("restore exited with %d: %s", o.code, o.stderr)
		}
	})
	wantCopy(c.t, source, target)
}

package push

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
)

var (
	threeDistant = []string{"north", "south", "west"}
	nasAndTwo    = []string{"home", "north", "south"}
)

func TestToDistantHostsEachChunkCrossesTheUplinkOnce(t *testing.T) {
	withHomes(t, 3, threeDistant, func(t *testing.T, l *laptop, hosts []*daemon) {
		chunks, size := photos(30)
		l.backUp(chunks)
		l.push()
		l.wantSafe(chunks)
		l.wantEachOn(3, chunks, l.hosts)
		l.wantLeftHome(1.15, size)
		for _, host := range hosts {
			if sent, _ := host.Uplink().Moved(); sent < size/5 || sent > size*6/5 {
				t.Errorf("one host passed on %d%% of the chunks", 100*sent/size)
			}
		}
	})
}

func TestALaptopHandsEverythingToTheHostAtHome(t *testing.T) {
	for name, c := range map[string]struct {
		copies int
		homes  []string
	}{
		"which is one of the holders": {3, nasAndTwo},
		"which need not be":           {2, []string{"home", "north", "south", "west"}},
	} {
		t.Run(name, func(t *testing.T) {
			withHomes(t, c.copies, c.homes, func(t *testing.T, l *laptop, hosts []*daemon) {
				chunks, size := photos(20)
				l.backUp(chunks)
				began := time.Now()
				l.push()
				handoff := must.Get(l.Handoff())
				if took := time.Since(began); took > 2*handOverAfter || !handoff.Complete || !slices.Contains(handoff.Hosts, hosts[0].Self()) {
					t.Fatalf("after %v: %+v", took, handoff)
				}
				if l.census().Safe() {
					t.Fatal("it is safe on a promise")
				}
				l.self.SwitchOff()
				time.Sleep(time.Hour)
				l.wantLeftHome(1.15, size)

				for _, distant := range hosts[1:] {
					distant.kill()
				}
				l.self.SwitchOn()
				l.push()
				l.wantSafe(chunks)
			})
		})
	}
}

func TestOrdersOutliveTheirHostsProcess(t *testing.T) {
	withHomes(t, 3, nasAndTwo, func(t *testing.T, l *laptop, hosts []*daemon) {
		chunks, size := photos(20)
		l.backUp(chunks)
		l.push()
		l.self.SwitchOff()
		time.Sleep(15 * time.Second)
		hosts[0].kill()
		hosts[0].restart(t)
		time.Sleep(time.Hour)
		l.wantEachOn(3, chunks, l.hosts)
		l.wantLeftHome(1.5, size) // The offers that were cut off are sent again.
	})
}

func TestCopiesAreMadeWhateverBefallsAForwarder(t *testing.T) {
	faults := map[string]func([]*daemon){
		"killed":  func(hosts []*daemon) { hosts[0].kill() },
		"filled":  func(hosts []*daemon) { hosts[0].Public.SetLimits(space.Limits{}) },
		"cut off": func(hosts []*daemon) { hosts[0].CutOffFrom(hosts[1].Peer); hosts[0].CutOffFrom(hosts[2].Peer) },
		"slowed":  func(hosts []*daemon) { hosts[0].Uplink().Set(uplink/50, 0) },
		// It still takes chunks, as a host on the first release does.
		"stopped": func(hosts []*daemon) { hosts[0].stop() },
	}
	for name, fault := range faults {
		for _, after := range []time.Duration{5 * time.Second, 17 * time.Second} {
			t.Run(fmt.Sprint(name, " after ", after), func(t *testing.T) {
				withHomes(t, 2, threeDistant, func(t *testing.T, l *laptop, hosts []*daemon) {
					chunks, _ := photos(8)
					l.backUp(chunks)
					var meddling sync.WaitGroup
					meddling.Go(func() {
						time.Sleep(after)
						fault(hosts)
					})
					began := time.Now()
					l.push()
					meddling.Wait()
					l.wantSafe(chunks)
					if took := time.Since(began); took > 2*time.Minute {
						t.Errorf("it took %v", took)
					}
				})
			})
		}
	}
}

func TestTheOwnerSendsCopiesItselfWhereHostsCannot(t *testing.T) {
	for name, prepare := range map[string]func([]*daemon){
		"they do not forward": func(hosts []*daemon) {
			for _, host := range hosts {
				host.stop()
			}
		},
		"they cannot reach each other": func(hosts []*daemon) {
			for i, host := range hosts {
				host.CutOffFrom(hosts[(i+1)%len(hosts)].Peer)
			}
		},
		"they are far slower": func(hosts []*daemon) {
			for _, host := range hosts {
				host.Uplink().Set(uplink/50, 0)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			withHomes(t, 3, threeDistant, func(t *testing.T, l *laptop, hosts []*daemon) {
				prepare(hosts)
				chunks, size := photos(8)
				l.backUp(chunks)
				began := time.Now()
				l.push()
				l.wantSafe(chunks)
				if took, alone := time.Since(began), 3*time.Duration(size/uplink)*time.Second; took > 2*alone {
					t.Errorf("it took %v, where uploading every copy takes %v", took, alone)
				}
			})
		})
	}
}

func TestEveryChunkLeavesTheMachineBeforeAnyGetsASecondCopy(t *testing.T) {
	withHomes(t, 3, threeDistant, func(_ *testing.T, l *laptop, hosts []*daemon) {
		for _, host := range hosts {
			host.stop()
		}
		chunks, size := photos(12)
		l.backUp(chunks)
		var looking sync.WaitGroup
		defer looking.Wait()
		looking.Go(func() {
			time.Sleep(time.Duration(size/uplink)*time.Second + time.Second)
			l.wantEachOn(1, chunks, l.hosts)
		})
		l.push()
	})
}

func TestABackupLargerThanThePrivateSpaceIsStillSentOnce(t *testing.T) {
	withHomes(t, 3, threeDistant, func(t *testing.T, l *laptop, _ []*daemon) {
		chunks, size := photos(20)
		l.private.SetLimits(space.Limits{Bytes: size / 4})
		pass := must.Get(l.Begin(t.Context()))
		defer pass.Close()
		run := l.private.Begin(pass.Reliable)
		defer run.Close()
		feed := run.Feed()
		var streaming sync.WaitGroup
		streaming.Go(func() { must.Do(pass.Stream(t.Context(), feed)) })
		var evicted []crypto.Chunk
		for i, c := range chunks {
			must.Do(run.Put(t.Context(), c, false))
			evicted = slices.DeleteFunc(slices.Clone(chunks[:i]), func(c crypto.Chunk) bool {
				entries, _, _ := l.private.Entries([]crypto.ID{c.ID()})
				return len(entries) == 0 || entries[0].Local
			})
			l.wantEachOn(3, evicted, l.hosts)
		}
		must.Get(run.Flush())
		must.Get(l.catalogs.AddSnapshot(catalog.Contents{}, catalog.History{}))
		streaming.Wait()
		must.Do(pass.Finish(t.Context()))
		l.wantSafe(chunks)
		l.wantLeftHome(1.15, size)
		if len(evicted) < len(chunks)/2 {
			t.Errorf("only %d chunks were evicted to make room", len(evicted))
		}
	})
}

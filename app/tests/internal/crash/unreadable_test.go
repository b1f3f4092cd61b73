//go:build crash

package crash

import (
	"testing"

	"kith/app/api"
	"kith/internal/crashdisk"
	"kith/internal/must"
)

// A loose cable fails reads for a while. The only copy must still be there afterwards.
func TestUnreadableForAWhile(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		unreadable string
		hosts      []string
	}{{"owner/private/", nil}, {"owner/catalogs/", nil}, {"host1/public/", oneHost}} {
		t.Run(c.unreadable, func(t *testing.T) {
			g := newStage(t, job{hosts: c.hosts, copies: 1, prepare: func(s *swarm) steps {
				s.form()
				s.set(owner, "private", "0")
				s.evicts = true
				s.mustBackUp(photos(t, chunkSize, 1))
				return steps{run: func(s *swarm) error {
					for _, host := range s.hosts {
						must.Succeed(t, "repairing "+host, s.repair(host))
					}
					return s.repair(owner)
				}}
			}})
			s := g.boot(t, g.end, crashdisk.Crash{At: g.end.Changes, Kind: crashdisk.Flushed}, g.after)
			g.disk.Break(crashdisk.Fault{Unreadable: c.unreadable})
			must.Succeed(t, "starting", s.serve())
			if result, err := try(s, owner, api.Check, api.CheckRequest{Repair: true}); err == nil && len(result.Damage) == 0 {
				t.Fatalf("nothing was noticed: %+v", result)
			}
			g.disk.Mend()
			s.close(owner)
			g.finish(t, s)
		})
	}
}

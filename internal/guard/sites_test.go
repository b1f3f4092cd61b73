//go:build guard

package guard

import (
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/rig/processes"
)

// TestOldHostsAndTheOffSiteCopy has a release hold elections, in which it pays no heed to sites.
func TestOldHostsAndTheOffSiteCopy(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old *version) {
		s := newSwarm(t, old, old, old)
		owner := s.join(current, "laptop", "--public", "0", "--site", "home")
		photos := makeFiles(t, "photos")
		owner.Backup(photos)
		friend := s.join(current, "friend", "--site", "friend")
		processes.Serve(friend)
		s.hosts = append(s.hosts, friend)
		s.awaitHosts()
		owner.Backup(photos)
		hasAll := func() bool {
			held := friend.chunks("public")
			return !slices.ContainsFunc(owner.chunks("private"), func(chunk string) bool { return !slices.Contains(held, chunk) })
		}
		if !hasAll() {
			t.Fatal("the friend did not get a copy of everything")
		}
		if election := ask[api.Election](s.hosts[0], "elect"); !hasAll() || !owner.Status().Copies.OffSite {
			t.Fatalf("the election pruned an off-site copy: %+v", election)
		}
		processes.Destroy(append(s.hosts[:3:3], owner)...)
		s.hosts = s.hosts[3:]
		s.recoverOwner(owner, old).WantRestores("latest", photos)
	})
}

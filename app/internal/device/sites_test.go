package device

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/must"
)

// fileBytes is what one file of fill takes on a host, with some to spare for its listing.
const fileBytes = 75 << 10

// newHomes returns a swarm with some hosts at the site "home", one at "friend", and a laptop at home.
func newHomes(t *testing.T, copies, atHome int, friendSettings ...string) (f *family, laptop, friend *machine) {
	f = newFamily(t, copies, atHome)
	for _, host := range f.hosts {
		host.set("site", "home")
	}
	friend = f.join("friend", append([]string{"site", "friend"}, friendSettings...)...)
	friend.hosts = true
	f.hosts = append(f.hosts, friend.on())
	return f, f.join("laptop", "site", "home"), friend
}

// withoutHome returns the folders that a drill finds would not come back whole after the loss of the home.
func (m *machine) withoutHome() (lost []string) {
	m.t.Helper()
	result := must.Get(m.Drills.Drill(m.t.Context(), api.DrillRequest{All: true, Without: []api.Text{"Home"}}, m.report))
	for _, damage := range result.Damage {
		for _, file := range damage.Files {
			lost = append(lost, filepath.Base(filepath.Dir(string(file.Path))))
		}
	}
	slices.Sort(lost)
	return slices.Compact(lost)
}

func TestASmallSiteGetsWholeFoldersInTheUsersOrder(t *testing.T) {
	// With one host at home, counting alone would send the friend every chunk as it came.
	for name, c := range map[string]struct {
		atHome     int
		friendLate bool
	}{"one at home": {1, false}, "four at home": {4, false}, "hosts heal before the owner meets the friend": {2, true}} {
		t.Run(name, func(t *testing.T) {
			f, laptop, friend := newHomes(t, 3, c.atHome, "public", fmt.Sprint(7*fileBytes))
			videos := newFolder(t, "videos", 2, "a b c d")
			for _, folder := range []string{newFolder(t, "work", 1, "a b c d"), videos, newFolder(t, "letters", 3, "a b")} {
				laptop.addFolder(folder, 1)
			}
			if c.friendLate {
				friend.off()
			}
			laptop.on().backUp()
			friend.on()
			f.heal()
			laptop.on().backUp()
			status := laptop.wantVerdict(api.Short)
			short := wantReason(t, status.Reasons, api.ReasonNoRoomOffSite, api.Text(videos))
			if lost := laptop.withoutHome(); !slices.Equal(lost, []string{"videos"}) || status.Copies.OffSite {
				t.Fatalf("without the home, %v would be lost; %+v", lost, status.Copies)
			}

			friend.set("public", fmt.Sprint(7*fileBytes+short.Bytes+fileBytes/10))
			laptop.backUp()
			if s := laptop.wantVerdict(api.Safe); !s.Copies.OffSite || s.Copies.Sites != 2 || len(laptop.withoutHome()) > 0 {
				t.Errorf("with the room that it asked for: %+v", s.Copies)
			}
		})
	}
}

func TestAFolderThatCannotFitStillGetsSomeFilesOffSite(t *testing.T) {
	_, laptop, _ := newHomes(t, 2, 2, "owner_cap", fmt.Sprint(4*fileBytes))
	laptop.backUp(newFolder(t, "photos", 1, "a b c d e f g h"))
	laptop.wantVerdict(api.Short, api.ReasonNoRoomOffSite)
	if result := must.Get(laptop.Drills.Drill(t.Context(), api.DrillRequest{All: true, Without: []api.Text{"home"}}, laptop.report)); result.Failed != 5 {
		t.Errorf("%d files would be lost, want 5", result.Failed)
	}
}

func TestRetentionKeepsTheNewestSnapshotThatOutlastsTheHome(t *testing.T) {
	_, laptop, friend := newHomes(t, 2, 2)
	photos := newFolder(t, "photos", 1, "a b")
	laptop.addFolder(photos, 1)
	offSite := laptop.backUp().Snapshot
	friend.off()
	for seed := range byte(2) {
		fill(photos, 2+seed, "a")
		laptop.on().backUp()
	}
	laptop.wantVerdict(api.Short, api.ReasonNotOffSite, api.ReasonHostsAway)
	if kept := laptop.snapshots(); len(kept) != 2 || kept[0] != offSite {
		t.Fatalf("kept %v, want %s and the newest", kept, offSite)
	}
	friend.on()
	laptop.on().backUp()
	if laptop.wantVerdict(api.Safe); len(laptop.snapshots()) != 1 {
		t.Errorf("kept %v once the newest was off-site", laptop.snapshots())
	}
}

func TestHostsMakeTheOffSiteCopyWithoutTheOwner(t *testing.T) {
	f, laptop, friend := newHomes(t, 2, 3)
	friend.off()
	laptop.on().backUp(newFolder(t, "photos", 1, "a b c d e f"))
	laptop.off()
	friend.on()
	f.heal()
	for _, host := range f.hosts[:3] {
		host.off()
	}
	if recovered := f.recover("new", laptop, friend); !recovered.restores("latest") {
		t.Error("the friend alone does not give the files back")
	}
}

func TestMachinesOnOneLinkShareASiteAndSaySo(t *testing.T) {
	f := newFamily(t, 2, 2)
	laptop := f.join("laptop")
	laptop.backUp(newFolder(t, "photos", 1, "a"))
	s := laptop.wantVerdict(api.Safe, api.ReasonOneSite)
	wantReason(t, []api.Reason{*s.SiteGuess}, api.ReasonSiteGuessed, "host-1", "host-2")
	if lost := laptop.withoutHome(); len(lost) == 0 {
		t.Error(`a drill without "home" did not leave out this machine's site`)
	}
	if s.Site != "near host-1" || s.Copies.OffSite || s.Copies.Sites != 1 {
		t.Errorf("at %q: %+v", s.Site, s.Copies)
	}
}

func TestRemovingTheOnlyHostElsewhereSaysWhatThatCosts(t *testing.T) {
	f, _, _ := newHomes(t, 2, 2)
	admin := f.hosts[0]
	costs := func(member api.Text) []api.Reason {
		return must.Get(admin.Membership.PlanRemoval(t.Context(), api.MemberRequest{Member: member}, admin.report)).Costs
	}
	wantReason(t, costs("friend"), api.ReasonCostLastSite, "friend")
	if slices.ContainsFunc(costs("host-2"), func(r api.Reason) bool { return r.Code == api.ReasonCostLastSite }) {
		t.Error("a host at home is said to cost a site")
	}
}

package device

import (
	"os"
	"slices"
	"testing"

	"kith/app/api"
	"kith/backup/catalog"
	"kith/internal/must"
)

func TestFoldersThatWereTakenOverAreNotSafeUntilTheyAreTakenUp(t *testing.T) {
	f := newFamily(t, 1, 1)
	old, downloads := f.join("laptop"), newFolder(t, "downloads", 2, "a")
	old.addFolder(newFolder(t, "photos", 1, "a"), 0)
	old.addFolder(downloads, 0)
	old.backUp()
	m := f.recover("new", old, f.hosts[0])
	must.Get(m.remove(api.MemberRequest{Member: "laptop"}))
	m.wantVerdict(api.NoBackup, api.ReasonFolderUnattended)

	m.addFolder(newFolder(t, "photos", 1, "a"), 0) // Restored to another place.
	m.backUp()
	if first := m.wantVerdict(api.NoBackup).Reasons[0]; first.Code != api.ReasonFolderUnattended || string(first.Path) != downloads {
		t.Fatalf("%+v", first)
	}
	must.Get(m.Forgetter.Accept(t.Context(), api.AcceptRequest{Paths: []api.Text{api.Text(downloads)}}, m.report))
	m.wantVerdict(api.Safe)
}

func TestOneFolderTakesUpOnlyOneOfTwoWithItsName(t *testing.T) {
	s := catalog.Snapshot{}
	s.Paths = [][]byte{[]byte("/home/a/Docs"), []byte("/home/b/Docs"), []byte(`C:\Users\Photos`), []byte("dump.sql")}
	for i, want := range []string{"/a/Docs", "/b/Docs", "/Photos", "/dump.sql"} {
		if got := restoredName(string(s.Paths[i]), s, []catalog.Snapshot{s}); got != want {
			t.Errorf("%s goes by %s", s.Paths[i], got)
		}
	}
}

func TestATakeoverWaitsForEveryHost(t *testing.T) {
	f := newFamily(t, 3, 3)
	attic, friends := f.hosts[0], f.hosts[1:]
	old, docs := f.join("laptop"), newFolder(t, "docs", 1, "old draft")
	older := old.backUp(docs).Snapshot
	friends[0].off()
	friends[1].off()
	newest := old.backUp(fill(docs, 2, "draft")).Snapshot
	old.off()
	attic.off()
	friends[0].on()
	friends[1].on()

	m := f.recover("new", old, friends[0])
	if !m.restores("latest") {
		t.Fatal("the older snapshot does not come back")
	}
	wantReason(t, m.told, api.ReasonHostsSilent, "host-1")
	must.Get(m.remove(api.MemberRequest{Member: "laptop"}))
	must.Get(m.Forgetter.Forget(t.Context(), api.ForgetRequest{Snapshots: []string{older}}, m.report))
	wantReason(t, m.status().Reasons, api.ReasonTakeoverPending, "host-1")

	attic.on()
	f.heal()
	m.on().wantVerdict(api.NoBackup, api.ReasonFolderUnattended, api.ReasonLateSnapshot)
	if history := must.Get(m.Browser.history.local()); !slices.Equal(m.snapshots(), []string{newest}) || len(keptBy(history, m.keys.ID())) != 1 {
		t.Fatalf("the snapshot that turned up was not taken over: %+v", history)
	}
	if !m.restores(newest) {
		t.Fatal("it has lost chunks that were released while it was unseen")
	}
	needed := must.Get(m.Node.Census()).All.Chunks
	must.Get(m.Sender.Push(t.Context(), api.None{}, m.report))
	f.heal()
	if got := len(attic.hostedFiles()); int64(got) != needed {
		t.Errorf("with every host heard, %d chunks are left where %d are needed", got, needed)
	}
}

func TestARetiredDeviceCanBeTakenOverAgain(t *testing.T) {
	f := newFamily(t, 1, 1)
	old := f.join("laptop")
	id := api.Text(old.keys.ID().String())
	old.backUp(newFolder(t, "docs", 1, "a"))
	m := f.recover("new", old, f.hosts[0])
	must.Get(f.hosts[0].remove(api.MemberRequest{Member: id})) // The admin is quicker than the owner.
	if taken := must.Get(m.on().remove(api.MemberRequest{Member: id})).Snapshots; taken != 1 {
		t.Errorf("it took over %d snapshots", taken)
	}
}

func TestACommandCatchesUpFirst(t *testing.T) {
	f := newFamily(t, 1, 2)
	first, second := f.hosts[0], f.hosts[1]
	m := f.join("laptop", "private", "1 B")
	own := m.backUp(newFolder(t, "docs", 1, "a b c d")).Snapshot

	// While it is off, its owner gets another machine, and all its chunks move to a host that it has never heard of.
	sibling := f.recover("desktop", m, first)
	theirs := sibling.backUp(newFolder(t, "photos", 2, "a")).Snapshot
	sibling.off()
	f.addHost()
	first.set("public", "0")
	must.Do(first.Membership.Announce(t.Context()))
	must.Get(first.remove(api.MemberRequest{Member: api.Text(second.keys.ID().String())}))
	second.off()

	stale := must.Get(readFiles(m.dir.Path("swarm"), m.dir.Path("private.db")))
	for name, works := range map[string]func() bool{
		"snapshots": func() bool { return slices.Contains(m.snapshots(), theirs) },
		"restore":   func() bool { return m.restores(own) },
		"members": func() bool {
			return slices.ContainsFunc(must.Get(m.Membership.List(t.Context(), api.None{}, m.report)), func(member api.Member) bool {
				return member.Name == "host-3" && member.Online
			})
		},
	} {
		m.off()
		stale.putBack()
		if m.on(); !works() {
			t.Errorf("%s went by what it knew before", name)
		}
	}
}

// savedFiles are files' contents, by path.
type savedFiles map[string][]byte

func readFiles(paths ...string) (savedFiles, error) {
	saved := savedFiles{}
	for _, path := range paths {
		var err error
		if saved[path], err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	return saved, nil
}

func (s savedFiles) putBack() {
	for path, content := range s {
		must.Do(os.WriteFile(path, content, 0o600))
	}
}

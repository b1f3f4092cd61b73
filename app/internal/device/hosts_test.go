package device

import (
	"os"
	"path/filepath"
	"testing"

	"kith/app/api"
	"kith/internal/must"
)

func TestAHostThatLostItsFilesIsNotBelieved(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, host := f.join("laptop"), f.hosts[0]
	m.backUp(newFolder(t, "docs", 1, "a b c d e f g h"))
	files := host.hostedFiles()
	for _, path := range files {
		must.Do(os.Remove(path))
	}
	m.wantVerdict(api.LocalOnly, api.ReasonHostInDoubt)
	must.Get(m.on().Sender.Push(t.Context(), api.None{}, m.report))
	if m.wantVerdict(api.Safe); len(host.hostedFiles()) != len(files) {
		t.Errorf("Safe, with %d of %d chunks on the host", len(host.hostedFiles()), len(files))
	}
}

func TestAnUnmountedHostGetsNoGraceAndASilentOneDoes(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, host := f.join("laptop"), f.hosts[0]
	m.backUp(newFolder(t, "docs", 1, "a b"))
	host.off()
	m.on().wantVerdict(api.Safe)

	host.on()
	must.Do(os.Rename(host.dir.Path("public"), host.dir.Path("unplugged")))
	m.on().wantVerdict(api.LocalOnly, api.ReasonHostDiskMissing)
	host.off()
	m.on().wantVerdict(api.LocalOnly, api.ReasonHostDiskMissing)

	must.Do(os.Rename(host.dir.Path("unplugged"), host.dir.Path("public")))
	host.on()
	if sent := must.Get(m.on().Sender.Push(t.Context(), api.None{}, m.report)).SentBytes; sent != 0 {
		t.Errorf("with the disk back, %d bytes were sent again", sent)
	}
	m.wantVerdict(api.Safe)
}

func TestMembersThatNeverServeAreNotWaitedFor(t *testing.T) {
	f := newFamily(t, 3, 1)
	f.join("cron").off()
	for _, name := range []string{"old-1", "old-2", "old-3"} { // As the first release does, these offer space and never say that they serve.
		old := f.join(name)
		old.off()
		must.Do(start(t, old.dir, "1 GB").Close())
	}
	m, docs := f.join("laptop"), newFolder(t, "docs", 1, "a b")
	first := m.backUp(docs)
	if first.Short || first.Verdict != api.Safe {
		t.Errorf("%s %s", first.Summary, first.Advice)
	}
	m.backUp(fill(docs, 2, "a b"))
	if freed := must.Get(m.Forgetter.Forget(t.Context(), api.ForgetRequest{Snapshots: []string{first.Snapshot}}, m.report)).Released; freed.Chunks == 0 {
		t.Errorf("nothing was freed: %+v", m.told)
	}

	f.addHost().off()
	if !m.backUp(docs).Short {
		t.Error("a host that has served, and is off, is not waited for")
	}
}

func TestAnEarlierSwarmsChunksAreToldOfAndStopNoRepair(t *testing.T) {
	before := newFamily(t, 1, 1)
	survivor, lost := before.hosts[0], before.join("lost")
	lost.backUp(newFolder(t, "old", 1, "a b"))
	must.Get(survivor.remove(api.MemberRequest{Member: api.Text(lost.keys.ID().String())}))
	leftovers := len(survivor.hostedFiles())
	if err := survivor.Hosting.CheckStrandsNobody(); api.CodeOf(err) != api.NeedForce {
		t.Errorf("it may change swarms without a word: %v", err)
	}

	f := foundFamily(t, "founder", 3, 1)
	survivor.off()
	must.Do(Join(t.Context(), survivor.dir, survivor.config(), f.invitation()))
	wantReason(t, survivor.on().status().Reasons, api.ReasonOldSwarmData)
	f.join("laptop").backUp(newFolder(t, "docs", 2, "a b c d"))
	spare := f.addHost()
	f.hosts[0].off()
	must.Get(survivor.Checker.Check(t.Context(), api.CheckRequest{Repair: true}, survivor.report))
	if got, all := len(spare.hostedFiles()), len(survivor.hostedFiles()); got == 0 || got != all-leftovers {
		t.Errorf("the new host has %d chunks, of %d and %d leftovers", got, all-leftovers, leftovers)
	}
}

func TestRepairSaysWhenAHostRefusesCopies(t *testing.T) {
	f := newFamily(t, 2, 1)
	m := f.join("laptop")
	m.backUp(newFolder(t, "docs", 1, "a b"))
	id := m.keys.ID()
	m.off()
	must.Do(os.WriteFile(f.addHost().dir.Path("catalogs", id.String()), nil, 0o600)) // It cannot store the owner's catalog.
	host := f.hosts[0]
	if result := must.Get(host.Checker.Check(t.Context(), api.CheckRequest{Repair: true}, host.report)); result.UnrepairedChunks != int64(len(host.hostedFiles())) {
		t.Errorf("%d are said to be unrepaired", result.UnrepairedChunks)
	}
	wantReason(t, host.told, api.ReasonUnrepaired, "host-2")
}

func TestARecordThatAHostHasLostIsSentAgainOrToldOf(t *testing.T) {
	f := newFamily(t, 1, 1)
	m, host := f.join("laptop"), f.hosts[0]
	m.backUp(newFolder(t, "photos", 1, "a"))
	m.backUp(newFolder(t, "docs", 2, "a"))
	first := must.Get(filepath.Glob(host.dir.Path("catalogs", m.keys.ID().String(), "00000001-*")))[0]
	must.Do(os.WriteFile(first, []byte("rot"), 0o600))
	m.wantVerdict(api.Safe)
	recovered := f.recover("new", m, host)
	if got := recovered.snapshots(); len(got) != 2 {
		t.Errorf("Safe, and a recovery finds %d of 2 snapshots", len(got))
	}
	recovered.off()

	must.Do(os.WriteFile(first, []byte("rot"), 0o600))
	f.heal()
	second := f.recover("newer", m, host)
	second.snapshots()
	wantReason(t, second.told, api.ReasonCatalogDamaged, "laptop")
}

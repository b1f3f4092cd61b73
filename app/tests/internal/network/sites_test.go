//go:build netns

package network

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// newUsualHome has the private addresses that most homes have.
func newUsualHome(internet *segment) home {
	h := newHome(internet, keepsPorts)
	h.subnet, h.gateway = "192.168.1", "192.168.1.1"
	h.sh("ip -4 address flush dev bridge0; ip address add %s/24 dev bridge0", h.gateway)
	return h
}

func (m *machine) siteOf(other *machine) api.Text {
	members := processes.Call(m.Machine, api.ListMembers)
	return members[slices.IndexFunc(members, func(member api.Member) bool { return string(member.Name) == other.name })].Site
}

func hasReason(s api.Status, code api.ReasonCode) bool {
	return slices.ContainsFunc(s.Reasons, func(r api.Reason) bool { return r.Code == code })
}

func wantAllOn(t *testing.T, friend, owner *machine) {
	t.Helper()
	held := friend.Chunks("public")
	if lacking := slices.DeleteFunc(slices.Collect(maps.Keys(owner.Chunks("private"))), func(chunk string) bool { return held[chunk] > 0 }); len(lacking) > 0 {
		t.Fatalf("%s lacks %d chunks", friend.name, len(lacking))
	}
}

func TestAHomeBurnsWithNoSiteNamed(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there := newUsualHome(internet), newUsualHome(internet)
	nas := here.machine("nas").init().serve()
	here.forward(5484, nas)
	nas.Run("config", "set", "announce", here.publicIP)
	invitation := nas.Invite()
	atHome := []*machine{nas}
	for i := range 3 {
		atHome = append(atHome, here.machine(fmt.Sprint("desktop", i)).join(invitation).serve())
	}
	friend := there.machine("friend") // It has the same address as the NAS.
	if guess := friend.Join(invitation, "--public", "20MB").SiteGuess; guess == nil || guess.Count != 4 || len(guess.Names) > 0 {
		t.Errorf("join guessed %+v", guess)
	}
	friend.serve()
	laptop := here.machine("laptop").join(invitation, "--public", "0").serve()
	laptop.await(append(atHome, friend)...)
	photos := randomFiles(t, 40, 70_000)
	laptop.Backup(photos)
	wantAllOn(t, friend, laptop)
	before := laptop.Status()
	if !before.Copies.OffSite || before.Site != "near nas" {
		t.Fatalf("at %q: %s %s", before.Site, before.Summary, before.Advice)
	}

	// The laptop visits the friend, and backs up there.
	laptop.moveTo(there.segment)
	rig.Eventually(t, "the laptop is on the friend's network", func() bool { return laptop.contact(friend).Route == api.RouteLocal })
	laptop.await(atHome...)
	laptop.Backup(photos)
	friend.Run("repair") // Each has now looked where the other is.
	if now := laptop.Status(); now.Site != before.Site || !now.Copies.OffSite || friend.siteOf(friend) == friend.siteOf(laptop) {
		t.Fatalf("after a visit, at %q: %s %s", now.Site, now.Summary, now.Advice)
	}

	nas.Run("config", "set", "copies", "1")
	if elected := result[api.Election](nas, "elect"); elected.PrunedCopies == 0 {
		t.Errorf("the election: %+v", elected)
	}
	wantAllOn(t, friend, laptop)
	processes.Destroy(append(atHome, laptop)...)
	there.machine("new").recover(laptop).restores(photos)
}

// A VPN puts both homes on one subnet, and hides their public addresses. Kith can then promise
// nothing, but still keeps a copy in what may be another home.
func TestAVPNDoesNotMakeOneSiteOfTwoHomes(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there, vpn := newUsualHome(internet), newUsualHome(internet), newSegment(newBox(t), "10.8.0")
	onVPN := func(m *machine) *machine {
		vpn.sh("ip link add %[1]s type veth peer name vpn0 netns %[1]s; ip link set %[1]s master bridge0 up", m.box.name)
		m.sh("ip address add %s.%d/24 dev vpn0; ip link set vpn0 up", vpn.subnet, vpn.next)
		vpn.next++
		rig.Eventually(t, "the tunnel is up", func() bool { return strings.Contains(m.sh("ip link show vpn0"), "state UP") })
		return m
	}
	nas := onVPN(here.machine("nas")).init("--copies", "2").serve()
	invitation := nas.Invite()
	desktop := onVPN(here.machine("desktop")).join(invitation).serve()
	laptop := onVPN(here.machine("laptop")).join(invitation, "--public", "0").serve()
	friend := onVPN(there.machine("friend")).join(invitation, "--public", "20MB").serve()
	laptop.await(nas, desktop, friend)
	rig.Eventually(t, "the machines at home have found each other", func() bool {
		own := laptop.siteOf(laptop)
		return own != "" && laptop.siteOf(nas) == own && laptop.siteOf(desktop) == own
	})
	laptop.Backup(randomFiles(t, 20, 70_000))
	wantAllOn(t, friend, laptop)
	if s := laptop.Status(); s.Copies.OffSite || !hasReason(s, api.ReasonSitesUnknown) {
		t.Fatalf("with no evidence: %s %s", s.Summary, s.Advice)
	}

	friend.Run("config", "set", "site", "friend")
	nas.Run("config", "set", "site", "home")
	rig.Eventually(t, "a name in each home settles it", func() bool {
		s := processes.Call(laptop.Machine, api.GetStatus)
		return s.Site == "home" && s.Safe && s.Copies.OffSite
	})
}

// A machine takes the first network that it sees for its home, and needs two days to learn better.
func TestAHostThatJoinedOnAVisitIsNoOffSiteCopy(t *testing.T) {
	t.Parallel()
	internet := newInternet(t)
	here, there := newHome(internet, keepsPorts), newHome(internet, keepsPorts)
	nas := here.machine("nas").init("--copies", "2", "--site", "home").serve()
	here.forward(5484, nas)
	nas.Run("config", "set", "announce", here.publicIP)
	invitation := nas.Invite()
	laptop := here.machine("laptop").join(invitation, "--public", "0")
	friend := there.machine("friend").join(invitation, "--site", "friend", "--public", "20MB").serve()
	visitor := there.machine("visitor").join(invitation, "--public", "1TB").serve()
	rig.Eventually(t, "it is taken to live with the friend", func() bool { return nas.siteOf(visitor) == "friend" })
	processes.Stop(visitor)
	processes.Stop(friend)
	visitor.moveTo(here.segment)
	visitor.serve()

	photos := randomFiles(t, 10, 70_000)
	if backup := processes.Ask[api.BackupResult](laptop.Machine, 4, "backup", photos); backup.Reasons[0].Code != api.ReasonNotOffSite {
		t.Fatalf("with every copy in one house: %s", backup.Summary)
	}
	laptop.serve()
	friend.serve()
	rig.Eventually(t, "the laptop is safe", func() bool { return processes.Call(laptop.Machine, api.GetStatus).Safe })
	nas.Run("elect")
	wantAllOn(t, friend, laptop)
}

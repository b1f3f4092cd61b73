package device

import (
	"testing"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/crypto"
	"kith/internal/must"
)

func TestARemovalSaysWhatItCostsAndWhom(t *testing.T) {
	f := newFamily(t, 2, 3)
	admin, request := f.hosts[0], api.MemberRequest{Member: "host-2"}
	f.join("laptop").backUp(newFolder(t, "docs", 1, "a b c d e f g h i j k l m n o p q r s t"))
	planned := must.Get(admin.Membership.PlanRemoval(t.Context(), request, admin.report))
	if planned.Members[0].Standing != "active" {
		t.Fatalf("planning it has left the member %s", planned.Members[0].Standing)
	}
	for _, result := range []api.MemberResult{planned, must.Get(admin.remove(request))} {
		wantReason(t, result.Costs, api.ReasonCostOwner, "host-2")
		wantReason(t, result.Costs, api.ReasonCostCopies, "laptop")
	}
}

func TestTheOwnerOfARetiredDeviceCanBeRemoved(t *testing.T) {
	f := newFamily(t, 1, 1)
	admin, id := f.hosts[0], api.Text(f.join("laptop").keys.ID().String())
	wantReason(t, must.Get(admin.remove(api.MemberRequest{Member: id})).Costs, api.ReasonCostDevice, "laptop")
	if _, err := admin.remove(api.MemberRequest{Member: id}); err == nil || cause.Of(err).Code != api.ReasonAlreadyRetired {
		t.Errorf("retiring it again: %v", err)
	}
	if got := must.Get(admin.remove(api.MemberRequest{Member: id, WholeOwner: true})).Members[0].Standing; got != "removed" {
		t.Errorf("it is %s", got)
	}
}

func TestAnotherOwnersLastCopyNeedsForce(t *testing.T) {
	for name, c := range map[string]struct {
		copies int
		// before happens to the admin's host before the backup.
		before func(admin *machine)
		want   api.ReasonCode
	}{
		"one copy of each":            {1, func(*machine) {}, api.ReasonCostMaybeLastCopy},
		"the other host was off":      {2, (*machine).off, api.ReasonCostMaybeLastCopy},
		"the other host was full":     {2, func(m *machine) { m.set("public", "1 B") }, api.ReasonCostMaybeLastCopy},
		"the other host has them all": {2, func(*machine) {}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFamily(t, c.copies, 2)
			admin, target, m := f.hosts[0], f.hosts[1], f.join("laptop")
			request := api.MemberRequest{Member: api.Text(target.keys.ID().String())}
			c.before(admin)
			m.backUp(newFolder(t, "docs", 1, "a b"))
			m.off()
			target.off()
			_, err := admin.on().remove(request)
			if c.want == "" {
				must.Do(err)
				return
			}
			if api.CodeOf(err) != api.NeedForce {
				t.Fatalf("it went ahead: %v", err)
			}
			wantReason(t, []api.Reason{*cause.Of(err).Cause}, c.want, "laptop")
			request.Force = true
			wantReason(t, must.Get(admin.remove(request)).Costs, c.want, "laptop")
		})
	}
}

func TestARetiredHostComesBackByRecovering(t *testing.T) {
	f := newFamily(t, 1, 2)
	admin, host := f.hosts[0], f.hosts[1]
	admin.set("public", "0")
	old := f.join("laptop")
	snapshot := old.backUp(newFolder(t, "docs", 1, "a b")).Snapshot
	request := api.MemberRequest{Member: api.Text(host.keys.ID().String())}
	_, err := admin.remove(request)
	if api.CodeOf(err) != api.NeedForce {
		t.Fatalf("with nowhere to copy to, it went ahead: %v", err)
	}
	wantReason(t, []api.Reason{*cause.Of(err).Cause}, api.ReasonCostLastCopy, "laptop")
	request.Force = true
	must.Get(admin.remove(request))

	host.off()
	must.Do(Recover(t.Context(), host.dir, host.config(), must.Get(crypto.ParsePhrase(string(host.phrase))), admin.Node.Addresses()[:1]))
	host.on()
	if !f.recover("new", old, admin).restores(snapshot) {
		t.Error("what it hosted does not come back")
	}
}

func TestAnOwnerWhoWasLetBackInCanBeRemovedAgain(t *testing.T) {
	f := newFamily(t, 1, 1)
	admin := f.hosts[0]
	request := api.MemberRequest{Member: "laptop", Phrase: admin.phrase}
	f.join("laptop")
	for range 2 {
		if got := must.Get(admin.remove(request)).Members[0].Standing; got != "removed" {
			t.Fatalf("it is %s", got)
		}
		must.Get(admin.Membership.Reinstate(t.Context(), request, admin.report))
	}
}

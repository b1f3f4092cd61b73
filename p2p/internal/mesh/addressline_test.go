package mesh

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"kith/crypto"
	"kith/internal/must"
)

func TestAnyMembersAddressLineLeadsToTheSwarm(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 3)
	admin, friend, lost := swarm[0], swarm[1], swarm[2]
	must.Do(lost.Close())
	line := must.Get(friend.AddressLine())
	if line.Members[0] != friend.Self() || !slices.Contains(line.Members, admin.Self()) {
		t.Fatalf("it names %v", line.Members)
	}
	wantError(t, Join(t.Context(), newcomer(t).Config, line.Text), "admits nobody")
	wantError(t, Recover(t.Context(), newcomer(t).Config, []string{line.Text}), "no member with this recovery phrase")
	wantError(t, Recover(t.Context(), newcomer(t).Config, []string{line.Text[:40]}), "the address is cut off")
	later := strings.Replace(line.Text, "kith1", "kith2", 1)
	if err := Recover(t.Context(), newcomer(t).Config, []string{later}); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Errorf("a later format gave %v", err)
	}

	must.Do(friend.Close()) // The others that it names will do.
	d := newDevice(t, lost.owner)
	must.Do(Recover(t.Context(), d.Config, []string{"“" + strings.ToUpper(line.Text) + "”"}))
	if d.open(t).Secret() != admin.Secret() {
		t.Error("it led to another swarm")
	}
}

func TestLastingAddressesAreThoseThatWorkFromOtherHomes(t *testing.T) {
	t.Parallel()
	d := founder(t).startQuietly(t)
	must.Do(d.SetAnnounce([]string{"192.168.1.20:5484", "nas.example.org:7000"}))
	if got := d.LastingAddresses(d.Self()); !slices.Equal(got, []string{"nas.example.org:7000"}) {
		t.Errorf("got %q", got)
	}
}

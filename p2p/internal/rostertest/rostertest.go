// Package rostertest makes rosters for tests, with no network.
package rostertest

import (
	"cmp"
	"testing"

	"kith/crypto"
	"kith/p2p/internal/roster"
)

// A Host is a device of the owner with that number, counted from the founder's 0.
type Host struct {
	Owner   int
	Offered int64
	Serves  bool
	Site    string // The hosts that have none are all at one site.
}

func (h Host) whereabouts() roster.Whereabouts {
	return roster.Whereabouts{Name: cmp.Or(h.Site, "home")}
}

// New returns a roster of the hosts, their devices in the same order, and the owners.
func New(t testing.TB, copies int, hosts ...Host) (*roster.Roster, []crypto.DeviceID, []crypto.Owner) {
	t.Helper()
	r, devices, owners := WithKeys(t, copies, hosts...)
	ids := make([]crypto.DeviceID, len(devices))
	for i, device := range devices {
		ids[i] = device.ID()
	}
	return r, ids, owners
}

// WithKeys is New for a test in which the devices sign.
func WithKeys(t testing.TB, copies int, hosts ...Host) (*roster.Roster, []*crypto.Device, []crypto.Owner) {
	t.Helper()
	owners := []crypto.Owner{crypto.NewPhrase().Owner()}
	first := owners[0].NewDevice()
	var swarm roster.ID
	var encoded [][]byte
	add := func(e *roster.Entry, err error) {
		if err != nil {
			t.Fatal(err)
		}
		swarm = e.Swarm
		encoded = append(encoded, e.Bytes())
	}
	invitation := crypto.NewSigningKey(crypto.NewSecret())
	add(roster.Sign(first.SigningKey, swarm, roster.Statement{Genesis: &roster.Genesis{Founder: owners[0].ID(), Copies: copies}}))
	add(roster.Enrolment(first, swarm))
	add(roster.Sign(first.SigningKey, swarm, roster.Statement{Invite: &roster.Invite{Key: invitation.Public()}}))
	var devices []*crypto.Device
	for _, host := range hosts {
		for len(owners) <= host.Owner {
			owners = append(owners, crypto.NewPhrase().Owner())
			add(roster.Sign(first.SigningKey, swarm, roster.Statement{Admit: new(roster.NewAdmit(invitation, owners[len(owners)-1].ID()))}))
		}
		device := owners[host.Owner].NewDevice()
		add(roster.Enrolment(device, swarm))
		add(roster.Sign(device.SigningKey, swarm, roster.Statement{Presence: &roster.Presence{Offered: host.Offered, Serves: host.Serves, Whereabouts: host.whereabouts()}}))
		devices = append(devices, device)
	}
	r, err := roster.Load(encoded, true)
	if err != nil {
		t.Fatal(err)
	}
	return r, devices, owners
}

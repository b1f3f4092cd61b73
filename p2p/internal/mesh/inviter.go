package mesh

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/roster"
)

// An inviter makes invitations.
type inviter struct {
	members *membership
	conns   *connections
	gossip  *gossip
	links   *links

	introducers introduce.Choice
}

// invite puts a new invitation in the roster. Its text names this device, and other
// members only once they have that roster.
func (i inviter) invite(ctx context.Context, uses int, expires time.Time) (string, error) {
	inv := invitation{Introducers: i.introducers.Texts()}
	_, _ = rand.Read(inv.Seed[:]) // It never fails.
	key := inv.key().Public()
	statement := roster.Statement{Invite: &roster.Invite{Key: key, Uses: uses, Expires: expires.Add(time.Second - 1).Unix()}}
	err := i.members.add(i.members.device.SigningKey, statement, func(r *roster.Roster) error {
		if _, _, ok := r.Invitation(key); !ok {
			return fault.New(fault.NotAdmin, "only an admin can invite: ask the swarm's founder for an invitation, or to run `kith member promote` for you")
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	i.links.refresh(ctx)
	inv.Contacts = []contact{i.contactFor(i.members.self())}
	for _, device := range i.possibleContacts() {
		if len(inv.Contacts) < maxContacts && i.gossip.sync(ctx, device) == nil {
			inv.Contacts = append(inv.Contacts, i.contactFor(device))
		}
	}
	return inv.text()
}

// possibleContacts lists the online members that could admit a newcomer. A stranger may
// not use a relay, so those that can be reached from other homes come first.
func (i inviter) possibleContacts() []crypto.DeviceID {
	r := i.members.roster()
	self, _ := r.Member(i.members.self())
	var devices []crypto.DeviceID
	for _, device := range slices.Concat(i.members.relaysOf(self), r.Devices(seemsReachable), r.Devices(roster.Member.Hosts)) {
		if i.conns.online(device) && !slices.Contains(devices, device) {
			devices = append(devices, device)
		}
	}
	return devices
}

// contactFor keeps an invitation short by giving QUIC only where there is no TCP.
func (i inviter) contactFor(device crypto.DeviceID) contact {
	member, _ := i.members.roster().Member(device)
	c := contact{Device: device}
	if i.introducers.On() {
		c.Key = introduce.DeviceKey(i.members.secret(), device)
	}
	addrs := directAddresses(member)
	for _, addr := range addrs {
		if len(c.Addresses) < addressesPerContact && !address.HasTCPTwin(addr, addrs) {
			c.Addresses = append(c.Addresses, addr.Bytes())
		}
	}
	return c
}

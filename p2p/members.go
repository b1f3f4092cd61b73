package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/heal"
	"kith/p2p/internal/roster"
)

// A Standing says whether a device is still part of its swarm.
type Standing = roster.Standing

// The standings.
const (
	Active  = roster.Active
	Left    = roster.Left
	Retired = roster.Retired
	Removed = roster.Removed // Its owner was removed.
)

// Limits on what a device may tell the swarm.
const (
	MaxCopies = roster.MaxCopies
	MaxName   = roster.MaxName
)

// A Member is a device that is, or was, in the swarm.
type Member struct {
	Device crypto.DeviceID
	Owner  crypto.OwnerID
	// Name is the member's own text, and may hold anything.
	Name     string
	Standing Standing
	Admin    bool
	Online   bool
	Offered  int64 // Bytes of public space.
}

// Members lists the devices by name.
func (n *Node) Members() []Member {
	var members []Member
	for _, m := range n.mesh.Roster().Members() {
		online := m.Device == n.mesh.Self() || n.mesh.Online(m.Device)
		members = append(members, Member{m.Device, m.Owner, m.Name, m.Standing, m.Admin, online, m.Offered})
	}
	return members
}

// Alone reports whether the swarm has no other device.
func (n *Node) Alone() bool {
	return !slices.ContainsFunc(n.mesh.Roster().Active(), func(d crypto.DeviceID) bool { return d != n.mesh.Self() })
}

// Revoked reports whether this device has heard that it was retired or its owner removed.
func (n *Node) Revoked() bool { return n.mesh.Revoked() }

// Copies returns how many copies the swarm keeps of each chunk.
func (n *Node) Copies() int {
	k, _ := n.mesh.Roster().Copies()
	return k
}

// Invite returns a line of text with which that many owners can join until it expires.
func (n *Node) Invite(ctx context.Context, uses int, expires time.Time) (string, error) {
	return n.mesh.Invite(ctx, uses, expires)
}

// publish makes a statement that must have the effect that holds tests for.
func (n *Node) publish(ctx context.Context, key crypto.SigningKey, s roster.Statement, holds func(*roster.Roster) bool, otherwise string) error {
	return n.mesh.Publish(ctx, key, s, func(r *roster.Roster) error {
		if !holds(r) {
			return fault.New(fault.NotAdmin, otherwise)
		}
		return nil
	})
}

// SetCopies changes the copies of the whole swarm, if this is an admin's device.
func (n *Node) SetCopies(ctx context.Context, k int) error {
	if k < 1 || k > MaxCopies {
		return fmt.Errorf("copies must be from 1 to %d", MaxCopies)
	}
	n.Refresh(ctx)
	_, sequence := n.mesh.Roster().Copies()
	return n.publish(ctx, n.config.Device.SigningKey, roster.Statement{Setting: &roster.Setting{Sequence: sequence + 1, Copies: k}},
		func(r *roster.Roster) bool {
			_, now := r.Copies()
			return now > sequence
		}, "only an admin can change copies: ask the swarm's founder")
}

func anyDevice(r *roster.Roster, match func(roster.Member) bool) bool {
	return len(r.Devices(match)) > 0
}

// Promote makes another owner an admin.
func (n *Node) Promote(ctx context.Context, by crypto.Owner, owner crypto.OwnerID) error {
	return n.publish(ctx, by.SigningKey, roster.Statement{Promote: &owner}, func(r *roster.Roster) bool {
		return anyDevice(r, func(m roster.Member) bool { return m.Owner == owner && m.Admin })
	}, "only an admin can promote a member: ask the swarm's founder")
}

// A Revocation is the removal of an owner or the retirement of a device, signed
// but not yet in force.
type Revocation struct {
	n         *Node
	by        crypto.Owner
	statement func() roster.Statement
	targets   func(roster.Member) bool
}

const mayNotRevoke = "you may retire your own devices; an admin may remove a member who is not an admin; the founder may remove anyone else"

// Remove prepares to remove an owner with all their devices.
func (n *Node) Remove(by crypto.Owner, owner crypto.OwnerID) (*Revocation, error) {
	return Revocation{n, by, func() roster.Statement {
		return roster.Statement{Remove: n.mesh.Roster().Revocation(crypto.PublicKey(owner))}
	}, func(m roster.Member) bool { return m.Owner == owner }}.checked()
}

// Retire prepares to retire one device. Its claims stay.
func (n *Node) Retire(by crypto.Owner, device crypto.DeviceID) (*Revocation, error) {
	return Revocation{n, by, func() roster.Statement {
		return roster.Statement{Retire: n.mesh.Roster().Revocation(crypto.PublicKey(device))}
	}, func(m roster.Member) bool { return m.Device == device }}.checked()
}

func (v Revocation) holds(r *roster.Roster) bool {
	return !anyDevice(r, func(m roster.Member) bool { return v.targets(m) && r.Admits(m.Device) })
}

func (v Revocation) checked() (*Revocation, error) {
	r := v.n.mesh.Roster()
	if self, _ := r.Member(v.n.mesh.Self()); v.targets(self) {
		return nil, fault.New(fault.RemovesSelf, "that would cut off this device: do it from another one, or use `kith leave`")
	}
	entry, err := roster.Sign(v.by.SigningKey, r.Swarm(), v.statement())
	if err == nil {
		r, err = r.With(entry)
	}
	if err == nil && !v.holds(r) {
		err = fault.New(fault.MayNotRemove, mayNotRevoke)
	}
	return &v, err
}

// Rescued is what came of copying off hosts that are about to be cut off.
type Rescued = heal.Rescued

// Rescue copies to other hosts what only the targets hold. It also returns the
// targets that host but did not answer.
func (v *Revocation) Rescue(ctx context.Context) (Rescued, []crypto.DeviceID, error) {
	r := v.n.mesh.Roster()
	rescue, err := v.n.healer.Rescue(ctx, r.Devices(func(m roster.Member) bool { return v.targets(m) && m.Standing == Active }), false)
	silent := slices.DeleteFunc(rescue.Silent, func(d crypto.DeviceID) bool {
		m, _ := r.Member(d)
		return !roster.MayHold(m)
	})
	return Rescued{Copied: rescue.Copied, Stranded: rescue.Stranded}, silent, err
}

// RescueOwn copies to other hosts what only this device's public space holds.
func (n *Node) RescueOwn(ctx context.Context) (Rescued, error) {
	rescue, err := n.healer.Rescue(ctx, []crypto.DeviceID{n.mesh.Self()}, false)
	if err == nil && len(rescue.Silent) > 0 {
		err = errors.New("the public space cannot be read")
	}
	return Rescued{Copied: rescue.Copied, Stranded: rescue.Stranded}, err
}

// Publish puts the revocation in force.
func (v *Revocation) Publish(ctx context.Context) error {
	v.n.Refresh(ctx) // So that it keeps all that the targets have signed so far.
	return v.n.publish(ctx, v.by.SigningKey, v.statement(), v.holds, mayNotRevoke)
}

// Reinstate undoes the removal of an owner.
func (n *Node) Reinstate(ctx context.Context, by crypto.Owner, owner crypto.OwnerID) error {
	for _, removal := range n.mesh.Roster().Removals(owner) {
		err := n.publish(ctx, by.SigningKey, roster.Statement{Reinstate: &removal},
			func(r *roster.Roster) bool { return !slices.Contains(r.Removals(owner), removal) },
			"only an admin can undo a removal, and only the founder one of the founder's")
		if err != nil {
			return err
		}
	}
	return nil
}

// Leave tells the swarm that this device has left, and reports whether any member heard.
func (n *Node) Leave(ctx context.Context) (heard bool, err error) {
	n.Refresh(ctx)
	if len(n.mesh.Neighbours()) == 0 {
		return false, nil
	}
	n.mu.Lock()
	n.profile.Left = true
	err = n.mesh.SetProfile(n.profile)
	n.mu.Unlock()
	n.Refresh(ctx)
	return true, err
}

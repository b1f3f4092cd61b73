package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/fault"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/wire"
)

// A connector reaches members at addresses that the user has typed.
type connector struct {
	host    *node
	members *membership
	conns   *connections
	gossip  *gossip
	links   *links
}

var (
	errNotAMember = fault.New(fault.NotAMember, "that address leads to no other member of this swarm, as far as this device knows: "+
		"use the line that `kith address` prints on a member's machine. If that member joined lately, run `kith connect` there, with this device's line")
	errOwnAddress = fault.New(fault.NotAMember, "that address leads to this device itself: use the line that `kith address` prints on the other machine")
)

// connect returns the members that answered. One is enough: its roster has news of the others.
func (c connector) connect(ctx context.Context, text string) ([]crypto.DeviceID, error) {
	l, err := parseLeads(text)
	if err != nil {
		return nil, err
	}
	c.links.forgetFailures()
	devices := make([]crypto.DeviceID, len(l.peers))
	errs := make([]error, len(l.peers))
	var tries sync.WaitGroup
	for i, target := range l.peers {
		tries.Go(func() { devices[i], errs[i] = c.connectTo(ctx, target) })
	}
	tries.Wait()
	var answered []crypto.DeviceID
	for i, device := range devices {
		if errs[i] == nil {
			answered = append(answered, device)
		}
	}
	if len(answered) == 0 {
		return nil, cmp.Or(ctx.Err(), errs[0]) // The first is the member that made the line.
	}
	c.links.catchUp(ctx)
	return answered, nil
}

func (c connector) connectTo(ctx context.Context, target peer.AddrInfo) (crypto.DeviceID, error) {
	given := target.Addrs
	target.Addrs = ma.FilterAddrs(given, c.host.gate.allows)
	// A host of its own finds out who is there, even if the member is connected by another way.
	stranger, err := newStrangerHost(c.host.gate.loopbackOnly)
	if err != nil {
		return crypto.DeviceID{}, err
	}
	defer stranger.Close()
	if target.ID == "" {
		if target.ID = whoIsAt(ctx, stranger, target.Addrs); target.ID == "" {
			return crypto.DeviceID{}, c.noAnswer(given, nil)
		}
	}
	device, _ := deviceOf(target.ID)
	if device == c.members.self() {
		return device, errOwnAddress
	} else if !c.members.admits(target.ID) {
		return device, errNotAMember
	}
	dial, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	var found ma.Multiaddr
	if dialDirect(dial, stranger, target) == nil {
		if conn := stranger.directConn(target.ID); conn != nil {
			found = asGiven(conn.RemoteMultiaddr(), target.Addrs)
			c.members.state.setTyped(device, found)
			c.conns.forgetSilences()
		}
	}
	err = c.gossip.sync(ctx, device)
	if found != nil && errors.Is(err, wire.ErrOffline) { // It may have shared a dial that began before the address was known.
		c.conns.forgetSilences()
		err = c.gossip.sync(ctx, device)
	}
	if errors.Is(err, wire.ErrOffline) {
		return device, c.noAnswer(given, c.conns.absences.of(device).meetErr)
	} else if err != nil {
		return device, err
	}
	if member, _ := c.members.roster().Member(device); ma.Contains(directAddresses(member), found) {
		c.members.state.setTyped(device, nil) // The roster has it now, and will also hear when it changes.
	}
	return device, c.members.state.save()
}

// asGiven returns the address that led to a connection. A name is kept as such, since it outlasts the IP address.
func asGiven(remote ma.Multiaddr, given []ma.Multiaddr) ma.Multiaddr {
	isName := func(addr ma.Multiaddr) bool { return !address.IP(addr).IsValid() }
	if i := slices.IndexFunc(given, isName); i >= 0 && !ma.Contains(given, remote) {
		return given[i]
	}
	return remote
}

func (c connector) noAnswer(addrs []ma.Multiaddr, meetErr error) error {
	if errors.Is(meetErr, introduce.ErrNoPunch) {
		return meetFailure(meetErr, "")
	}
	hint := "check that `kith serve` is running there, that the address is its present one, and that no firewall is in the way. `kith doctor` says more"
	if c.host.gate.loopbackOnly {
		hint += " (this device listens only on loopback, so it dials only loopback)"
	}
	return fault.Mark(fault.NoAnswer, fmt.Errorf("no member answered at %s: %s", strings.Join(address.Strings(addrs), " "), hint))
}

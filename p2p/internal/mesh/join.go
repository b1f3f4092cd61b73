package mesh

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/fault"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
)

const (
	// findTries is how often the local network is asked for a member.
	findTries = 4
	// enterTimeout lets the largest roster through a slow link.
	enterTimeout = 10 * time.Minute
)

// Join enters the swarm that an invitation is for, in place of any that the
// device was in. If it fails, nothing has changed.
func Join(ctx context.Context, c Config, text string) error {
	if err := CheckInvitation(text); err != nil {
		return err
	}
	inv, _ := parseInvitation(text) // It has just been checked.
	admit := roster.NewAdmit(inv.key(), c.Device.Certificate().Owner)
	return enter(ctx, c, inv.leads(), &admit)
}

// CheckInvitation returns the error that Join would for text that is not a whole invitation.
func CheckInvitation(text string) error {
	inv, err := parseInvitation(text)
	if err == nil && !inv.admits() {
		return errOnlyAnAddress
	}
	return err
}

// Recover enters a swarm that the device's owner is in, by way of any member.
// Each peer is a multiaddr, a host with or without its port, an address line or an invitation.
// With none, it asks the devices on the local network. It also asks any introducers.
func Recover(ctx context.Context, c Config, peers []string) error {
	all := leads{keys: []introduce.Key{introduce.OwnerKey(c.Device.Certificate().Owner)}}
	for _, text := range peers {
		l, err := parseLeads(text)
		if err != nil {
			return err
		}
		all.peers = append(all.peers, l.peers...)
		all.keys = append(all.keys, l.keys...)
	}
	if len(peers) > 0 {
		return enter(ctx, c, all, nil)
	}
	listenOn, err := address.ParseListen(c.Listen)
	if err != nil {
		return err
	}
	loopbackOnly := address.OnlyLoopback(listenOn)
	for try := 0; try < findTries && !loopbackOnly && len(all.peers) == 0 && ctx.Err() == nil; try++ {
		for _, found := range findOnce(ctx, address.Local()) {
			all.peers = append(all.peers, peer.AddrInfo{Addrs: found.Addresses})
		}
	}
	const givePeer = "give --peer the line that `kith address` prints on any member's machine"
	switch {
	case len(all.peers) > 0 || c.Introducers.On() || ctx.Err() != nil:
		return enter(ctx, c, all, nil)
	case loopbackOnly:
		return fault.New(fault.NoMemberNearby, "no member to ask, as a device that listens only on loopback does not search the local network: "+givePeer)
	}
	return fault.New(fault.NoMemberNearby, "no member answered on the local network: start `kith serve` on one, or "+givePeer+". "+
		offerToRecover+". "+swarm.WhatIntroducersLearn)
}

// How a newcomer turns introducers on.
const (
	offerToJoin = "Or, with no change to any router, use introducers: the member runs `kith config set introducers public`, " +
		"and sends a new invitation"
	offerToRecover = "If a member has introducers on, the phrase alone finds it: add `--introducers public`, or the addresses that it uses"
)

func (i invitation) leads() leads {
	var l leads
	for _, c := range i.Contacts {
		target := peer.AddrInfo{ID: peerOf(c.Device)}
		for _, encoded := range c.Addresses[:min(len(c.Addresses), roster.MaxAddresses)] {
			if addr, err := ma.NewMultiaddrBytes(encoded); err == nil && address.IsDirect(addr) {
				target.Addrs = append(target.Addrs, addr)
			}
		}
		l.peers = append(l.peers, target)
		if c.Key != (introduce.Key{}) {
			l.keys = append(l.keys, c.Key)
		}
	}
	return l
}

// enter follows all the leads, and asks each member as it answers. A refusal that any
// member would repeat ends it.
func enter(ctx context.Context, c Config, l leads, admit *roster.Admit) error {
	searching, stop := context.WithCancel(ctx)
	defer stop()
	s, err := startSearch(searching, c, l)
	if err != nil {
		return err
	}
	defer func() {
		stop()
		s.close()
	}()
	var failure error
	for id := range s.answered {
		entered, err := fetchSwarm(ctx, c, s.host, id, admit)
		if err == nil {
			return entered.save()
		}
		failure = err
		if errors.Is(err, refusedUsed) || errors.Is(err, refusedExpired) {
			return err
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case failure != nil && !errors.Is(s.meetErr, introduce.ErrNoPunch): // A stranger nearby says less than a member that is on.
		return failure
	case admit != nil:
		return s.failure(l, offerToJoin)
	}
	return s.failure(l, offerToRecover)
}

// dialAny returns who answered, or "". It learns a missing ID from the handshake.
// That trusts the network with little: the swarm that comes back must already list
// the device's owner.
func dialAny(ctx context.Context, h host.Host, target peer.AddrInfo) peer.ID {
	ctx, cancel := context.WithTimeout(ctx, 2*dialTimeout)
	defer cancel()
	if target.ID == "" {
		target.ID = whoIsAt(ctx, h, target.Addrs)
	}
	if target.ID == "" || dialDirect(ctx, h, target) != nil {
		return ""
	}
	return target.ID
}

// whoIsAt returns "" if nobody answers. A dial to a random ID fails with an error that names the real one.
func whoIsAt(ctx context.Context, h host.Host, addrs []ma.Multiaddr) peer.ID {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	random := peerOf(crypto.DeviceID(crypto.NewSecret()))
	mismatch, _ := errors.AsType[sec.ErrPeerIDMismatch](dialDirect(ctx, h, peer.AddrInfo{ID: random, Addrs: addrs}))
	return mismatch.Actual
}

func fetchSwarm(ctx context.Context, c Config, h host.Host, from peer.ID, admit *roster.Admit) (*state, error) {
	ctx, cancel := context.WithTimeout(ctx, enterTimeout)
	defer cancel()
	s, err := newStream(ctx, h, from, joinProtocol)
	if err != nil {
		return nil, err
	}
	conn := wire.New(ctx, s, new(wire.Throttle), func() {})
	defer conn.Close()
	return askToJoin(conn, c, admit)
}

// askToJoin is a newcomer's side of the join protocol.
func askToJoin(conn *wire.Conn, c Config, admit *roster.Admit) (*state, error) {
	conn.Limit = maxHelloSize
	conn.Patience = helloTimeout
	w, err := wire.Receive[welcome](conn)
	if err != nil {
		return nil, fault.Mark(fault.MemberFailed, fmt.Errorf("the member hung up; it may be busy, so try again: %w", err))
	}
	enrolment, err := roster.Enrolment(c.Device, w.Swarm)
	if err != nil {
		return nil, err
	}
	if err := wire.Send(conn, hello{[][]byte{enrolment.Bytes()}, admit, true}); err != nil {
		return nil, err
	}
	a, err := wire.Receive[answer](conn)
	if err != nil {
		return nil, err
	}
	if a.Refusal != accepted {
		return nil, a.Refusal.withKind()
	}
	var entries [][]byte
	err = receiveEntries(conn, func(part [][]byte) error {
		entries = append(entries, part...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	r, err := roster.Load(entries, false)
	if err != nil {
		return nil, err
	}
	if a.Secret == nil || a.Secret.Commitment() != r.Genesis().Commitment || r.Swarm() != w.Swarm || !r.Admits(c.Device.ID()) {
		return nil, fault.New(fault.MemberFailed, "the member sent a swarm that does not add up: try another member")
	}
	// A recovery must not end in a stranger's swarm, so the roster needs a presence that an
	// earlier device of the owner signed. An enrolment is not enough: whoever answers a
	// recovery is sent one, for a swarm of its own choice.
	vouches := func(m roster.Member) bool { return m.Owner == c.Device.Certificate().Owner && m.Sequence > 0 }
	if admit == nil && len(r.Devices(vouches)) == 0 {
		return nil, refusedStranger.withKind()
	}
	return newState(c.Path, *a.Secret, r), nil
}

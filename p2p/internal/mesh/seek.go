package mesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/internal/fault"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
)

// A newcomer tries the introducers seekTries times, seekGap apart: a daemon may only just have started.
const seekTries, seekGap = 3, time.Second

// leads are what a device has to go on to find a member, when it has no roster or that is out of date.
type leads struct {
	peers []peer.AddrInfo // An ID may be missing.
	keys  []introduce.Key
}

// parseLeads reads a multiaddr, a host with or without its port, an address line or an invitation.
func parseLeads(text string) (leads, error) {
	line, isLine, err := parseAddressLine(text)
	if err != nil || isLine {
		return line.leads(), err
	}
	target, err := address.ParsePeer(text)
	return leads{peers: []peer.AddrInfo{target}}, err
}

// A search follows leads for a newcomer.
type search struct {
	host   *node
	client *introduce.Client // Nil if introducers are off.

	// answered has each peer that is connected. It is closed when every lead has been followed.
	answered chan peer.ID
	work     sync.WaitGroup

	mu      sync.Mutex
	meetErr error // The one that came closest to success.
}

// startSearch needs ctx to end before close.
func startSearch(ctx context.Context, c Config, l leads) (*search, error) {
	listenOn, err := address.ParseListen(c.Listen)
	if err != nil {
		return nil, err
	}
	s := &search{answered: make(chan peer.ID)}
	if s.host, err = newHost(c.Device, gate{address.OnlyLoopback(listenOn), func(crypto.DeviceID) bool { return true }}); err != nil {
		return nil, err
	}
	if c.Introducers.On() && len(l.keys) > 0 {
		if err := s.useIntroducers(c); err != nil {
			return nil, errors.Join(err, s.host.Close())
		}
		for _, key := range l.keys {
			s.work.Go(func() { s.meet(ctx, key) })
		}
	}
	for _, target := range l.peers {
		target.Addrs = ma.FilterAddrs(target.Addrs, s.host.gate.allows)
		s.work.Go(func() { s.found(ctx, dialAny(ctx, s.host, target)) })
	}
	go func() {
		s.work.Wait()
		close(s.answered)
	}()
	return s, nil
}

// useIntroducers opens UDP ports to punch from, on which a member's dial can arrive as well.
func (s *search) useIntroducers(c Config) (err error) {
	ports := []string{"/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1"}
	if s.host.gate.loopbackOnly {
		ports = []string{"/ip4/127.0.0.1/udp/0/quic-v1"}
	}
	if err := s.host.Network().Listen(address.Parse(ports)...); err != nil {
		return err
	}
	addresses := func() []ma.Multiaddr { return address.Local().Expand(s.host.Network().ListenAddresses()) }
	s.client, err = s.host.newIntroducerClient(c.Introducers, c.Device, addresses, slog.New(slog.DiscardHandler))
	return err
}

func (s *search) close() {
	s.work.Wait()
	if s.client != nil {
		_ = s.client.Close()
	}
	_ = s.host.Close()
}

func (s *search) found(ctx context.Context, id peer.ID) {
	if id != "" {
		select {
		case s.answered <- id:
		case <-ctx.Done():
		}
	}
}

func (s *search) meet(ctx context.Context, key introduce.Key) {
	for range seekTries {
		select {
		case <-time.After(seekGap):
		case <-ctx.Done():
			return
		}
		meeting, cancel := context.WithTimeout(ctx, meetTimeout)
		err := s.client.Meet(meeting, key, func(device crypto.DeviceID) { s.found(ctx, peerOf(device)) })
		cancel()
		if err == nil {
			return
		}
		s.mu.Lock()
		if !errors.Is(s.meetErr, introduce.ErrNoPunch) {
			s.meetErr = err
		}
		s.mu.Unlock()
	}
}

// failure says why nobody answered, once answered is closed. offer is how to turn introducers on for this search.
func (s *search) failure(l leads, offer string) error {
	loopback := ""
	if s.host.gate.loopbackOnly {
		loopback = " (this device listens only on loopback, so it dials only loopback)"
	}
	if s.meetErr != nil {
		return meetFailure(s.meetErr, loopback)
	}
	var addrs []ma.Multiaddr
	for _, target := range l.peers {
		addrs = append(addrs, target.Addrs...)
	}
	kind := fault.NoAnswer
	hint := "check that `kith serve` is running there and that no firewall is in the way, then try again"
	remedies := " the swarm needs a member that can be reached from outside. " + Remedies + ". " + offer + ". " + swarm.WhatIntroducersLearn
	networks := address.Local()
	switch {
	case loopback != "":
		hint += loopback
	case slices.ContainsFunc(addrs, address.MayBeOpen):
		hint += ". If it is behind a home router," + remedies
	case slices.ContainsFunc(addrs, func(addr ma.Multiaddr) bool { return networks.Shares(address.IP(addr)) }):
		kind = fault.NoAnswerAtHome
		hint += ". Its address is on this network, so it is most likely off or asleep. If it is in another home," + remedies
	case slices.ContainsFunc(addrs, manet.IsPublicAddr):
		hint += ". Most home routers let nothing in over IPv6, and then" + remedies
	default:
		kind = fault.NoAnswerAtHome
		hint += ". Those addresses work only inside that home: from any other," + remedies
	}
	return fault.Mark(kind, fmt.Errorf("no member answered at %s: %s", strings.Join(address.Strings(addrs), " "), hint))
}

// meetFailure adds the next step to an error of package introduce. note follows its cause.
func meetFailure(err error, note string) error {
	switch {
	case errors.Is(err, introduce.ErrNoPunch):
		return fault.New(fault.NotPunched, "a member is on and answered through an introducer, but a router on the way lets no direct connection through, "+
			"and introducers carry no backups. Trying again may work, or from another network. Otherwise the swarm needs a member that can be reached from outside. "+Remedies)
	case errors.Is(err, introduce.ErrNoIntroducer):
		return fault.New(fault.NoIntroducer, "no member answered, and no introducer did either"+note+": check this machine's internet connection, "+
			"and that the introducers are running")
	}
	return fault.New(fault.NotAdvertised, "no member answered, and the introducers know of none that is on: check that `kith serve` is running on one, "+
		"and that `kith config get introducers` there names the same ones. For a recovery, check that the phrase is yours")
}

package mesh

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/sec"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/internal/redundancy"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/roster"
)

// The gaps between searches for one member through introducers grow from firstMeet to lastMeet.
// They can be long, since a member that comes back searches for the others itself.
const firstMeet, lastMeet = 5 * time.Second, 5 * time.Minute

// absences remembers how each member that is offline failed to answer.
type absences struct {
	mu      sync.Mutex
	members map[crypto.DeviceID]absence
}

type absence struct {
	// wasNear and wasFar say where its last connection came from, if it has had one since this device started.
	wasNear, wasFar  bool
	dialErr, meetErr error
	nextMeet         retry
}

func (a *absences) of(device crypto.DeviceID) absence {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.members[device]
}

func (a *absences) update(device crypto.DeviceID, change func(*absence)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.members == nil {
		a.members = map[crypto.DeviceID]absence{}
	}
	known := a.members[device]
	change(&known)
	a.members[device] = known
}

func (a *absences) noteOnline(device crypto.DeviceID, far bool) {
	a.update(device, func(known *absence) { *known = absence{wasNear: !far, wasFar: far} })
}

func (a *absences) noteDial(device crypto.DeviceID, err error) {
	a.update(device, func(known *absence) { known.dialErr = err })
}

func (a *absences) noteMeet(device crypto.DeviceID, err error) {
	a.update(device, func(known *absence) {
		wait := min(max(2*known.nextMeet.wait, firstMeet), lastMeet)
		if errors.Is(err, introduce.ErrNoIntroducer) { // Nothing was looked up.
			wait = firstMeet
		}
		known.meetErr = err
		known.nextMeet = retry{at: time.Now().Add(wait), wait: wait}
	})
}

// forgetFailures lets every member be sought again now.
func (a *absences) forgetFailures() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for device, known := range a.members {
		a.members[device] = absence{wasNear: known.wasNear, wasFar: known.wasFar}
	}
}

// mayBeNear reports whether a member may be on this machine's LAN. Many homes have the same private
// addresses, so the member's own do not tell. distance is between the two devices' sites.
func (a absence) mayBeNear(distance redundancy.Distance, atHome bool) bool {
	switch {
	case !atHome && distance == redundancy.Together: // This machine has left it behind.
		return false
	case a.wasNear || a.wasFar:
		return a.wasNear
	}
	return !atHome || distance != redundancy.Apart
}

// explain picks the likeliest cause, the surest evidence first.
func (a absence) explain(member roster.Member, networks address.Networks, mayBeNear bool) swarm.Absence {
	if !mayBeNear {
		networks = slices.DeleteFunc(slices.Clone(networks), func(n address.Network) bool { return n.Kind == address.LAN && n.Prefix.Addr().IsPrivate() })
	}
	if errors.Is(a.meetErr, introduce.ErrNoPunch) {
		return swarm.Absence{Cause: swarm.NotPunched}
	}
	isNear := func(addr ma.Multiaddr) bool { return networks.Shares(address.IP(addr)) }
	if failed, ok := errors.AsType[*p2pswarm.DialError](a.dialErr); ok {
		for _, try := range failed.DialErrors {
			ip := address.IP(try.Address)
			_, mismatch := errors.AsType[sec.ErrPeerIDMismatch](try.Cause)
			switch {
			case mismatch && (isNear(try.Address) || manet.IsPublicAddr(try.Address) && !networks.Has(ip)):
				return swarm.Absence{Cause: swarm.Displaced, Address: ip.String()}
			case isNear(try.Address) && errors.Is(try.Cause, errRefused):
				return swarm.Absence{Cause: swarm.NotListening, Address: ip.String()}
			}
		}
	}
	for _, addr := range directAddresses(member) {
		if isNear(addr) {
			return swarm.Absence{Cause: swarm.SilentNearby, Address: address.IP(addr).String()}
		}
	}
	if errors.Is(a.meetErr, introduce.ErrNotFound) {
		return swarm.Absence{Cause: swarm.NotAdvertised}
	}
	return swarm.Absence{}
}

package mesh

import (
	"errors"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/sec"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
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
	// wasFar says that its last connection came from beyond this machine's own networks.
	wasFar           bool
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
	a.update(device, func(known *absence) { *known = absence{wasFar: far} })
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
		a.members[device] = absence{wasFar: known.wasFar}
	}
}

// explain picks the likeliest cause, the surest evidence first.
func (a absence) explain(member roster.Member, networks address.Networks) swarm.Absence {
	if errors.Is(a.meetErr, introduce.ErrNoPunch) {
		return swarm.Absence{Cause: swarm.NotPunched}
	}
	// Many homes have the same private addresses, so those of a member that was elsewhere say nothing.
	isNear := func(addr ma.Multiaddr) bool { return !a.wasFar && networks.Shares(address.IP(addr)) }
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

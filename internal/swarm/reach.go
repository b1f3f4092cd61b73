package swarm

import (
	"context"

	"kith/crypto"
)

// WhatIntroducersLearn goes with every offer to turn introducers on.
const WhatIntroducersLearn = "Introducers are computers outside the swarm, and the public ones are run by strangers. " +
	"They learn a machine's internet address, that it runs kith, when it is on, and which machines it meets. " +
	"They never get files, names or phrases"

// A Newcomer is a device that is about to enter a swarm: a p2p.Identity, and its introducers.
type Newcomer struct {
	Home        string
	Device      *crypto.Device
	Listen      []string
	Introducers []string // As in the setting.
}

// An Entrance is how a device gets into a swarm, beyond the released functions of package p2p.
type Entrance interface {
	// Join and Recover are p2p's, with introducers.
	Join(ctx context.Context, n Newcomer, invitation string) error
	Recover(ctx context.Context, n Newcomer, peers []string) error
	// ParseIntroducers checks the setting, and returns it in its usual spelling. That is nothing for off.
	ParseIntroducers(texts []string) ([]string, error)
	// IntroducersIn returns the introducers that an invitation or an address line carries, if any.
	IntroducersIn(text string) []string
}

// Enter is set by package p2p.
var Enter Entrance

// A Reacher is the part of a Node that finds a way to other members.
type Reacher interface {
	// SetIntroducers puts the setting into effect.
	SetIntroducers(texts []string) error
	// ConnectTo connects to the members that an address leads to, and remembers where they are.
	ConnectTo(ctx context.Context, address string) ([]crypto.DeviceID, error)
	// TestReach finds out now whether a machine in another home could get in.
	TestReach(ctx context.Context) Reach
	// Absence returns what the last try showed of a member that did not answer.
	Absence(member crypto.DeviceID) Absence
}

// A Way is how well a machine in another home can get in. A greater one is better.
type Way uint8

// The ways.
const (
	// NoAddress: there is no address at which it is likely to.
	NoAddress Way = iota
	// Closed: a member in another home has just tried the public addresses, and got no answer.
	Closed
	// Untested: there is a public IPv4 address or a name, and no member in another home to try it.
	Untested
	// Open: a member in another home has just got in.
	Open
)

// Reach is what came of testing the ways into the swarm.
type Reach struct {
	// Self is the way to this device, and Swarm the best way to any member.
	Self, Swarm Way
	// NoNetwork says that this machine is on no network at all, and LoopbackOnly that the device keeps off them.
	NoNetwork, LoopbackOnly bool
	Introducers             Introducers
}

// Introducers is how well those work for a device.
type Introducers struct {
	// Chosen is the setting, or nothing if they are off.
	Chosen []string
	// Connected counts those that answer.
	Connected int
	// Advertised says that others can find this device through them, which takes a daemon.
	Advertised bool
	// PortVaries says that this home's router picks a new port for each destination, which defeats punching.
	// NoUDP says that none of them could be reached over UDP, which punching needs.
	PortVaries, NoUDP bool
}

// An Absence is the likeliest reason why a member did not answer.
type Absence struct {
	Cause AbsenceCause
	// Address is the IP address that Cause is about, if any.
	Address string
}

// An AbsenceCause is a kind of Absence.
type AbsenceCause uint8

// The causes.
const (
	// Unexplained: it may be off, or cut off.
	Unexplained AbsenceCause = iota
	// SilentNearby: nothing answers at its address, which is on this machine's own LAN or VPN.
	SilentNearby
	// NotListening: a machine is on at such an address, but its port is closed.
	NotListening
	// Displaced: another device answers at its address.
	Displaced
	// NotAdvertised: the introducers work, and know of no such device that is on.
	NotAdvertised
	// NotPunched: it answered through an introducer, but the routers let no connection through.
	NotPunched
)

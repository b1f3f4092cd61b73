// Package swarm is what the app asks of a p2p.Node beyond that type's released methods.
//
// Every name that package p2p exports is a promise to other programs, so it gains no
// more. What the app needs besides is declared here, where only kith can see it, and
// package p2p implements it.
package swarm

import (
	"context"
	"fmt"
	"io"

	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
)

// Of returns the rest of a *p2p.Node. Package p2p sets it.
var Of func(node io.Closer) Node

// A Node is safe for concurrent use.
type Node interface {
	Sender

	// Reacher returns the means to find a way to members, and to test it.
	Reacher() Reacher
	// Hosts describes the other members that take this device's chunks, or have some.
	Hosts() ([]Host, error)
	// Availability returns a function that judges entries of the ledger by what is known now.
	Availability() (func(space.Entry) Availability, error)
	// AskForCatalogs gets from the hosts what they have of the owner's catalogs.
	AskForCatalogs(ctx context.Context) Answers
	// Rehearse sets out to recover as a new machine would, without some of the hosts.
	Rehearse(ctx context.Context, without []crypto.DeviceID) (Rehearsal, error)
	// Rescue copies to other hosts what only the leaving ones hold. With dryRun it only counts.
	Rescue(ctx context.Context, leaving []crypto.DeviceID, dryRun bool) (Rescue, error)
	// MayDependOn returns the other devices whose last copy of something could be on the
	// silent hosts, which cannot be asked.
	MayDependOn(ctx context.Context, silent []crypto.DeviceID) []crypto.DeviceID

	// CensusBySite is the node's Census, with the figures for sites.
	CensusBySite() (Census, SiteCensus, error)
	// SetSite publishes the user's name for this device's site. With none, the site is guessed.
	SetSite(name string)
	// Locate finds out now what it can of the sites of the members that are online.
	Locate(ctx context.Context)
	// AtSite returns the active members at the site of that name.
	AtSite(name string) []crypto.DeviceID
	// LostWith returns the hosts that are not known to be outside a member's site.
	LostWith(crypto.DeviceID) []crypto.DeviceID
	// PlaceOf says where a member lives.
	PlaceOf(crypto.DeviceID) Place
	// SetContents must be called before the first pass.
	SetContents(Contents)
	// Shortage returns what did not fit at the other sites in the last pass. It reports false
	// if that pass could not ask any host there.
	Shortage() (Shortage, bool)
	// AddressLine returns a line that leads a recovering owner to the swarm.
	AddressLine() (AddressLine, error)
	// LastingAddresses returns, as HOST:PORT, those of a member's addresses that work from other homes.
	LastingAddresses(member crypto.DeviceID) []string
}

// An AddressLine is one line of text that says where some members can be reached.
type AddressLine struct {
	Text string
	// Members are those that it names, this device first.
	Members []crypto.DeviceID
}

// A Host is what a device knows of one of its hosts.
type Host struct {
	Device crypto.DeviceID
	// Expected says that it is one of the hosts that should have copies.
	Expected bool
	// MayHold says that it offers space, or says that it still has chunks.
	MayHold bool
	// Met says that it has answered this device at some time.
	Met   bool
	Doubt Doubt
}

// A Doubt is why a host's copies do not count until it has proved them.
type Doubt uint8

// The doubts.
const (
	NoDoubt   Doubt = iota
	LostCopy        // It failed a proof, or lacks a copy that it had confirmed.
	Unmounted       // It said that its disk is not mounted.
)

// Availability says where a chunk can be had. Each flag is one way.
type Availability uint8

// The ways, of which the first four go by ever less certain word.
const (
	// FromOnline: on another machine that counts, and is on now.
	FromOnline Availability = 1 << iota
	// FromTrusted: on another machine that counts, although it may be away within its grace period.
	FromTrusted
	// FromAnyHolder: on another member that once confirmed it, however long ago.
	FromAnyHolder
	// FromSomewhere: on this machine, or on any holder.
	FromSomewhere
	// WithAllCopies: on as many hosts that count as the swarm asks for.
	WithAllCopies
	// FromOtherSite: on a host that counts, and is as far from this device's site as any.
	FromOtherSite
	// FromAnyOtherSite: on such a host that once confirmed it, however long ago.
	FromAnyOtherSite
)

// Answers says who answered a request for catalogs.
type Answers struct {
	Heard []crypto.DeviceID
	// Silent are the members that may hold catalogs, and did not answer.
	Silent []crypto.DeviceID
	// MayHideOwn says that so many of this device's own hosts are silent that even a record
	// with all its copies could be on those alone.
	MayHideOwn bool
}

// A Rehearsal reads an owner's backups from the hosts alone. It uses neither the device's
// private space, nor its public space, nor its ledger.
type Rehearsal interface {
	backup.Source
	// Found reports whether some host gave a record of a snapshot that this device keeps.
	Found(snapshot catalog.Snapshot) bool
	// Absent returns those of the chunks that no host lists.
	Absent(ctx context.Context, ids []crypto.ID) ([]crypto.ID, error)
	// Asleep returns the silent hosts that are within their grace period, and may have a
	// chunk that could not be read. For the zero ID it returns all such hosts. Unlike the
	// methods above it looks in the ledger, since it only explains a failure.
	Asleep(id crypto.ID) []crypto.DeviceID
	// Conclude returns the hosts that gave a wrong copy or lacked a confirmed one. If
	// record is set, it puts their copies in doubt.
	Conclude(ctx context.Context, record bool) ([]crypto.DeviceID, error)
}

// A Rescue is what came of copying off hosts that are about to be cut off.
type Rescue struct {
	// Copied chunks were fetched from them, as no other host had them. Stranded ones are still only there.
	Copied, Stranded space.Usage
	// Held is how many bytes they hold for each claimant, and LastCopy how many of those are stranded.
	Held, LastCopy map[crypto.DeviceID]int64
	// Silent are those that could not be asked.
	Silent []crypto.DeviceID
}

// An UnrepairedError says that chunks in the public space still lack copies, although
// hosts with room were on.
type UnrepairedError struct {
	Chunks int64
	Hosts  []crypto.DeviceID
}

func (e *UnrepairedError) Error() string {
	return fmt.Sprintf("%d chunks could not be copied to hosts that have room for them", e.Chunks)
}

// Package dedup derives from a backup's two secrets all that makes equal content give
// equal chunks: keys, the places to cut, and fingerprints. A backup stores by these, and
// a restore uses them to recognise files that are already right.
package dedup

import (
	"encoding/binary"
	"sync"

	"github.com/restic/chunker"

	"kith/backup/internal/listing"
	"kith/crypto"
)

// Where bundles of small files end. A change here ends sharing with all earlier bundles.
const (
	meanBundle = 512 << 10
	// minWeight is the least size that a file counts for in ending a bundle.
	minWeight = 256
)

// Secrets are what a snapshot is sealed under.
type Secrets struct{ Convergence, Owner crypto.Secret }

// A Domain is all that is sealed under one secret. Content is deduplicated within a
// domain, and never between two.
type Domain struct {
	*crypto.Sealer
	// Polynomial decides where large files are cut.
	Polynomial func() (chunker.Pol, error)
}

func newDomain(secret crypto.Secret) *Domain {
	sealer := crypto.NewSealer(secret)
	return &Domain{sealer, sync.OnceValues(func() (chunker.Pol, error) { return chunker.DerivePolynomial(sealer.Cuts()) })}
}

// Domains are the swarm's domain, for shared files, and the owner's, for listings and unshared files.
type Domains struct {
	Shared, Owner *Domain
	salt          [32]byte // of fingerprints; a secret of the owner's
}

// New returns the domains of the secrets.
func New(s Secrets) Domains {
	owner := newDomain(s.Owner)
	return Domains{newDomain(s.Convergence), owner, owner.Fingerprint([]byte("fingerprint salt"))}
}

// Of returns the domain of a file's content.
func (d Domains) Of(e *listing.Entry) *Domain {
	if e.Is(listing.Unshared) {
		return d.Owner
	}
	return d.Shared
}

// Fingerprint identifies a small file, and says whether a bundle ends after it.
//
// Bundles must end at the same files for all owners, so that goes by the domain's hash of
// the content. The fingerprint is only 16 bytes, so it is salted with a secret of the
// owner's: nobody else can search for two files that share one.
func (d Domains) Fingerprint(e *listing.Entry, content []byte) (_ listing.Fingerprint, endsBundle bool) {
	common := d.Of(e).Fingerprint(content)
	salted := crypto.Hash(append(d.salt[:], common[:]...))
	draw := int(binary.LittleEndian.Uint32(common[:]) % meanBundle)
	return listing.Fingerprint(salted[:]), draw < max(len(content), minWeight)
}

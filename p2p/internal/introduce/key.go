package introduce

import (
	"slices"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"kith/crypto"
)

// A Key finds the devices that advertise under it, and makes them answer. Introducers
// see only its label, from which it cannot be worked out.
type Key [16]byte

// DeviceKey is the key of one device. It takes the convergence secret, so only members can derive it.
func DeviceKey(convergence crypto.Secret, device crypto.DeviceID) Key {
	sum := crypto.Hash(slices.Concat([]byte("kith v1 introduce device"), convergence[:], device[:]))
	return Key(sum[:])
}

// OwnerKey is the key of the devices that can serve an owner's recovery. The owner's ID comes from
// the phrase, and is otherwise known only to members.
func OwnerKey(owner crypto.OwnerID) Key {
	sum := crypto.Hash(slices.Concat([]byte("kith v1 introduce owner"), owner[:]))
	return Key(sum[:])
}

// A label is the public name of a key.
type label [32]byte

func (k Key) label() label {
	return crypto.Hash(slices.Concat([]byte("kith v1 introduce label"), k[:]))
}

// secret seals the calls that are made with a key.
func (k Key) secret() crypto.Secret {
	return crypto.Hash(slices.Concat([]byte("kith v1 introduce secret"), k[:]))
}

// cid is the label as the DHT takes it. It looks like that of any file.
func (l label) cid() cid.Cid {
	hash, _ := multihash.Sum(l[:], multihash.SHA2_256, -1) // SHA-256 is always there.
	return cid.NewCidV1(cid.Raw, hash)
}

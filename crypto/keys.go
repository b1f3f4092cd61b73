package crypto

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// A Signature is an Ed25519 signature over a purpose and a message.
type Signature [ed25519.SignatureSize]byte

// A PublicKey checks signatures.
type PublicKey [ed25519.PublicKeySize]byte

// Verify reports whether sig was made by this key, for this purpose, over message.
// A key that was left unset verifies nothing, although Ed25519 would accept some
// signatures under it.
func (k PublicKey) Verify(purpose string, message []byte, sig Signature) bool {
	return k != PublicKey{} && ed25519.Verify(k[:], signedBytes(purpose, message), sig[:])
}

// A SigningKey makes signatures.
type SigningKey struct{ key ed25519.PrivateKey }

// NewSigningKey derives a signing key from a secret.
func NewSigningKey(s Secret) SigningKey {
	seed := subkey(s, "signing key")
	return SigningKey{ed25519.NewKeyFromSeed(seed[:])}
}

// Public returns the key that checks this key's signatures.
func (k SigningKey) Public() PublicKey { return PublicKey(k.key[ed25519.SeedSize:]) }

// Sign signs message. A signature made for one purpose is worthless for another.
func (k SigningKey) Sign(purpose string, message []byte) Signature {
	return Signature(ed25519.Sign(k.key, signedBytes(purpose, message)))
}

// String keeps the key out of logs and error messages.
func (SigningKey) String() string { return "(signing key)" }

func signedBytes(purpose string, message []byte) []byte {
	return slices.Concat([]byte(labelPrefix+purpose+"\x00"), message)
}

// An OwnerID is an owner's public key.
type OwnerID PublicKey

// String returns the ID as 64 hex digits.
func (id OwnerID) String() string { return hex.EncodeToString(id[:]) }

// A DeviceID is a device's public key.
type DeviceID PublicKey

// ParseDeviceID reads what String writes.
func ParseDeviceID(text string) (DeviceID, error) {
	b, err := parseHex(text)
	return DeviceID(b), err
}

// String returns the ID as 64 hex digits.
func (id DeviceID) String() string { return hex.EncodeToString(id[:]) }

// Compare orders IDs by their bytes.
func (id DeviceID) Compare(other DeviceID) int { return bytes.Compare(id[:], other[:]) }

// An Owner is what a recovery phrase stands for. It exists only while the
// phrase is at hand.
type Owner struct {
	SigningKey
	secret Secret
}

// ID returns the owner's public key.
func (o Owner) ID() OwnerID { return OwnerID(o.Public()) }

// NewDevice makes a device with a random key and certifies it.
func (o Owner) NewDevice() *Device { return o.device(NewSecret()) }

func (o Owner) device(seed Secret) *Device {
	d := &Device{SigningKey: NewSigningKey(seed), seed: seed, ownerSecret: o.secret}
	id := DeviceID(d.Public())
	d.certificate = Certificate{Owner: o.ID(), Device: id, Signature: o.Sign(certifyPurpose, id[:])}
	return d
}

const certifyPurpose = "device certificate"

// A Certificate is an owner's word that a device is theirs.
type Certificate struct {
	Owner     OwnerID
	Device    DeviceID
	Signature Signature
}

// Valid reports whether the owner signed the certificate.
func (c Certificate) Valid() bool {
	return PublicKey(c.Owner).Verify(certifyPurpose, c.Device[:], c.Signature)
}

// A Device is what one machine keeps: its own key, its certificate and its
// owner's sealing secret. It cannot certify another device.
type Device struct {
	SigningKey
	seed        Secret
	certificate Certificate
	ownerSecret Secret
}

// ID returns the device's public key.
func (d *Device) ID() DeviceID { return d.certificate.Device }

// Certificate returns the proof of whose device this is.
func (d *Device) Certificate() Certificate { return d.certificate }

// OwnerSecret seals what only the owner may read or recognise: listings,
// catalogs and unshared folders.
func (d *Device) OwnerSecret() Secret { return d.ownerSecret }

// TransportKey returns the device's key for authenticating connections.
func (d *Device) TransportKey() ed25519.PrivateKey { return slices.Clone(d.key) }

const deviceVersion = 1

// Marshal returns the device's secrets as bytes to keep in a private file:
// version, seed, owner secret, owner ID, certificate signature, checksum.
func (d *Device) Marshal() []byte {
	b := slices.Concat([]byte{deviceVersion}, d.seed[:], d.ownerSecret[:], d.certificate.Owner[:], d.certificate.Signature[:])
	sum := Hash(b)
	return append(b, sum[:]...)
}

// ParseDevice reads what Marshal writes. The checksum matters: backups sealed
// under a damaged owner secret would not open with the phrase.
func ParseDevice(b []byte) (*Device, error) {
	const body = 1 + 32 + 32 + 32 + 64
	if len(b) > 0 && b[0] > deviceVersion {
		return nil, fmt.Errorf("device key format %d: %w", b[0], ErrNewerFormat)
	}
	if len(b) != body+32 || b[0] != deviceVersion || Hash(b[:body]) != [32]byte(b[body:]) {
		return nil, errors.New("device key is damaged")
	}
	d := &Device{seed: Secret(b[1:]), ownerSecret: Secret(b[33:])}
	d.SigningKey = NewSigningKey(d.seed)
	d.certificate = Certificate{Owner: OwnerID(b[65:]), Device: DeviceID(d.Public()), Signature: Signature(b[97:])}
	if !d.certificate.Valid() {
		return nil, errors.New("device key has no valid certificate")
	}
	return d, nil
}

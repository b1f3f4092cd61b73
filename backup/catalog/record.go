// Package catalog keeps each device's signed chain of records: what it backed
// up, forgot and took back. Hosts store and pass on records that only their owner
// can read.
package catalog

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"kith/crypto"
)

const (
	recordVersion = 1
	signPurpose   = "catalog record"

	// MaxRecordSize bounds one encoded record.
	MaxRecordSize = 2 << 20
	// MaxReleases is the most chunks, and the most snapshots, that one record names.
	MaxReleases = 16384
	// maxPaths is the most sources that a listing can have.
	maxPaths = 1 << 16
	// maxNumber allows a record every five minutes for forty years.
	maxNumber = 1 << 22
)

// A RecordID is the hash of an encoded record. A snapshot is named by its record's ID.
type RecordID [32]byte

// String returns the ID as 64 hex digits.
func (id RecordID) String() string { return hex.EncodeToString(id[:]) }

// A Header is the part of a record that hosts can read.
type Header struct {
	Device   crypto.DeviceID `cbor:"1,keyasint"`
	Number   uint64          `cbor:"2,keyasint"` // Counted from 1.
	Previous RecordID        `cbor:"3,keyasint"`
	// Releases are chunks that the device no longer needs.
	Releases []crypto.ID `cbor:"4,keyasint,omitempty"`
	// Retired are retired devices of the same owner for which this record speaks too.
	Retired []crypto.DeviceID `cbor:"5,keyasint,omitempty"`
}

// A Record is one signed, immutable entry in a device's catalog.
type Record struct {
	Header
	ID      RecordID
	sealed  []byte
	encoded []byte
}

// Bytes returns the record as it is stored and sent.
func (r *Record) Bytes() []byte { return r.encoded }

// An encoded record is a version byte, this in CBOR, and a signature over both.
type envelope struct {
	Header Header `cbor:"1,keyasint"`
	Sealed []byte `cbor:"2,keyasint"`
}

var envelopeDecoding, bodyDecoding = decoding(MaxReleases), decoding(maxPaths)

func decoding(maxItems int) cbor.DecMode {
	// The options are constant and valid, so there is no error to handle.
	mode, _ := cbor.DecOptions{MaxNestedLevels: 8, MaxArrayElements: maxItems, MaxMapPairs: 64,
		DupMapKey: cbor.DupMapKeyEnforcedAPF, IndefLength: cbor.IndefLengthForbidden}.DecMode()
	return mode
}

func sign(device *crypto.Device, header Header, content body) (*Record, error) {
	plain, err := cbor.Marshal(content)
	if err != nil {
		return nil, err
	}
	// A record is never deleted, so one that could not be read back must not be made.
	if err := bodyDecoding.Unmarshal(plain, new(body)); err != nil {
		return nil, fmt.Errorf("the catalog record would be unreadable: %w", err)
	}
	// Padding hides the length of the paths.
	plain = append(plain, make([]byte, -len(plain)&255)...)
	payload, err := cbor.Marshal(envelope{header, device.OwnerSecret().Encrypt(plain, header.binding())})
	if err != nil {
		return nil, err
	}
	payload = slices.Concat([]byte{recordVersion}, payload)
	if len(payload)+len(crypto.Signature{}) > MaxRecordSize {
		return nil, errors.New("too many sources for one snapshot: back up the folder that holds them")
	}
	sig := device.Sign(signPurpose, payload)
	return Parse(append(payload, sig[:]...))
}

// binding ties a sealed body to its place in one device's chain.
func (h Header) binding() []byte { return slices.Concat(h.Device[:], h.Previous[:]) }

// Parse reads a record and checks that the device it names signed it.
func Parse(encoded []byte) (*Record, error) {
	r, err := decode(encoded)
	if err != nil {
		return nil, err
	}
	split := len(encoded) - len(crypto.Signature{})
	if !crypto.PublicKey(r.Device).Verify(signPurpose, encoded[:split], crypto.Signature(encoded[split:])) {
		return nil, errors.New("catalog record is not signed by its device")
	}
	return r, nil
}

func decode(encoded []byte) (*Record, error) {
	split := len(encoded) - len(crypto.Signature{})
	if split < 1 || len(encoded) > MaxRecordSize {
		return nil, fmt.Errorf("catalog record of %d bytes is cut off or too large", len(encoded))
	}
	if encoded[0] != recordVersion {
		return nil, fmt.Errorf("catalog record format %d: %w", encoded[0], crypto.ErrNewerFormat)
	}
	var e envelope
	if err := envelopeDecoding.Unmarshal(encoded[1:split], &e); err != nil {
		return nil, fmt.Errorf("catalog record is malformed: %w", err)
	}
	if e.Header.Number < 1 || e.Header.Number > maxNumber {
		return nil, fmt.Errorf("catalog record number %d is out of range", e.Header.Number)
	}
	return &Record{e.Header, crypto.Hash(encoded), e.Sealed, encoded}, nil
}

// body is what a record says to its owner.
type body struct {
	Order    int64      `cbor:"1,keyasint,omitempty"`
	Snapshot *Contents  `cbor:"2,keyasint,omitempty"`
	Forget   []RecordID `cbor:"3,keyasint,omitempty"`
	Undelete []adoption `cbor:"4,keyasint,omitempty"`
	// Settings are the device's saved settings, in a format of the app's.
	Settings []byte `cbor:"5,keyasint,omitempty"`
}

// An adoption is how a device undeletes a snapshot, or takes over another device's. It
// repeats the snapshot's record, so that the keeper's catalog alone is enough to find it.
type adoption struct {
	ID       RecordID        `cbor:"1,keyasint"`
	Device   crypto.DeviceID `cbor:"2,keyasint"`
	Order    int64           `cbor:"3,keyasint"`
	Contents Contents        `cbor:"4,keyasint"`
}

func (r *Record) open(secret crypto.Secret) (body, error) {
	var b body
	plain, err := secret.Decrypt(r.sealed, r.binding())
	if err == nil {
		_, err = bodyDecoding.UnmarshalFirst(plain, &b)
	}
	return b, err
}

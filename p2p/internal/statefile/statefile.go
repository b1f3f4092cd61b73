// Package statefile stores one value in a private file: a version byte, CBOR, and
// a checksum of both.
package statefile

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"kith/backup/durable"
	"kith/crypto"
)

const version = 1

// Write durably replaces the file.
func Write[T any](path string, value T) error {
	data, err := cbor.Marshal(value)
	if err != nil {
		return err
	}
	data = slices.Concat([]byte{version}, data)
	sum := crypto.Hash(data)
	return durable.WriteFile(path, append(data, sum[:]...))
}

// Read returns what Write stored.
func Read[T any](path string) (value T, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	split := len(data) - 32
	if split < 1 || crypto.Hash(data[:split]) != [32]byte(data[split:]) {
		return value, fmt.Errorf("%s is damaged", path)
	}
	if data[0] != version {
		return value, fmt.Errorf("%s has format %d: %w", path, data[0], crypto.ErrNewerFormat)
	}
	if err := cbor.Unmarshal(data[1:split], &value); err != nil {
		return value, fmt.Errorf("%s is damaged: %w", path, err)
	}
	return value, nil
}

// CheckVersion fails only for a file that a later release wrote.
func CheckVersion(path string) error {
	if _, err := Read[cbor.RawMessage](path); errors.Is(err, crypto.ErrNewerFormat) {
		return err
	}
	return nil
}

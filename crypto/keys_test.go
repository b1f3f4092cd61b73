package crypto

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestDevicesOfOneOwner(t *testing.T) {
	owner := testPhrase().Owner()
	a, b := owner.NewDevice(), owner.NewDevice()
	if a.ID() == b.ID() || !a.Certificate().Valid() || a.Certificate().Owner != owner.ID() {
		t.Fatal("each device needs its own key, certified by the owner")
	}
	sealed := a.OwnerSecret().Encrypt([]byte("body"), []byte("header"))
	if plain, err := b.OwnerSecret().Decrypt(sealed, []byte("header")); err != nil || string(plain) != "body" {
		t.Errorf("the other device read %q, %v", plain, err)
	}
	if _, err := b.OwnerSecret().Decrypt(sealed, []byte("another")); !errors.Is(err, ErrWrongKey) {
		t.Errorf("under another header: %v", err)
	}
	if _, err := NewPhrase().Owner().NewDevice().OwnerSecret().Decrypt(sealed, []byte("header")); !errors.Is(err, ErrWrongKey) {
		t.Errorf("another owner: %v", err)
	}
	forged := a.Certificate()
	forged.Device = b.ID()
	if forged.Valid() {
		t.Error("a certificate covered another device")
	}
}

func TestSignaturesAreBoundToTheirPurpose(t *testing.T) {
	key := NewSigningKey(Secret{1})
	sig := key.Sign("one", []byte("message"))
	if !key.Public().Verify("one", []byte("message"), sig) || key.Public().Verify("two", []byte("message"), sig) {
		t.Error("a signature must hold for its own purpose alone")
	}
}

func TestUnsetKeyVerifiesNothing(t *testing.T) {
	for message := range byte(64) {
		if (PublicKey{}).Verify("one", []byte{message}, Signature{}) {
			t.Fatal("zeros passed as a signature")
		}
	}
}

func TestDeviceFile(t *testing.T) {
	device := testPhrase().Owner().NewDevice()
	saved := device.Marshal()
	if got, err := ParseDevice(saved); err != nil || got.ID() != device.ID() || got.OwnerSecret() != device.OwnerSecret() {
		t.Fatalf("did not come back: %v", err)
	}
	for i := range saved {
		damaged := slices.Clone(saved)
		damaged[i] ^= 1
		if _, err := ParseDevice(damaged); err == nil {
			t.Fatalf("damage in byte %d went unseen", i)
		}
		if _, err := ParseDevice(saved[:i]); err == nil {
			t.Fatalf("a file cut to %d bytes was read", i)
		}
	}
	if _, err := ParseDevice([]byte{deviceVersion + 1}); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("newer file: %v", err)
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	p := testPhrase()
	if text := fmt.Sprint(p, p.Owner(), p.Owner().NewDevice(), p.entropy, Key{1}); strings.ContainsAny(text, "0123456789") {
		t.Errorf("printed %s", text)
	}
}

package mesh

import (
	"errors"
	"io/fs"

	"kith/crypto"
	"kith/p2p/internal/roster"
)

// Found starts a new swarm with this device as its only member, in place of any
// that it was in.
func Found(c Config, copies int) error {
	secret := crypto.NewSecret()
	genesis, err := roster.Sign(c.Device.SigningKey, roster.ID{}, roster.Statement{Genesis: &roster.Genesis{
		Founder: c.Device.Certificate().Owner, Copies: copies, Commitment: secret.Commitment()}})
	if err != nil {
		return err
	}
	enrolment, err := roster.Enrolment(c.Device, genesis.ID)
	if err != nil {
		return err
	}
	r, err := roster.Load([][]byte{genesis.Bytes(), enrolment.Bytes()}, true)
	if err != nil {
		return err
	}
	return newState(c.Path, secret, r).save()
}

// Rekey enrols a new device in the stored swarm. If that is lost, or had only the
// old device, it founds a new one.
func Rekey(c Config, copies int) error {
	s, err := loadState(c.Path)
	_, unread := errors.AsType[*fs.PathError](err)
	if errors.Is(err, crypto.ErrNewerFormat) || unread && !errors.Is(err, fs.ErrNotExist) {
		return err // The file may be intact, so it must not be replaced.
	} else if err != nil {
		return Found(c, copies)
	}
	if old := s.roster.Load(); len(old.Members()) == 1 { // The old key would linger as a host that is away.
		copies, _ = old.Copies()
		return Found(c, copies)
	}
	enrolment, err := roster.Enrolment(c.Device, s.roster.Load().Swarm())
	if err != nil {
		return err
	}
	r, err := s.roster.Load().With(enrolment)
	if err != nil {
		return err
	}
	if !r.Admits(c.Device.ID()) {
		return refusedStranger
	}
	s.roster.Store(r)
	return s.save()
}

// Vacate adds to the stored roster that the device has left, if it is a member.
func Vacate(c Config) error {
	s, err := loadState(c.Path)
	if err != nil {
		return err
	}
	r := s.roster.Load()
	old, ok := r.Member(c.Device.ID())
	if !ok {
		return nil
	}
	entry, err := roster.Sign(c.Device.SigningKey, r.Swarm(), roster.Statement{Presence: &roster.Presence{Sequence: old.Sequence + 1, Name: old.Name, Left: true}})
	if err == nil {
		r, err = r.With(entry)
	}
	if err != nil {
		return err
	}
	s.roster.Store(r)
	return s.save()
}

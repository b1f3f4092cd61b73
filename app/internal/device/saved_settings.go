package device

import (
	"bytes"
	"fmt"
	"os"
	"sync"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/place"
	"kith/app/internal/saved"
	"kith/app/internal/settings"
	"kith/backup/catalog"
	"kith/backup/exclude"
	"kith/crypto"
	"kith/internal/backupext"
)

// savedSettings keeps this device's folders in its catalog, and reads those of the owner's other
// devices. What this device has inherited is stored only there, so that it reaches the hosts too.
type savedSettings struct {
	keys     *crypto.Device
	settings func() *settings.Settings
	catalogs backupext.Catalogs
	here     place.Machine

	// writing is held from reading the last settings until the next are recorded.
	writing sync.Mutex
}

// of returns what a device saved last, and whether it has saved anything.
func (s *savedSettings) of(device crypto.DeviceID) (_ saved.Settings, found bool, err error) {
	encoded, err := s.catalogs.Settings(device)
	if err != nil || encoded == nil {
		return saved.Settings{}, false, err
	}
	decoded, err := saved.Decode(encoded)
	if err != nil {
		return saved.Settings{}, false, fmt.Errorf("device %.8s: %w", device, err)
	}
	return decoded, true, nil
}

// inherited returns the folders that this device has taken over.
func (s *savedSettings) inherited() (saved.Inheritance, error) {
	own, _, err := s.of(s.keys.ID())
	return own.Inherited, err
}

// machineOf describes a device. For one that saved no settings, it guesses from its snapshots.
func (s *savedSettings) machineOf(device crypto.DeviceID, history catalog.History) place.Machine {
	if device == s.keys.ID() {
		return s.here
	}
	if theirs, found, _ := s.of(device); found { // Settings that cannot be read are as good as none.
		return theirs.Machine
	}
	var paths []string
	for _, snapshot := range history.Snapshots {
		if snapshot.Device == device {
			paths = append(paths, api.Strings(api.Texts(snapshot.Paths))...)
		}
	}
	home := place.GuessHome(paths)
	if _, err := os.Stat(home); err == nil { // That user is on this machine too, so the folders stay theirs.
		home = ""
	}
	return place.Machine{Home: home}
}

// encode returns the settings as they are now, with an inheritance.
func (s *savedSettings) encode(inherited saved.Inheritance) ([]byte, error) {
	now := saved.Settings{Machine: s.here, Inherited: inherited}
	for _, f := range s.settings().Folders {
		now.Folders = append(now.Folders, saved.NewFolder(f.Options, exclude.ReadFile))
	}
	return now.Encode()
}

// outdated reports whether the catalog lacks the settings as they are now.
func (s *savedSettings) outdated() bool {
	inherited, err := s.inherited()
	now, encodeErr := s.encode(inherited)
	last, _ := s.catalogs.Settings(s.keys.ID()) // inherited has had the same error.
	return err != nil || encodeErr != nil || !bytes.Equal(now, last)
}

// update changes the inheritance, and records the settings unless the catalog has the same already.
func (s *savedSettings) update(change func(*saved.Inheritance)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	inherited, err := s.inherited()
	if err != nil {
		return err
	}
	change(&inherited)
	now, err := s.encode(inherited)
	if err != nil {
		return err
	}
	last, err := s.catalogs.Settings(s.keys.ID())
	if err != nil || bytes.Equal(now, last) {
		return err
	}
	return s.catalogs.SaveSettings(now)
}

// saveOrWarn records the settings if they have changed. It only warns, as no backup depends on them.
func (s *savedSettings) saveOrWarn(report Reporter) {
	if err := s.update(func(*saved.Inheritance) {}); err != nil {
		report.warn(api.Reason{Code: api.ReasonSettingsNotSaved, Cause: cause.Of(err)})
	}
}

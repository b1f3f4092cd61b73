package catalog

import (
	"kith/crypto"
	"kith/internal/backupext"
)

func init() {
	backupext.CatalogsOf = func(store interface{ Head() (uint64, error) }) backupext.Catalogs {
		return unreleased{store.(*Store)}
	}
}

// unreleased is the part of a Store that only kith itself may use. Package backupext documents it.
type unreleased struct{ s *Store }

// foundSettings are the last saved settings in one copy of a catalog.
type foundSettings struct {
	settings []byte
	asOf     Summary
}

func (u unreleased) SaveSettings(settings []byte) error {
	_, err := u.s.append(Header{}, body{Settings: settings})
	return err
}

// Settings reads only the records that have come since it last looked.
func (u unreleased) Settings(device crypto.DeviceID) ([]byte, error) {
	s := u.s
	s.settingsMu.Lock()
	defer s.settingsMu.Unlock()
	now, err := s.Summary(device)
	if err != nil {
		return nil, err
	}
	found := s.settings[device]
	for r, err := range s.Since(device, found.asOf) {
		if err != nil {
			return nil, err
		}
		// A record that does not open is a gap, which History reports.
		if b, err := r.open(s.device.OwnerSecret()); err == nil && b.Settings != nil {
			found.settings = b.Settings
		}
	}
	found.asOf = now
	if s.settings == nil {
		s.settings = map[crypto.DeviceID]foundSettings{}
	}
	s.settings[device] = found
	return found.settings, nil
}

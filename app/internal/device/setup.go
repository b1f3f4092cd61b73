package device

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/home"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup/catalog"
	"kith/backup/durable"
	"kith/backup/text"
	"kith/crypto"
	"kith/internal/backupext"
	"kith/internal/swarm"
	"kith/p2p"
)

// The functions here set a home up. It must not be open while they run.

// ownKeys returns the home's keys, and makes a new owner if it has none. The
// phrase is saved first, so that there is never a key without its phrase.
func ownKeys(dir home.Dir) (*crypto.Device, error) {
	keys, err := readKeys(dir)
	if !errors.Is(err, fs.ErrNotExist) || IsSetUp(dir) || HasBackups(dir) {
		return keys, err
	}
	phrase := crypto.NewPhrase()
	keys = phrase.Owner().NewDevice()
	if err := durable.WriteFile(dir.Path(phraseFile), []byte(phrase.Words()+"\n")); err != nil {
		return nil, err
	}
	return keys, durable.WriteFile(dir.Path(keyFile), keys.Marshal())
}

// HasBackups reports whether a home has been used, whatever else is missing from it.
func HasBackups(dir home.Dir) bool {
	entries, _ := os.ReadDir(dir.Path("catalogs"))
	return len(entries) > 0
}

// Found makes the home's device the only member of a new swarm.
func Found(dir home.Dir, s *settings.Settings, copies int) error {
	keys, err := ownKeys(dir)
	if err != nil {
		return err
	}
	return p2p.Found(identity(dir, keys, s), copies)
}

// Join takes the home's device into a swarm.
func Join(ctx context.Context, dir home.Dir, s *settings.Settings, invitation string) error {
	keys, err := ownKeys(dir)
	if err != nil {
		return err
	}
	return swarm.Enter.Join(ctx, newcomer(dir, keys, s), invitation)
}

func newcomer(dir home.Dir, keys *crypto.Device, s *settings.Settings) swarm.Newcomer {
	return swarm.Newcomer{Home: string(dir), Device: keys, Listen: s.Listen, Introducers: s.Introducers}
}

// Recover makes the home a new device of the phrase's owner. If the home was that
// owner's already, the new device takes over its snapshots, and needs no peer if it
// is to stay alone.
func Recover(ctx context.Context, dir home.Dir, s *settings.Settings, phrase crypto.Phrase, peers []string) error {
	keys := phrase.Owner().NewDevice()
	catalogs, err := catalog.Open(dir.Path("catalogs"), keys)
	if err != nil {
		return err
	}
	old, keyErr := readKeys(dir)
	if errors.Is(keyErr, crypto.ErrNewerFormat) {
		return keyErr
	}
	inherited, err := inheritance(dir, catalogs, old, keys)
	if err != nil {
		return err
	}
	if len(peers) == 0 && len(inherited) > 0 {
		err = p2p.Rekey(identity(dir, keys, s))
	} else {
		err = swarm.Enter.Recover(ctx, newcomer(dir, keys, s), peers)
	}
	if err != nil {
		return err
	}
	if old != nil {
		if err := p2p.Vacate(identity(dir, old, s)); err != nil {
			return err
		}
	}
	// Record that the new device keeps these snapshots before saving its key. After a crash between the
	// two, it would otherwise take their chunks for leftovers and release them.
	if err := catalogs.Undelete(inherited); err != nil {
		return err
	}
	if err := carrySettings(catalogs, old); err != nil {
		return err
	}
	for _, stale := range []string{"private.db", phraseFile} {
		if err := os.Remove(dir.Path(stale)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return durable.WriteFile(dir.Path(keyFile), keys.Marshal())
}

// carrySettings saves the settings of the home's old key under the new one. They say which folders it has
// inherited, and which of those are not restored yet.
func carrySettings(catalogs *catalog.Store, old *crypto.Device) error {
	if old == nil {
		return nil
	}
	extended := backupext.CatalogsOf(catalogs)
	settings, err := extended.Settings(old.ID())
	if err != nil || settings == nil {
		return err
	}
	return extended.SaveSettings(settings)
}

// inheritance returns the snapshots that the home's old device kept, or all if its
// key is lost. It refuses a home that is in use by another owner.
func inheritance(dir home.Dir, catalogs *catalog.Store, old, keys *crypto.Device) ([]catalog.Snapshot, error) {
	devices, err := catalogs.Devices()
	if err != nil {
		return nil, err
	}
	if old != nil && old.Certificate().Owner != keys.Certificate().Owner && len(devices) > 0 {
		return nil, wording.Error(api.Failed, api.Reason{Code: api.ReasonOthersHome, Path: api.Text(dir)})
	}
	history, err := catalogs.History(devices, nil)
	if old == nil {
		return live(history), err
	}
	return keptBy(history, old.ID()), err
}

// StoredPhrase returns the phrase, or "" once its owner has confirmed it.
func StoredPhrase(dir home.Dir) (string, error) {
	words, err := text.ReadFile(dir.Path(phraseFile))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	phrase, err := ownPhrase(dir, words)
	if err != nil { // It must never be shown as if it were right.
		return "", cause.Wrap(err, api.Reason{Code: api.ReasonStoredPhraseDamaged, Path: api.Text(dir.Path(phraseFile))})
	}
	return phrase.Words(), nil
}

func ownPhrase(dir home.Dir, words string) (crypto.Phrase, error) {
	phrase, err := crypto.ParsePhrase(words)
	if err != nil {
		return phrase, err
	}
	keys, err := readKeys(dir)
	if err == nil && phrase.Owner().ID() != keys.Certificate().Owner {
		err = cause.Wrap(crypto.ErrBadPhrase, api.Reason{Code: api.ReasonOthersPhrase})
	}
	return phrase, err
}

// ForgetPhrase deletes the stored phrase. words, if given, must be the phrase.
func ForgetPhrase(dir home.Dir, words string) error {
	if words != "" {
		if _, err := ownPhrase(dir, words); err != nil {
			return err
		}
	}
	// Rename the file before wiping it, or a crash could leave what looks like a damaged phrase.
	if err := os.Rename(dir.Path(phraseFile), dir.Path(oldPhraseFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return wipePhrase(dir)
}

// wipePhrase finishes what ForgetPhrase began, if anything.
func wipePhrase(dir home.Dir) error {
	f, err := os.OpenFile(dir.Path(oldPhraseFile), os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if err := durable.SyncDir(string(dir)); err != nil {
		return errors.Join(err, f.Close())
	}
	_, err = f.Write(make([]byte, 512)) // This wipes it on file systems that write in place.
	return errors.Join(err, f.Sync(), f.Close(), os.Remove(f.Name()), durable.SyncDir(string(dir)))
}

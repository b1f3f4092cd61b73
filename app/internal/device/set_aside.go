package device

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup/durable"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// A home that was set up under another phrase, as by a mistaken init or join, is set aside whole in a
// folder inside it, which backups leave out and which works as a home of its own.
const asideFolder = "set-aside"

// OthersHome returns where a recovery with a phrase sets the home aside, or "" if the home
// is not another owner's.
func OthersHome(dir home.Dir, phrase crypto.Phrase) string {
	old, err := readKeys(dir)
	if err != nil || old.Certificate().Owner == phrase.Owner().ID() {
		return ""
	}
	return dir.Path(asideFolder, fmt.Sprintf("%.8s", old.ID()))
}

// CheckUnused refuses a home that has backups or hosts others' chunks. That was hardly set up by mistake.
func CheckUnused(dir home.Dir) error {
	old, err := readKeys(dir)
	if err != nil {
		return err
	}
	if hasChunks(dir.Path("public")) {
		return wording.Error(api.NeedForce, api.Reason{Code: api.ReasonHomeHosts, Path: api.Text(dir)})
	}
	if records, _ := os.ReadDir(dir.Path("catalogs", old.ID().String())); len(records) > 0 {
		return wording.Error(api.NeedForce, api.Reason{Code: api.ReasonOthersHome, Path: api.Text(dir)})
	}
	return nil
}

// hasChunks reports whether the folder of a space has any chunk.
func hasChunks(space string) bool {
	for first := range 256 {
		if !isEmptyOrMissing(filepath.Join(space, fmt.Sprintf("%02x", first))) {
			return true
		}
	}
	return false
}

// RecoverOver is Recover for a home of another owner, which it moves into the folder aside. Nothing
// changes unless the swarm has let the new device in. After a crash, running it again finishes the move.
func RecoverOver(ctx context.Context, dir home.Dir, aside string, s *settings.Settings, phrase crypto.Phrase, peers []string) error {
	old, err := readKeys(dir)
	if err != nil {
		return err
	}
	keys, trial := phrase.Owner().NewDevice(), home.Dir(dir.Path("recovering"))
	if err := durable.MkdirAll(string(trial)); err != nil {
		return err
	}
	defer os.RemoveAll(string(trial))
	if err := swarm.Enter.Recover(ctx, newcomer(trial, keys, s), peers); err != nil {
		return err
	}
	// After a mistaken join into this same swarm, the old key would linger as a member that is away.
	if err := p2p.Vacate(identity(trial, old, s)); err != nil {
		return err
	}
	if err := setAside(dir, aside); err != nil {
		return fmt.Errorf("moving what was here to %s: %w", aside, err)
	}
	if err := os.Rename(p2p.SwarmFile(string(trial)), p2p.SwarmFile(string(dir))); err != nil {
		return err
	}
	return durable.WriteFile(dir.Path(keyFile), keys.Marshal())
}

// setAside moves the swarm's file first, so that the home cannot be opened half moved, and the key last,
// so that a second try knows whose the rest is.
func setAside(dir home.Dir, aside string) error {
	if err := durable.MkdirAll(aside); err != nil {
		return err
	}
	for _, name := range []string{"config.toml", "journal.json"} { // The home goes on using these.
		content, err := os.ReadFile(dir.Path(name))
		if err == nil && !exists(filepath.Join(aside, name)) {
			err = durable.WriteFile(filepath.Join(aside, name), content)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	names := []string{filepath.Base(p2p.SwarmFile(string(dir))), phraseFile, "catalogs", "fingerprints.db", "healing", "elections", "doubts", "networks", "private.db"}
	// An empty space stays, as it may be a link to the disk that the user has chosen for it.
	if hasChunks(dir.Path("private")) {
		names = append(names, "private")
	}
	if hasChunks(dir.Path("public")) {
		names = append(names, "public.db", "public")
	}
	for _, name := range append(names, keyFile) {
		if !exists(dir.Path(name)) {
			continue
		}
		to := filepath.Join(aside, name)
		for exists(to) { // From an earlier try, and never to be replaced.
			to += ".later"
		}
		if err := errors.Join(os.Rename(dir.Path(name), to), durable.SyncDir(aside), durable.SyncDir(string(dir))); err != nil {
			return err
		}
	}
	return nil
}

// CanStandIn reports whether this device, as it is, can replace another of the phrase's owner.
func (d *Device) CanStandIn(phrase crypto.Phrase) bool {
	return phrase.Owner().ID() == d.keys.Certificate().Owner && !d.Node.Revoked() && !d.catalogs.Cloned() && len(d.Node.OwnDevices()) > 1
}

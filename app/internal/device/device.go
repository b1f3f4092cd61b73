// Package device is a home that has been opened: its stores, its node, and the jobs
// that users ask of them, from backing up to answering "am I safe?".
package device

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"

	"kith/app/api"
	"kith/app/internal/home"
	"kith/app/internal/journal"
	"kith/app/internal/place"
	"kith/app/internal/settings"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p"
)

// The files in a home that this package owns.
const (
	keyFile    = "device.key"
	phraseFile = "phrase"
	// oldPhraseFile is the phrase while it is being wiped.
	oldPhraseFile = "phrase.old"
)

// ErrNotSetUp means that the home has no device in a swarm yet.
var ErrNotSetUp = wording.Error(api.NotSetUp, api.Reason{Code: api.ReasonNotSetUp})

// Config is what a Device works with.
type Config struct {
	Home     home.Dir
	Settings *settings.Settings
	Journal  *journal.Journal
	Log      *slog.Logger
	// Serving says that a daemon keeps the node connected and its knowledge of the hosts current, so
	// that a job need not ask them first.
	Serving bool
	// Edit is how a job changes the settings, as when it takes over a folder.
	Edit Editor
	// Machine is this one, and its user.
	Machine place.Machine
}

// A Device owns a home's stores and node, and keeps them in step with the settings. It is
// safe for concurrent use.
type Device struct {
	Jobs
	Node *p2p.Node

	home     home.Dir
	journal  *recorder
	log      *slog.Logger
	serving  bool
	listen   []string
	settings atomic.Pointer[settings.Settings]
	// evictsNothing is set while the device fetches its chunks back in order to leave.
	evictsNothing atomic.Bool

	keys     *crypto.Device
	catalogs *catalog.Store
	private  *space.Private
	public   *space.Public
}

// IsSetUp reports whether a home has a device in a swarm.
func IsSetUp(dir home.Dir) bool {
	_, err := os.Stat(p2p.SwarmFile(string(dir)))
	return !errors.Is(err, fs.ErrNotExist)
}

func readKeys(dir home.Dir) (*crypto.Device, error) {
	data, err := os.ReadFile(dir.Path(keyFile))
	var keys *crypto.Device
	if err == nil {
		keys, err = crypto.ParseDevice(data)
	}
	if err != nil && !errors.Is(err, crypto.ErrNewerFormat) && !errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%s: %w; `kith recover` makes a new key from your phrase", dir.Path(keyFile), err)
	}
	return keys, err
}

// Open opens a home that is set up. The caller must own it.
func Open(c Config) (_ *Device, err error) {
	if !IsSetUp(c.Home) {
		return nil, ErrNotSetUp
	}
	if err := p2p.CheckFormats(string(c.Home)); err != nil {
		return nil, err
	}
	d := &Device{home: c.Home, journal: &recorder{c.Journal, c.Log}, log: c.Log, serving: c.Serving, listen: c.Settings.Listen}
	defer func() {
		if err != nil {
			_ = d.Close()
		}
	}()
	if d.keys, err = readKeys(c.Home); err != nil {
		return nil, err
	}
	if err := wipePhrase(c.Home); err != nil {
		c.Log.Warn("the confirmed phrase is not wiped yet", "error", err)
	}
	space.TendReserve(string(c.Home))
	if d.catalogs, err = catalog.Open(c.Home.Path("catalogs"), d.keys); err != nil {
		return nil, err
	}
	if d.private, err = space.OpenPrivate(string(c.Home), d.catalogs); err != nil {
		return nil, err
	}
	if d.public, err = space.OpenPublic(string(c.Home), d.keys.ID()); err != nil {
		return nil, err
	}
	if c.Serving {
		d.journal.remember(func(c *journal.Contents) { c.Served = true })
	}
	d.Node, err = p2p.Open(p2p.Config{Identity: identity(c.Home, d.keys, c.Settings),
		Catalogs: d.catalogs, Private: d.private, Public: d.public, Log: c.Log}, d.adopt(c.Settings))
	if err != nil {
		return nil, err
	}
	swarm.Of(d.Node).SpareLAN(!c.Settings.LimitLAN)
	swarm.Of(d.Node).SetSite(c.Settings.Site)
	if err := swarm.Of(d.Node).Reacher().SetIntroducers(c.Settings.Introducers); err != nil {
		return nil, err
	}
	d.Jobs = newJobs(d, c)
	d.Restorer.dropLeftStashes()
	return d, nil
}

func identity(dir home.Dir, keys *crypto.Device, s *settings.Settings) p2p.Identity {
	return p2p.Identity{Home: string(dir), Device: keys, Listen: s.Listen}
}

// Apply puts new settings into effect, all but the addresses to listen on.
func (d *Device) Apply(s *settings.Settings) error {
	swarm.Of(d.Node).SpareLAN(!s.LimitLAN)
	swarm.Of(d.Node).SetSite(s.Site)
	return errors.Join(swarm.Of(d.Node).Reacher().SetIntroducers(s.Introducers), d.Node.Apply(d.adopt(s)))
}

// adopt stores the settings, sets the private space's limits, and returns the settings for the node.
func (d *Device) adopt(s *settings.Settings) p2p.Settings {
	d.settings.Store(s)
	private := space.Limits{Bytes: s.Private, MinFree: s.MinFree}
	if d.evictsNothing.Load() {
		private = space.Limits{Bytes: settings.Unlimited}
	}
	d.private.SetLimits(private)
	node := p2p.Settings{Name: s.Name, Public: space.Limits{Bytes: s.Public, MinFree: s.MinFree}, AwayGrace: s.AwayGrace,
		UndoWindow: s.UndoWindow, Upload: s.UploadLimit, Download: s.DownloadLimit, SmallestElected: s.ElectionMinSize,
		UploadHours: s.UploadHours, DownloadHours: s.DownloadHours, Announce: s.Announce, PortMapping: s.PortMapping}
	if !hasHosted(d.journal, d.public) {
		node.Public.Bytes = 0
	}
	if s.OwnerCap != settings.Unlimited {
		node.OwnerCap = max(s.OwnerCap, 1)
	}
	return node
}

// keepAll lifts the limit of the private space, so that no chunk is evicted, or puts it back.
func (d *Device) keepAll(keep bool) {
	d.evictsNothing.Store(keep)
	d.adopt(d.Settings())
}

// NeedsReopening reports whether the device listens elsewhere than its settings now
// say, or has met a fault in an index.
func (d *Device) NeedsReopening() bool {
	return !slices.Equal(d.listen, d.Settings().Listen) || d.private.NeedsReopening() || d.public.NeedsReopening()
}

// Settings returns the settings in effect.
func (d *Device) Settings() *settings.Settings { return d.settings.Load() }

// Close closes the device. Every call on it must have returned.
func (d *Device) Close() error {
	var errs []error
	if d.Node != nil {
		errs = append(errs, d.Node.Close())
	}
	if d.public != nil {
		errs = append(errs, d.public.Close())
	}
	if d.private != nil {
		errs = append(errs, d.private.Close())
	}
	return errors.Join(errs...)
}

func secretsOf(node *p2p.Node, keys *crypto.Device) backup.Secrets {
	return backup.Secrets{Convergence: node.Secret(), Owner: keys.OwnerSecret()}
}

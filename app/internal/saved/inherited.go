package saved

import (
	"slices"

	"kith/backup/catalog"
	"kith/crypto"
)

// A Source is a folder as one device's snapshots name it.
type Source struct {
	Device crypto.DeviceID `cbor:"1,keyasint"`
	Path   string          `cbor:"2,keyasint"`
}

// An Inherited is a folder that this device has taken over from one that it replaced.
type Inherited struct {
	// From is the folder on the replaced device, and Earlier on those that that one replaced in its turn.
	From    Source   `cbor:"1,keyasint"`
	Earlier []Source `cbor:"2,keyasint,omitempty"`
	// Path is where it is on this device.
	Path string `cbor:"3,keyasint"`
	// Waits says that it is not restored yet, and so is not backed up.
	Waits bool `cbor:"4,keyasint,omitempty"`
	// Guessed says that the replaced device had saved no settings. Its retention is not known, so
	// its snapshots are not thinned out.
	Guessed bool `cbor:"5,keyasint,omitempty"`
	// Restored is the snapshot that it was restored from, if it was.
	Restored catalog.RecordID `cbor:"6,keyasint,omitzero"`
}

// An Inheritance is all the folders that a device has taken over.
type Inheritance []Inherited

// Find returns the folder that continues a source, or nil.
func (in Inheritance) Find(source Source) *Inherited {
	for i, folder := range in {
		if folder.From == source || slices.Contains(folder.Earlier, source) {
			return &in[i]
		}
	}
	return nil
}

// At returns the folder that is at a path on this device, or nil.
func (in Inheritance) At(path string) *Inherited {
	if i := slices.IndexFunc(in, func(folder Inherited) bool { return folder.Path == path }); i >= 0 {
		return &in[i]
	}
	return nil
}

// Waits reports whether the folder at a path on this device is not restored yet.
func (in Inheritance) Waits(path string) bool {
	folder := in.At(path)
	return folder != nil && folder.Waits
}

// PathNow returns where a folder of a snapshot is on this device.
func (in Inheritance) PathNow(s catalog.Snapshot, path string) string {
	if folder := in.Find(Source{s.Device, path}); folder != nil {
		return folder.Path
	}
	return path
}

// Continues is PathNow for retention. It returns "" for a folder whose retention was not saved, since no
// policy of this device's may thin out that folder's snapshots.
func (in Inheritance) Continues(s catalog.Snapshot, path string) string {
	if folder := in.Find(Source{s.Device, path}); folder != nil && folder.Guessed {
		return ""
	}
	return in.PathNow(s, path)
}

// AnyPathNow is PathNow for a path of whichever device.
func (in Inheritance) AnyPathNow(path string) string {
	for _, folder := range in {
		if folder.From.Path == path || slices.ContainsFunc(folder.Earlier, func(s Source) bool { return s.Path == path }) {
			return folder.Path
		}
	}
	return path
}

// WithPathsNow returns copies of snapshots that name their folders by where those are on this
// device. The listings still have the old paths, and the copies must never be recorded.
func (in Inheritance) WithPathsNow(snapshots []catalog.Snapshot) []catalog.Snapshot {
	if len(in) == 0 {
		return snapshots
	}
	moved := slices.Clone(snapshots)
	for i, s := range snapshots {
		moved[i].Paths = make([][]byte, len(s.Paths))
		for j, path := range s.Paths {
			moved[i].Paths[j] = []byte(in.PathNow(s, string(path)))
		}
	}
	return moved
}

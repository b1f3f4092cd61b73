// Package saved is the format of the settings that a device saves with its catalog, so that
// another can take its place: its folders with all their options, and where they were.
package saved

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"kith/app/api"
	"kith/app/internal/place"
	"kith/app/internal/settings"
	"kith/crypto"
)

const (
	version = 1
	// maxSize leaves room in a catalog record.
	maxSize  = 1 << 20
	maxItems = 1 << 16
)

// Settings are what one device has saved.
type Settings struct {
	Machine   place.Machine `cbor:"1,keyasint"`
	Folders   []Folder      `cbor:"2,keyasint,omitempty"`
	Inherited Inheritance   `cbor:"3,keyasint,omitempty"`
}

// A Folder is a configured folder.
type Folder struct {
	Path string `cbor:"1,keyasint"`
	// Options are those that are not at their default, by their keys in the settings' file.
	Options map[string][]string `cbor:"2,keyasint,omitempty"`
	// Patterns are what each of its exclude files held, since those may not be backed up.
	Patterns map[string][]string `cbor:"3,keyasint,omitempty"`
}

// The options are constant and valid, so there is no error to handle. Text is stored as bytes, which
// a path need not be valid UTF-8 for, and maps in order, so that equal settings give equal bytes.
var (
	encoding, _ = cbor.EncOptions{Sort: cbor.SortCoreDeterministic, String: cbor.StringToByteString}.EncMode()
	decoding, _ = cbor.DecOptions{MaxNestedLevels: 8, MaxArrayElements: maxItems, MaxMapPairs: maxItems, IndefLength: cbor.IndefLengthForbidden,
		DupMapKey: cbor.DupMapKeyEnforcedAPF, ByteStringToString: cbor.ByteStringToStringAllowed}.DecMode()
)

// Encode returns a version byte and the settings in CBOR.
func (s Settings) Encode() ([]byte, error) {
	body, err := encoding.Marshal(s)
	if err != nil {
		return nil, err
	}
	encoded := append([]byte{version}, body...)
	if _, err := Decode(encoded); err != nil { // What cannot be read back must not be saved.
		return nil, err
	}
	return encoded, nil
}

// Decode reads what Encode wrote.
func Decode(encoded []byte) (s Settings, err error) {
	switch {
	case len(encoded) == 0:
		return s, errors.New("the saved settings are empty")
	case encoded[0] > version:
		return s, fmt.Errorf("the saved settings have version %d: %w", encoded[0], crypto.ErrNewerFormat)
	case len(encoded) > maxSize:
		return s, fmt.Errorf("the saved settings take over %d bytes: use fewer excludes, or .kithignore files", maxSize)
	}
	if err := decoding.Unmarshal(encoded[1:], &s); err != nil {
		return Settings{}, fmt.Errorf("the saved settings are malformed: %w", err)
	}
	return s, nil
}

// NewFolder describes a configured folder. read returns the patterns in an exclude file.
func NewFolder(f api.Folder, read func(path string) ([]string, error)) Folder {
	folder := Folder{Path: string(f.Path), Options: map[string][]string{}, Patterns: map[string][]string{}}
	for _, o := range settings.FolderOptions {
		if values := o.Get(f); len(values) > 0 {
			folder.Options[o.Key] = values
		}
	}
	for _, path := range api.Strings(f.ExcludeFiles) {
		if patterns, err := read(path); err == nil { // Otherwise the folder's backup fails, and says why.
			folder.Patterns[path] = patterns
		}
	}
	return folder
}

// Configured returns the folder as it was configured, and the keys of the options that this
// release does not understand.
func (f Folder) Configured() (folder api.Folder, unknown []string) {
	folder.Path = api.Text(f.Path)
	for key, values := range f.Options {
		i := slices.IndexFunc(settings.FolderOptions, func(o settings.FolderOption) bool { return o.Key == key })
		if i < 0 || settings.FolderOptions[i].Set(&folder, values) != nil {
			unknown = append(unknown, key)
		}
	}
	slices.Sort(unknown)
	return folder, unknown
}

// Moved returns a folder at another path. A pattern that starts with the old path is anchored at
// the folder instead, which means the same wherever that is.
func Moved(folder api.Folder, to string) api.Folder {
	if string(folder.Path) == to {
		return folder
	}
	folder.Exclude = slices.Clone(folder.Exclude)
	for i, pattern := range folder.Exclude {
		path := strings.TrimPrefix(pattern, "!")
		names, inside := place.Below(string(folder.Path), path)
		if !inside || len(names) == 0 {
			continue
		}
		folder.Exclude[i] = strings.TrimSuffix(pattern, path) + "/" + strings.Join(names, "/")
		if strings.HasSuffix(path, "/") || place.IsWindows(path) && strings.HasSuffix(path, `\`) {
			folder.Exclude[i] += "/"
		}
	}
	folder.Path = api.Text(to)
	return folder
}

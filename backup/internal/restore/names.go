package restore

import (
	"errors"
	"fmt"
	"hash/fnv"
	"hash/maphash"
	"io/fs"
	"slices"
	"strings"

	"kith/backup/internal/disk"
	"kith/backup/internal/listing"
	"kith/crypto"
)

// A RenamedError says that the target could not hold an entry's name, or could
// not tell it from another.
type RenamedError struct{ Name string }

func (e RenamedError) Error() string {
	return fmt.Sprintf("this disk cannot hold that name here, so it is restored as %q", e.Name)
}

// A nameTester finds out whether the target can hold unusual names. File systems
// differ even from folder to folder, so it tries rather than guesses.
type nameTester struct {
	// fits reports whether the names can all be in the folder at once.
	fits     func(in *disk.Folder, scratch string, names ...string) bool
	verdicts map[nameTrouble]bool
}

type nameTrouble struct {
	volume  uint64
	trouble string
}

var foldSeed = maphash.MakeSeed()

// nameOnDisk returns the name that an entry gets in its folder. It is the same
// on every run, so that a rerun finds what an earlier one wrote.
func (r *restorer) nameOnDisk(f *targetFolder, e *listing.Entry) string {
	_, name := listing.Split(e.Path)
	if e.Path == r.options.Folder {
		name = r.options.As
	}
	chosen := name
	if !r.holds(f, name) {
		chosen = disk.Substitute(name)
	}
	for !r.take(f, chosen) {
		chosen = disk.Substitute(chosen)
	}
	if chosen != name {
		r.warnings.Add(e.Path, RenamedError{chosen})
	}
	return chosen
}

// maxAlike bounds the names that a new one is tried against. A disk that keeps
// so many spellings of one name apart can be trusted with the rest.
const maxAlike = 16

// take notes a name as used, unless the disk would confuse it with an earlier one.
func (r *restorer) take(f *targetFolder, name string) bool {
	if f.taken == nil {
		f.taken = map[uint64]string{}
	}
	key := maphash.String(foldSeed, disk.Fold(name))
	alike, found := f.taken[key]
	if !found {
		f.taken[key] = name
		return true
	}
	earlier := strings.Split(alike, "/")
	if slices.Contains(earlier, name) || !r.testNames(f, append(earlier, name)...) {
		return false
	}
	if len(earlier) < maxAlike {
		f.taken[key] = alike + "/" + name
	}
	return true
}

// holds reports whether the folder's disk can hold a name. It tries one name for each kind of trouble.
func (r *restorer) holds(f *targetFolder, name string) bool {
	key := nameTrouble{f.volume, disk.Doubtful(name)}
	if key.trouble == "" {
		return true
	}
	if disk.Forbids(name) {
		return false
	}
	verdict, known := r.names.verdicts[key]
	if !known {
		verdict = r.testNames(f, name)
		if r.names.verdicts == nil {
			r.names.verdicts = map[nameTrouble]bool{}
		}
		r.names.verdicts[key] = verdict
	}
	return verdict
}

func (r *restorer) testNames(f *targetFolder, names ...string) bool {
	return r.options.DryRun || f.Folder == nil || r.names.fits(f.Folder, ScratchName(r.head, ""), names...)
}

// fitsOnDisk makes the names in a scratch folder. If it cannot even make that,
// the entries will fail with their own errors.
func fitsOnDisk(in *disk.Folder, scratch string, names ...string) bool {
	if err := in.Make(scratch, &listing.Entry{Kind: listing.Folder, Mode: 0o700}); err != nil && !errors.Is(err, fs.ErrExist) {
		return true
	}
	defer func() { _ = in.Remove(scratch) }() // The next test takes over what is left.
	folder, err := in.Folder(scratch)
	if err != nil {
		return true
	}
	defer folder.Close()
	empty := func() {
		for _, name := range names {
			_ = folder.Remove(name) // It may never have been made.
		}
	}
	empty()
	defer empty()
	for _, name := range names {
		file, err := folder.Create(name)
		if err != nil {
			return disk.Full(err)
		}
		_ = file.Close()
	}
	// Some file systems accept a name and quietly store another.
	stored, err := folder.Names()
	return err != nil || !slices.ContainsFunc(names, func(name string) bool {
		return !slices.ContainsFunc(stored, func(s string) bool { return disk.Compose(s) == disk.Compose(name) })
	})
}

// ScratchName is where an entry is made before it gets its name. It depends on
// the snapshot's head, so no entry of the snapshot has it, and a rerun finds it.
func ScratchName(head crypto.Ref, name string) string {
	hash := fnv.New64a()
	hash.Write(head.ID[:])
	hash.Write([]byte(name))
	return fmt.Sprintf(".kith-%016x.part", hash.Sum64())
}

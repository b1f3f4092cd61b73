package backup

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
)

// A nameTester finds out what the target makes of doubtful names. File systems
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
	chosen := name
	if !r.holds(f, name) {
		chosen = disk.Substitute(name)
	}
	for !r.take(f, chosen) {
		chosen = disk.Substitute(chosen)
	}
	if chosen != name {
		r.warnings.add(e.Path, RenamedError{chosen})
	}
	return chosen
}

// maxRivals bounds the names that a new one is tried against. A disk that tells
// so many alike names apart confuses none.
const maxRivals = 16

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
	rivals := strings.Split(alike, "/")
	if slices.Contains(rivals, name) || !r.testNames(f, append(rivals, name)...) {
		return false
	}
	if len(rivals) < maxRivals {
		f.taken[key] = alike + "/" + name
	}
	return true
}

func (r *restorer) holds(f *targetFolder, name string) bool {
	doubt := nameTrouble{f.volume, disk.Doubtful(name)}
	if doubt.trouble == "" || disk.Forbids(name) {
		return doubt.trouble == ""
	}
	verdict, known := r.names.verdicts[doubt]
	if !known {
		if verdict = r.testNames(f, name); r.names.verdicts == nil {
			r.names.verdicts = map[nameTrouble]bool{}
		}
		r.names.verdicts[doubt] = verdict
	}
	return verdict
}

func (r *restorer) testNames(f *targetFolder, names ...string) bool {
	return r.options.DryRun || f.Folder == nil || r.names.fits(f.Folder, r.scratchName(""), names...)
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

// scratchName is where an entry is made before it gets its name. It depends on
// the root, so no entry of the snapshot has it, and a rerun finds it.
func (r *restorer) scratchName(name string) string {
	hash := fnv.New64a()
	hash.Write(r.snapshot.root.head.ID[:])
	hash.Write([]byte(name))
	return fmt.Sprintf(".kith-%016x.part", hash.Sum64())
}

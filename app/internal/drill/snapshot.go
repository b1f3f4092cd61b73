package drill

import (
	"context"
	"errors"
	"io"
	"iter"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"kith/app/api"
	"kith/app/internal/cause"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/catalog"
	"kith/crypto"
)

const (
	// filesAtOnce keeps the links to the hosts busy while each file waits for its first chunk.
	filesAtOnce = 8
	// maxNamed bounds the paths that are named, for each snapshot.
	maxNamed = 1000
)

// A drill is one run of a Plan.
type drill struct {
	Plan
	hosts   *hostSource
	sampler sampler

	mu       sync.Mutex
	findings Findings
	awaited  map[crypto.DeviceID]bool
}

// naming returns the source for listings. It can name the files even where the hosts have lost the
// listing.
func (d *drill) naming() backup.Source { return namingSource{d.hosts, d.Local} }

// A trial is the drill of one snapshot.
type trial struct {
	*drill
	damage api.Damage
	// fromHosts is the snapshot as a recovery would see it. If a recovery could not open it, fromHosts
	// is nil and openErr says why.
	fromHosts *backup.Snapshot
	openErr   error
	// incomplete has the files of which the survey found a part absent.
	incomplete map[string]error
}

var errNoRecord = wording.Error(api.Failed, api.Reason{Code: api.ReasonRecordNotOnHosts})

// trySnapshot tries the files that newer lacks, or all if that is nil. It returns the snapshot's tree, if it has one.
func (d *drill) trySnapshot(ctx context.Context, s catalog.Snapshot, newer *backup.Snapshot) *backup.Snapshot {
	t := &trial{drill: d, damage: api.Damage{Snapshot: s.ID.String()}}
	defer t.end()
	var root backup.Root
	err := root.UnmarshalBinary(s.Root)
	var tree *backup.Snapshot
	if err == nil {
		tree, err = backup.Open(ctx, d.naming(), root)
	}
	if err != nil {
		t.miss("", err)
		return nil
	}
	t.fromHosts, t.openErr = backup.Open(ctx, d.hosts, root)
	if t.openErr == nil && !d.hosts.Found(s) {
		t.fromHosts, t.openErr = nil, errNoRecord
		if asleep := d.hosts.Asleep(crypto.ID{}); len(asleep) > 0 {
			t.openErr = &unreadError{asleep}
		}
	}
	t.findIncomplete(ctx, tree)
	entries := tree.Walk(ctx, "")
	if newer != nil && t.openErr == nil && !d.hosts.lacksListing && len(t.incomplete) == 0 {
		entries = differing(ctx, newer, tree)
	}
	t.tryEntries(ctx, entries)
	if t.openErr != nil {
		return nil // Its files were not read, so an older snapshot must not skip the same ones.
	}
	return tree
}

func (t *trial) end() {
	if t.damage.Count > 0 {
		slices.SortFunc(t.damage.Files, func(a, b api.Problem) int { return strings.Compare(string(a.Path), string(b.Path)) })
		t.findings.Damage = append(t.findings.Damage, t.damage)
	}
}

// findIncomplete notes the files that need a chunk which no host has. It looks for lost chunks last,
// so that a file which also needs an offline host counts as lost, not as untried.
func (t *trial) findIncomplete(ctx context.Context, tree *backup.Snapshot) {
	t.incomplete = map[string]error{}
	if len(t.hosts.absentData) == 0 {
		return
	}
	var asleep []crypto.DeviceID
	for _, unread := range t.hosts.absentData {
		asleep = slices.Compact(slices.SortedFunc(slices.Values(append(asleep, unread.asleep...)), crypto.DeviceID.Compare))
	}
	for _, kind := range []*unreadError{{asleep}, {}} {
		absent := func(id crypto.ID) bool {
			unread := t.hosts.absentData[id]
			return unread != nil && (len(unread.asleep) == 0) == (len(kind.asleep) == 0)
		}
		for entry, err := range tree.Needing(ctx, absent) {
			if err == nil { // The walk meets the same gaps in the listing.
				t.incomplete[entry.Path] = kind
			}
		}
	}
}

// differing yields the entries of older whose content newer lacks.
func differing(ctx context.Context, newer, older *backup.Snapshot) iter.Seq2[backup.Entry, error] {
	return func(yield func(backup.Entry, error) bool) {
		for change, err := range newer.Diff(ctx, older) {
			if err != nil {
				yield(backup.Entry{}, err)
				return
			}
			// Equal small files can lie in different bundles, but the survey has asked for those.
			same := change.After == nil || change.Before != nil && change.Before.SameContent(*change.After)
			if !same && !yield(*change.After, nil) {
				return
			}
		}
	}
}

func (t *trial) tryEntries(ctx context.Context, entries iter.Seq2[backup.Entry, error]) {
	var reading errgroup.Group
	reading.SetLimit(filesAtOnce)
	for entry, err := range entries {
		switch {
		case ctx.Err() != nil:
		case err != nil:
			t.miss("", err)
		case entry.Mode.IsDir():
		case t.openErr != nil:
			t.miss(entry.Path, t.openErr)
		case t.incomplete[entry.Path] != nil:
			t.miss(entry.Path, t.incomplete[entry.Path])
		default:
			reading.Go(func() error {
				if err := t.tryEntry(ctx, entry); err != nil && ctx.Err() == nil {
					t.miss(entry.Path, err)
				}
				return nil
			})
		}
	}
	_ = reading.Wait() // Each has reported its own error.
}

func (t *trial) tryEntry(ctx context.Context, entry backup.Entry) error {
	part, chosen := t.sampler.choose(entry.Size)
	chosen = chosen || slices.Contains(t.Again, entry.Path)
	if !chosen && !t.hosts.lacksListing {
		return nil
	}
	if _, err := t.fromHosts.Stat(ctx, entry.Path); err != nil || !chosen {
		return err
	}
	if entry.Mode.IsRegular() {
		if err := t.read(ctx, entry, part); err != nil {
			return err
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.findings.Files++
	t.findings.Bytes += part.length
	t.Progress(part.length)
	return nil
}

// read fetches, verifies, decrypts and unpacks, as a restore does.
func (t *trial) read(ctx context.Context, entry backup.Entry, p part) error {
	file, err := t.fromHosts.OpenFile(ctx, entry.Path)
	if err != nil {
		return err
	}
	if p.length == entry.Size {
		_, err = file.WriteTo(io.Discard)
	} else {
		_, err = file.ReadAt(make([]byte, p.length), p.offset)
	}
	return err
}

// miss notes a path that did not come back. The empty path stands for a part of the listing.
func (t *trial) miss(path string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	why := cause.Of(err)
	if unread, ok := errors.AsType[*unreadError](err); ok && len(unread.asleep) > 0 {
		t.findings.Untried++
		for _, host := range unread.asleep {
			t.awaited[host] = true
		}
		return
	} else if ok {
		why = wording.Filled(api.Reason{Code: api.ReasonNotOnHosts})
	}
	if path == "" {
		why = wording.Filled(api.Reason{Code: api.ReasonListingUnreadable, Cause: why})
	}
	t.findings.Failed++
	t.damage.Count++
	if len(t.damage.Files) < maxNamed {
		t.damage.Files = append(t.damage.Files, api.Problem{Path: api.Text(path), Reason: why.Text, Cause: why})
	}
}

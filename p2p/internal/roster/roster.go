package roster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"kith/backup/digest"
	"kith/crypto"
)

// maxEntries and maxBytes allow some 15,000 devices.
const (
	maxEntries = 1 << 16
	maxBytes   = 64 << 20
)

// A Standing says whether a device is still part of its swarm.
type Standing uint8

// A device that has Left may still connect, so that it can come back.
const (
	Active Standing = iota
	Left
	Retired
	Removed // Its owner was removed.
)

// A Member is a device that is, or was, in the swarm.
type Member struct {
	Presence
	Device   crypto.DeviceID
	Owner    crypto.OwnerID
	Admin    bool
	Standing Standing
}

// Hosts reports whether the member takes chunks.
func (m Member) Hosts() bool { return m.Standing == Active && m.Offered > 0 }

// MayHold reports whether a member may have chunks and catalogs, even if it takes no more.
func MayHold(m Member) bool { return m.Hosts() || m.Standing == Active && m.Serves }

// A Roster is one copy of the record. It is immutable: With returns another.
type Roster struct {
	genesis *Entry
	entries []*Entry // By ID.
	digest  digest.Set
	verdict

	sitesOnce sync.Once
	sites     *Sites
}

// Load makes a roster from entries that include their swarm's Genesis. verified
// skips the signatures, for a copy that this device checked before storing it.
func Load(encoded [][]byte, verified bool) (*Roster, error) {
	read := Parse
	if verified {
		read = decode
	}
	entries, r := make([]*Entry, len(encoded)), new(Roster)
	for i, b := range encoded {
		var err error
		if entries[i], err = read(b); err != nil {
			return nil, err
		}
		if entries[i].Genesis != nil {
			r.genesis = entries[i]
		}
	}
	if r.genesis == nil {
		return nil, errors.New("roster has no founding entry")
	}
	return r.With(entries...)
}

// Merge is With for entries as they arrive. It checks only those that are new.
func (r *Roster) Merge(encoded [][]byte) (*Roster, error) {
	var entries []*Entry
	for _, b := range encoded {
		if !r.has(crypto.Hash(b)) {
			e, err := Parse(b)
			if err != nil {
				return nil, err
			}
			entries = append(entries, e)
		}
	}
	return r.With(entries...)
}

func (r *Roster) has(id ID) bool {
	_, found := slices.BinarySearchFunc(r.entries, &Entry{ID: id}, compareEntries)
	return found
}

// With returns the union of the roster and more entries, or r itself if they add nothing.
func (r *Roster) With(more ...*Entry) (*Roster, error) {
	if len(more) == 0 {
		return r, nil
	}
	for _, e := range more {
		if e.Swarm != r.Swarm() {
			return nil, errors.New("roster entry belongs to another swarm")
		}
	}
	all := slices.Concat(r.entries, more)
	slices.SortFunc(all, compareEntries)
	all = dropSuperseded(slices.CompactFunc(all, func(a, b *Entry) bool { return a.ID == b.ID }))
	next := &Roster{genesis: r.genesis, entries: all}
	size := 0
	for _, e := range all {
		next.digest.Toggle(e.ID[0], e.ID)
		size += len(e.encoded)
	}
	if next.digest == r.digest {
		return r, nil
	}
	if len(all) > maxEntries || size > maxBytes {
		return nil, fmt.Errorf("roster is past its limit of %d entries or %d bytes", maxEntries, maxBytes)
	}
	next.verdict = judge(r.genesis, all)
	return next, nil
}

func dropSuperseded(sorted []*Entry) []*Entry {
	latest := map[crypto.PublicKey]*Entry{}
	for _, e := range sorted {
		if old := latest[e.Signer]; e.Presence != nil && (old == nil || e.Presence.Sequence >= old.Presence.Sequence) {
			latest[e.Signer] = e
		}
	}
	return slices.DeleteFunc(sorted, func(e *Entry) bool { return e.Presence != nil && latest[e.Signer] != e })
}

// Swarm returns the swarm's ID.
func (r *Roster) Swarm() ID { return r.genesis.ID }

// Genesis returns how the swarm was founded.
func (r *Roster) Genesis() Genesis { return *r.genesis.Genesis }

// Copies returns k, and the sequence number of the setting that gave it.
func (r *Roster) Copies() (k int, sequence uint64) { return r.setting.Copies, r.setting.Sequence }

// Digest sums up the entries. The caller must not change it.
func (r *Roster) Digest() *digest.Set { return &r.digest }

// Encoded returns the entries that match, as they are stored and sent.
func (r *Roster) Encoded(match func(*Entry) bool) [][]byte {
	var encoded [][]byte
	for _, e := range r.entries {
		if match(e) {
			encoded = append(encoded, e.encoded)
		}
	}
	return encoded
}

// Member looks up a device, whatever its standing.
func (r *Roster) Member(device crypto.DeviceID) (Member, bool) {
	m, ok := r.members[device]
	return m, ok
}

// Admits reports whether a device may use the swarm's protocols.
func (r *Roster) Admits(device crypto.DeviceID) bool {
	m, ok := r.members[device]
	return ok && m.Standing <= Left
}

// Members lists every device that is or was in the swarm, by name.
func (r *Roster) Members() []Member {
	return slices.SortedFunc(maps.Values(r.members), func(a, b Member) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), a.Device.Compare(b.Device))
	})
}

// Devices lists, in order, the devices of the members that match.
func (r *Roster) Devices(match func(Member) bool) []crypto.DeviceID {
	var devices []crypto.DeviceID
	for device, m := range r.members {
		if match(m) {
			devices = append(devices, device)
		}
	}
	slices.SortFunc(devices, crypto.DeviceID.Compare)
	return devices
}

// Active lists, in order, the devices that are in the swarm now.
func (r *Roster) Active() []crypto.DeviceID {
	return r.Devices(func(m Member) bool { return m.Standing == Active })
}

// HasOwner reports whether an owner was ever admitted.
func (r *Roster) HasOwner(owner crypto.OwnerID) bool {
	_, ok := r.owners[owner]
	return ok
}

// Removals lists the Remove entries in force against an owner.
func (r *Roster) Removals(owner crypto.OwnerID) []ID { return r.removals[owner] }

// Invitation looks up an invitation that still counts, and how many owners it has admitted.
func (r *Roster) Invitation(key crypto.PublicKey) (invite Invite, used int, ok bool) {
	e := r.invites[key]
	if e == nil {
		return Invite{}, 0, false
	}
	owners := map[crypto.OwnerID]bool{}
	for _, other := range r.entries {
		if other.Admit != nil && other.Admit.Invite == key {
			owners[other.Admit.Owner] = true
		}
	}
	return *e.Invite, len(owners), true
}

// Revocation returns a revocation of an owner or a device that keeps in force
// what it, and an owner's devices, have signed so far. Settings count up by one, so
// it leaves out any that has leapt to where no later one could outbid it.
func (r *Roster) Revocation(target crypto.PublicKey) *Revocation {
	rev := &Revocation{Target: target}
	for _, e := range r.entries {
		m, isDevice := r.members[crypto.DeviceID(e.Signer)]
		leapt := e.Setting != nil && e.Setting.Sequence > uint64(len(r.entries))
		if revocable(e) && !leapt && (e.Signer == target || isDevice && m.Owner == crypto.OwnerID(target)) && !r.void(e) {
			rev.Keeps = append(rev.Keeps, e.ID)
		}
		// Equal statements give equal entries, so a second removal would be the one that was
		// undone. Naming the earlier ones makes it differ, and keeps nothing of the target's.
		if e.Remove != nil && e.Remove.Target == target && e.Signer != target {
			rev.Keeps = append(rev.Keeps, e.ID)
		}
	}
	return rev
}

// Proof returns the entries that show a device to be a member, for one that has
// not yet heard of it.
func (r *Roster) Proof(device crypto.DeviceID) [][]byte {
	needed := map[ID]bool{}
	var need func(*Entry)
	need = func(e *Entry) {
		if e != nil && !needed[e.ID] {
			needed[e.ID] = true
			for _, ground := range r.grounds[e.ID] {
				need(ground)
			}
		}
	}
	need(r.enrolments[device])
	return r.Encoded(func(e *Entry) bool {
		return needed[e.ID] || e.Presence != nil && e.Signer == crypto.PublicKey(device)
	})
}

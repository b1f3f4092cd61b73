package roster

import (
	"slices"

	"kith/crypto"
)

// A verdict is what a set of entries adds up to. The rules go in ranks, so that
// none depends on a later one and no two members can remove each other:
//
//  1. The founder is an admin and cannot be removed, and may remove anyone.
//  2. Admins promote other admins, and remove owners who are not admins.
//  3. An owner retires its own devices. Whoever could remove it may, too.
//  4. Admins' devices invite and change settings. Any member's device admits.
type verdict struct {
	founder crypto.OwnerID
	// admins and owners map to the entry that made them so, or nil for the founder.
	admins, owners map[crypto.OwnerID]*Entry
	enrolments     map[crypto.DeviceID]*Entry
	invites        map[crypto.PublicKey]*Entry
	// One key may be both an owner and a device, so the two are revoked apart.
	removed  map[crypto.OwnerID][]*Revocation
	retired  map[crypto.DeviceID][]*Revocation
	removals map[crypto.OwnerID][]ID
	// grounds lists the entries on which an entry's force rests.
	grounds map[ID][]*Entry

	members map[crypto.DeviceID]Member
	setting Setting
}

func judge(genesis *Entry, entries []*Entry) verdict {
	founder := genesis.Genesis.Founder
	v := verdict{
		founder:    founder,
		admins:     map[crypto.OwnerID]*Entry{founder: nil},
		owners:     map[crypto.OwnerID]*Entry{founder: nil},
		enrolments: firstEnrolments(founder, entries),
		invites:    map[crypto.PublicKey]*Entry{},
		removed:    map[crypto.OwnerID][]*Revocation{},
		retired:    map[crypto.DeviceID][]*Revocation{},
		removals:   map[crypto.OwnerID][]ID{},
		grounds:    map[ID][]*Entry{},
		members:    map[crypto.DeviceID]Member{},
		setting:    Setting{Copies: genesis.Genesis.Copies},
	}
	v.remove(entries, func(signer crypto.OwnerID) bool { return signer == founder })
	untilStable(entries, v.promote)
	v.remove(entries, func(signer crypto.OwnerID) bool { return signer != founder })
	for _, e := range entries {
		v.retire(e)
	}
	untilStable(entries, v.admit)
	v.conclude(entries)
	return v
}

// firstEnrolments gives each device one owner. Whoever has a device's key can enrol
// it again under an owner of their own, so the enrolment that counts is that of the
// owner who is the fewest admissions from the founder. An owner whom the device
// itself brought in is always further.
func firstEnrolments(founder crypto.OwnerID, entries []*Entry) map[crypto.DeviceID]*Entry {
	enrolled := map[crypto.OwnerID][]*Entry{}
	admitted := map[crypto.PublicKey][]crypto.OwnerID{}
	for _, e := range entries {
		if e.Enrol != nil {
			enrolled[e.Enrol.Owner] = append(enrolled[e.Enrol.Owner], e)
		} else if e.Admit != nil {
			admitted[e.Signer] = append(admitted[e.Signer], e.Admit.Owner)
		}
	}
	first := map[crypto.DeviceID]*Entry{}
	for queue := []crypto.OwnerID{founder}; len(queue) > 0; queue = queue[1:] {
		for _, e := range enrolled[queue[0]] {
			if device := crypto.DeviceID(e.Signer); first[device] == nil {
				first[device] = e
				queue = append(queue, admitted[e.Signer]...)
			}
		}
		delete(enrolled, queue[0])
	}
	return first
}

func untilStable(entries []*Entry, apply func(*Entry) (changed bool)) {
	for changed := true; changed; {
		changed = false
		for _, e := range entries {
			changed = apply(e) || changed
		}
	}
}

// revocable entries are those that give someone else a right.
func revocable(e *Entry) bool { return e.Genesis == nil && e.Enrol == nil && e.Presence == nil }

// void reports whether an entry's signer, or that device's owner, was revoked
// without the entry being kept.
func (v *verdict) void(e *Entry) bool {
	revocations := v.removed[crypto.OwnerID(e.Signer)]
	device := crypto.DeviceID(e.Signer)
	byOwner := e.Promote != nil || e.Remove != nil || e.Retire != nil || e.Reinstate != nil
	if enrolment := v.enrolments[device]; enrolment != nil && !byOwner {
		revocations = slices.Concat(v.retired[device], v.removed[enrolment.Enrol.Owner])
	}
	return slices.ContainsFunc(revocations, func(r *Revocation) bool { return !slices.Contains(r.Keeps, e.ID) })
}

func (v *verdict) isAdmin(owner crypto.OwnerID) bool {
	_, ok := v.admins[owner]
	return ok
}

// outranks reports whether one owner may remove another.
func (v *verdict) outranks(signer, target crypto.OwnerID) bool {
	return target != v.founder && (signer == v.founder || v.isAdmin(signer) && !v.isAdmin(target))
}

func (v *verdict) promote(e *Entry) bool {
	signer := crypto.OwnerID(e.Signer)
	if e.Promote == nil || v.isAdmin(*e.Promote) || !v.isAdmin(signer) || v.void(e) {
		return false
	}
	v.admins[*e.Promote] = e
	v.grounds[e.ID] = []*Entry{v.admins[signer]}
	return true
}

// remove applies the removals by the chosen signers. The founder's can be undone
// by the founder alone, and any other by any admin.
func (v *verdict) remove(entries []*Entry, chosen func(signer crypto.OwnerID) bool) {
	for _, e := range entries {
		signer := crypto.OwnerID(e.Signer)
		if e.Remove == nil || !chosen(signer) || !v.outranks(signer, crypto.OwnerID(e.Remove.Target)) || v.void(e) {
			continue
		}
		undone := slices.ContainsFunc(entries, func(undo *Entry) bool {
			by := crypto.OwnerID(undo.Signer)
			return undo.Reinstate != nil && *undo.Reinstate == e.ID &&
				(by == v.founder || signer != v.founder && v.isAdmin(by) && !v.void(undo))
		})
		if target := crypto.OwnerID(e.Remove.Target); !undone {
			v.removed[target] = append(v.removed[target], e.Remove)
			v.removals[target] = append(v.removals[target], e.ID)
		}
	}
}

func (v *verdict) retire(e *Entry) {
	if e.Retire == nil || v.void(e) {
		return
	}
	signer := crypto.OwnerID(e.Signer)
	target := crypto.DeviceID(e.Retire.Target)
	if enrolment := v.enrolments[target]; enrolment != nil &&
		(signer == enrolment.Enrol.Owner || v.outranks(signer, enrolment.Enrol.Owner)) {
		v.retired[target] = append(v.retired[target], e.Retire)
	}
}

// signedByMember returns the enrolment of the member's device that signed an
// entry which still counts, or nil.
func (v *verdict) signedByMember(e *Entry) *Entry {
	enrolment := v.enrolments[crypto.DeviceID(e.Signer)]
	if enrolment == nil || v.void(e) {
		return nil
	}
	if _, admitted := v.owners[enrolment.Enrol.Owner]; !admitted {
		return nil
	}
	return enrolment
}

func (v *verdict) admit(e *Entry) bool {
	switch {
	case e.Invite != nil && v.invites[e.Invite.Key] == nil:
		if by := v.signedByMember(e); by != nil && v.isAdmin(by.Enrol.Owner) {
			v.invites[e.Invite.Key] = e
			v.grounds[e.ID] = []*Entry{by, v.admins[by.Enrol.Owner]}
			return true
		}
	case e.Admit != nil && v.invites[e.Admit.Invite] != nil:
		_, admitted := v.owners[e.Admit.Owner]
		if by := v.signedByMember(e); by != nil && !admitted {
			v.owners[e.Admit.Owner] = e
			v.grounds[e.ID] = []*Entry{by, v.invites[e.Admit.Invite]}
			return true
		}
	}
	return false
}

func (v *verdict) conclude(entries []*Entry) {
	for device, e := range v.enrolments {
		owner := e.Enrol.Owner
		admission, admitted := v.owners[owner]
		if !admitted {
			continue
		}
		m := Member{Device: device, Owner: owner, Admin: v.isAdmin(owner)}
		if len(v.removals[owner]) > 0 {
			m.Standing = Removed
		} else if len(v.retired[device]) > 0 {
			m.Standing = Retired
		}
		v.members[device] = m
		v.grounds[e.ID] = []*Entry{admission}
	}
	for _, e := range entries {
		m, ok := v.members[crypto.DeviceID(e.Signer)]
		switch {
		case ok && e.Presence != nil:
			m.Presence = *e.Presence
			if m.Left && m.Standing == Active {
				m.Standing = Left
			}
			v.members[m.Device] = m
		case ok && e.Setting != nil && m.Admin && !v.void(e) && e.Setting.Sequence >= v.setting.Sequence:
			v.setting = *e.Setting
		}
	}
	for key, e := range v.invites { // An invitation dies with the device that made it.
		if v.members[crypto.DeviceID(e.Signer)].Standing > Left {
			delete(v.invites, key)
		}
	}
}

package space

import (
	"slices"
	"time"

	"kith/crypto"
)

// An Entry is the ledger's line for a chunk that this device needs.
type Entry struct {
	ID   crypto.ID
	Size int64 // Zero if the device has never seen the chunk's bytes.
	// Number is the catalog record that commits the device's claim. While it is
	// past the catalog's head, the chunk belongs to an unfinished backup.
	Number  uint64
	Local   bool // The private space has it.
	Listing bool
	// Holders are the hosts that have confirmed the claim.
	Holders []crypto.DeviceID

	// A released chunk is no longer claimed. It has an entry until its local file expires.
	released   bool
	releasedAt time.Duration // By the space's clock.
}

// exists tells an entry from the answer for an ID that the ledger lacks.
func (e Entry) exists() bool { return e.Number != 0 }

// wanted reports whether the device claims the chunk.
func (e Entry) wanted() bool { return e.exists() && !e.released }

var (
	// localBucket lists the local chunks, listings last, for eviction to go through.
	localBucket = []byte("local")
	// hostsBucket holds each host's latest Confirmation.
	hostsBucket = []byte("hosts")
)

func (e Entry) localKey() []byte { return append([]byte{byte(flags(e.Listing))}, e.ID[:]...) }

func decodeEntry(t *txn, key, value []byte) Entry {
	r := readValue(key, value)
	e := Entry{ID: crypto.ID(key), Size: r.int(), Number: uint64(r.int()), releasedAt: time.Duration(r.int())}
	r.flags(&e.Local, &e.Listing, &e.released)
	e.Holders = t.readDevices(&r)
	return e
}

func (t *txn) entry(id crypto.ID) Entry {
	if value := t.Bucket(chunksBucket).Get(id[:]); value != nil {
		return decodeEntry(t, id[:], value)
	}
	return Entry{ID: id}
}

// changeEntry is the only way in which an entry changes. A released chunk leaves
// the ledger once it is not local.
func (t *txn) changeEntry(id crypto.ID, apply func(*Entry)) {
	before := t.entry(id)
	after := before
	apply(&after)
	if before.Local != after.Local || before.Listing != after.Listing || before.Size != after.Size {
		if before.Local {
			t.addUsage(-1, before.Size)
			t.remove(localBucket, before.localKey())
		}
		if after.Local {
			t.addUsage(+1, after.Size)
			t.put(localBucket, after.localKey(), nil)
		}
	}
	if !after.wanted() && !after.Local {
		t.remove(chunksBucket, id[:])
		return
	}
	b := appendInts(nil, after.Size, int64(after.Number), int64(after.releasedAt), flags(after.Local, after.Listing, after.released))
	t.put(chunksBucket, id[:], t.appendDevices(b, after.Holders))
}

// want makes the device need the chunk under the given record, unless it does already.
func (e *Entry) want(number uint64) {
	if !e.wanted() {
		*e = Entry{ID: e.ID, Size: e.Size, Number: number, Local: e.Local, Listing: e.Listing}
	}
}

// Entries returns the entries of those chunks that the device still needs, and
// the head of its catalog at that moment. No release up to that head names them,
// so a claim under that number cannot lose to an earlier release.
func (p *Private) Entries(ids []crypto.ID) (entries []Entry, head uint64, err error) {
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	if head, err = p.catalogs.Head(); err != nil {
		return nil, 0, err
	}
	err = p.index.view(func(t *txn) error {
		for _, id := range ids {
			if e := t.entry(id); e.wanted() {
				entries = append(entries, e)
			}
		}
		return nil
	})
	return entries, head, err
}

// Scan visits the chunks that the device needs in a range, in order, until visit
// returns false. visit may use the space.
func (p *Private) Scan(r Range, visit func(Entry) bool) error {
	return scan(p.index, chunksBucket, r.First[:], r.Last[:], decodeEntry, func(e Entry) bool { return e.released || visit(e) })
}

// An Answer is a host's word on whether it holds a chunk under this device's claim.
type Answer struct {
	Host crypto.DeviceID
	ID   crypto.ID
	Size int64
	Held bool
}

// Record notes hosts' answers about chunks that the device needs.
func (p *Private) Record(answers []Answer) error {
	return p.record(answers, func(uint64) bool { return false })
}

// RecordSurvey is Record for a host's list of claims, made when its copy of the
// catalog had the given head. A claim that the ledger does not know was left by a
// crash or a lost index: the device takes it on, until Release finds it unused. That
// needs the host to have had the whole catalog, or the claim may be one that is released.
func (p *Private) RecordSurvey(answers []Answer, surveyed uint64) error {
	return p.record(answers, func(head uint64) bool { return head == surveyed })
}

func (p *Private) record(answers []Answer, adopt func(head uint64) bool) error {
	p.deletion.RLock()
	defer p.deletion.RUnlock()
	head, err := p.catalogs.Head()
	if err != nil {
		return err
	}
	return p.index.update(func(t *txn) error {
		strays := false
		for _, a := range answers {
			t.changeEntry(a.ID, func(e *Entry) {
				if a.Held && !e.wanted() && adopt(head) {
					e.want(head + 1)
					strays = true
				}
				if !a.Held || !e.wanted() {
					e.Holders = without(e.Holders, a.Host)
					return
				}
				e.Holders = with(e.Holders, a.Host)
				if e.Size == 0 {
					e.Size = a.Size
				}
			})
		}
		if strays {
			t.addUntidyMarks(1)
		}
		return nil
	})
}

// A Confirmation is when a host last agreed with the ledger, and how much of the
// device's catalog it had.
type Confirmation struct {
	Time   time.Time
	Number uint64
}

// Confirm records a host's confirmation.
func (p *Private) Confirm(host crypto.DeviceID, c Confirmation) error {
	return p.index.update(func(t *txn) error {
		t.put(hostsBucket, host[:], appendInts(nil, c.Time.UnixNano(), int64(c.Number)))
		return nil
	})
}

// Confirmations returns the latest confirmation of every host that the device has used.
func (p *Private) Confirmations() (map[crypto.DeviceID]Confirmation, error) {
	all := map[crypto.DeviceID]Confirmation{}
	err := p.index.view(func(t *txn) error {
		return t.Bucket(hostsBucket).ForEach(func(key, value []byte) error {
			r := readValue(key, value)
			all[crypto.DeviceID(key)] = Confirmation{time.Unix(0, r.int()), uint64(r.int())}
			return nil
		})
	})
	return all, err
}

// ScanLocal visits the needed chunks that are in the private space, listings
// last, until visit returns false.
func (p *Private) ScanLocal(visit func(Entry) bool) error {
	last := Everything().Last
	decode := func(t *txn, key, _ []byte) Entry { return t.entry(crypto.ID(key[1:])) }
	return scan(p.index, localBucket, []byte{0}, slices.Concat([]byte{1}, last[:]), decode, func(e Entry) bool { return !e.wanted() || visit(e) })
}

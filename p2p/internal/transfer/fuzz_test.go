package transfer

import (
	"bytes"
	"slices"
	"testing"

	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/wiretest"
)

// FuzzServe plays any bytes to a host, as a member's requests. None can make it lose
// a claimed chunk, hold a wrong one, or keep room reserved. Its mesh is never started.
func FuzzServe(f *testing.F) {
	const limit = 1 << 20
	m := swarmtest.New(f, 1)[0]
	host, public, self := hostOf(m), m.Public, m.Self()
	public.SetLimits(space.Limits{Bytes: limit})
	host.SetOwnerCap(limit)

	// Each process has a device of its own, whose ID takes the place of a mark.
	mark, kept, other := crypto.DeviceID(bytes.Repeat([]byte{0xaa}, 32)), chunkOf("kept"), chunkOf("other")
	play := func(t testing.TB, said []byte) {
		_ = host.serve(t.Context(), self, wiretest.Replay(t, bytes.ReplaceAll(said, mark[:], self[:])))
	}
	play(f, wiretest.Frames(f, request{Op: opOffer, Notes: claimed(kept, mark)}, kept.Bytes()))
	notes := claimed(kept, mark)
	notes[0].Claims[0].Released, notes[0].Holders, notes[0].Unsure = true, []crypto.DeviceID{mark}, true
	for op := opInfo; op <= opReceipt; op++ {
		f.Add(wiretest.Frames(f, request{Op: op, Notes: notes, IDs: []crypto.ID{kept.ID()}, Set: Claimed, Buckets: kept.Bytes()[:2], Device: mark}, []byte{}))
	}
	f.Add(wiretest.Frames(f, request{Op: opOffer, Notes: []space.Note{{ID: other.ID(), Size: other.Size()}}}, other.Bytes(), request{Op: opInfo}))
	f.Fuzz(func(t *testing.T, said []byte) {
		play(t, said)
		must.Get(public.Expire(0))
		var held int64
		must.Do(public.Scan(space.Everything(), func(n space.Note) bool {
			held += must.Get(public.Get(n.ID)).Size()
			return true
		}))
		if n := must.Get(public.Notes([]crypto.ID{kept.ID()}))[0]; !n.HeldBy(self) || !n.Claims.NeededBy(self) || must.Get(public.Room()) != limit-held {
			t.Fatalf("the host has %+v, %d bytes in all, and room for %d", n, held, must.Get(public.Room()))
		}
	})
}

// FuzzReplies plays any bytes to a sender, as a host's answers to its offer.
func FuzzReplies(f *testing.F) {
	host, c := crypto.DeviceID{1}, chunkOf("x")
	notes := claimed(c, crypto.DeviceID{2})
	f.Add(wiretest.Frames(f, reply{Wanted: []crypto.ID{c.ID()}}, reply{More: true}, reply{Notes: notes}))
	f.Add(wiretest.Frames(f, reply{Refusal: ErrFull}))
	f.Fuzz(func(t *testing.T, said []byte) {
		var sent int64
		from := giving(chunkOf("x"))
		from.Sent = func(bytes int64) { sent += bytes }
		got, err := offer(t.Context(), wiretest.Replay(t, said), host, request{Op: opOffer, Notes: notes}, from)
		if sent > c.Size() || err == nil && !slices.EqualFunc(got.Notes, notes, func(a, b space.Note) bool { return a.ID == b.ID }) {
			t.Fatalf("sent %d bytes, and took %+v for an answer", sent, got)
		}
	})
}

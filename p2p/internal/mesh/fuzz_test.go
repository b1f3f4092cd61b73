package mesh

import (
	"bytes"
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/wire"
	"kith/p2p/internal/wiretest"
)

// The meshes here are never started, so they neither listen nor dial.

// signAny gives any bytes a good signature, as the statement of a roster entry.
func signAny(key crypto.SigningKey, swarm roster.ID, statement []byte) []byte {
	payload := slices.Concat([]byte{1, 0xa3, 1}, must.Get(cbor.Marshal(swarm)), []byte{2}, must.Get(cbor.Marshal(key.Public())), []byte{3}, statement)
	sig := key.Sign("roster entry", payload)
	return append(payload, sig[:]...)
}

// FuzzHello has a stranger send any hello, with its enrolment and a statement that it
// signed. It gets in with an invitation and not without, and a refusal leaves no trace.
func FuzzHello(f *testing.F) {
	server, stranger, key := founder(f).open(f), newcomer(f), crypto.NewSigningKey(crypto.Secret{1})
	start := must.Get(server.Roster().With(must.Get(roster.Sign(server.Device.SigningKey, server.Roster().Swarm(),
		roster.Statement{Invite: &roster.Invite{Key: key.Public(), Uses: 1, Expires: math.MaxInt64}}))))

	enrolment := must.Get(roster.Enrolment(stranger.Device, start.Swarm())).Bytes()
	presence := must.Get(cbor.Marshal(roster.Statement{Presence: &roster.Presence{Sequence: 1, Name: "attic"}}))
	f.Add(must.Get(cbor.Marshal(hello{})), presence, true)
	f.Add(must.Get(cbor.Marshal(hello{Admit: &roster.Admit{Invite: key.Public()}})), presence, false)
	f.Add(must.Get(cbor.Marshal(hello{})), must.Get(cbor.Marshal(roster.Statement{Admit: new(roster.NewAdmit(key, crypto.OwnerID{1}))})), false)
	f.Fuzz(func(t *testing.T, message, statement []byte, invited bool) {
		h, err := wire.Decode[hello](message)
		if err != nil {
			return
		}
		signed := signAny(stranger.Device.SigningKey, start.Swarm(), statement)
		merged, unsound := start.Merge(append(h.Entries, signed))
		if unsound == nil {
			if _, used, _ := merged.Invitation(key.Public()); used > 0 { // Its holder may spend an invitation on another owner.
				unsound = refusedUsed
			}
		}
		if h.Entries, h.WantSwarm = append(h.Entries, enrolment, signed), false; invited {
			h.Admit = new(roster.NewAdmit(key, stranger.owner.ID()))
		}
		server.members.state.roster.Store(start)
		in := server.greeter.consider(stranger.Device.ID(), h) == accepted
		if in != (invited && unsound == nil) || in != (server.Roster() != start) || !server.Roster().Admits(server.Self()) {
			t.Fatalf("invited is %t and accepted is %t, with %v", invited, in, unsound)
		}
	})
}

// FuzzKnock plays any bytes to a newcomer, as a member's side of the join protocol. It
// takes only the real swarm with its real secret, and recovers into none that lacks an
// earlier device of its owner.
func FuzzKnock(f *testing.F) {
	server := founder(f).open(f)
	guest, swarm, secret := newDevice(f, server.owner), server.Roster().Swarm(), server.Secret()
	// Each process has a swarm of its own, whose parts take the place of marks.
	parts := append([][]byte{swarm[:], secret[:], must.Get(roster.Enrolment(guest.Device, swarm)).Bytes()},
		server.Roster().Encoded(func(e *roster.Entry) bool { return e.Presence == nil })...)
	slices.SortStableFunc(parts, func(a, b []byte) int { return len(a) - len(b) })
	marks := make([][]byte, len(parts))
	for i, part := range parts {
		marks[i] = bytes.Repeat([]byte{0xa0 + byte(i)}, len(part))
	}
	play := func(t testing.TB, said []byte, admit *roster.Admit) (*state, error) {
		for i, part := range parts {
			said = bytes.ReplaceAll(said, marks[i], part)
		}
		return askToJoin(wiretest.Replay(t, said), guest.Config, admit)
	}
	sound := wiretest.Frames(f, welcome{roster.ID(marks[0])}, answer{Secret: new(crypto.Secret(marks[1]))},
		entriesMessage{marks[2:3], true}, entriesMessage{Entries: marks[3:]})
	must.Get(play(f, sound, new(roster.Admit)))
	f.Add(sound)
	f.Add(bytes.Replace(sound, marks[1], marks[0], 1))
	f.Add(wiretest.Frames(f, welcome{}, answer{Refusal: refusedUsed}))
	f.Fuzz(func(t *testing.T, said []byte) {
		if s, err := play(t, said, new(roster.Admit)); err == nil {
			if r := s.roster.Load(); s.secret != secret || r.Swarm() != swarm || !r.Admits(guest.Device.ID()) {
				t.Fatalf("it joined %+v", r.Members())
			}
		}
		if _, err := play(t, said, nil); err == nil {
			t.Fatal("it recovered into a swarm for which none of its owner's devices vouches")
		}
	})
}

// FuzzGossip plays any bytes as the caller's side of a roster exchange.
func FuzzGossip(f *testing.F) {
	server := founder(f).open(f)
	start := server.Roster()
	// Each process has a swarm of its own, so its entry takes the place of a mark.
	entry := must.Get(roster.Enrolment(server.owner.NewDevice(), start.Swarm())).Bytes()
	mark := bytes.Repeat([]byte{0xaa}, len(entry))
	f.Add(wiretest.Frames(f, syncMessage{}, syncMessage{Buckets: []byte{0, 255}}, entriesMessage{[][]byte{mark}, true}, entriesMessage{}))
	f.Fuzz(func(t *testing.T, said []byte) {
		server.members.state.roster.Store(start)
		_ = server.gossip.answerSync(t.Context(), server.Self(), wiretest.Replay(t, bytes.ReplaceAll(said, mark, entry)))
		if r := server.Roster(); r != start && (!bytes.Contains(said, mark) || len(r.Active()) != 2) {
			t.Fatalf("the members are now %+v", r.Members())
		}
	})
}

// FuzzAddresses has a member publish one address, and offer another for hole punching.
// A device that listens only on loopback must pick nothing else to dial.
func FuzzAddresses(f *testing.F) {
	server := founder(f).open(f)
	f.Add("/ip4/127.0.0.1/udp/1/quic-v1", ma.StringCast("/dns/nas.example.org/udp/1/quic-v1").Bytes())
	f.Add("/dns/nas.example.org/tcp/1", address.Through(peerOf(crypto.DeviceID{1})).Bytes())
	f.Add(address.Through(peerOf(crypto.DeviceID{1})).String(), []byte{})
	f.Fuzz(func(t *testing.T, published string, offered []byte) {
		member := roster.Member{Presence: roster.Presence{Addresses: []string{published}}}
		picked := server.host.gate.dialable(member)
		if addr, err := ma.NewMultiaddrBytes(offered); err == nil {
			picked = append(picked, server.puncher.FilterRemote(peerOf(server.Self()), []ma.Multiaddr{addr})...)
			if _, relayed := address.Relay(addr); server.host.gate.allows(addr) && (!relayed || len(addr) > 2) {
				picked = append(picked, addr)
			}
		}
		if len(picked) > 0 && !address.OnlyLoopback(picked) || len(server.members.relaysOf(member)) > 0 {
			t.Fatalf("it would dial %v, or through %v", picked, server.members.relaysOf(member))
		}
	})
}

// FuzzInvitationBody gives any bytes a good length and checksum, and then has a mail program at them.
func FuzzInvitationBody(f *testing.F) {
	f.Add(must.Get(cbor.Marshal(invitation{Contacts: []contact{{Addresses: [][]byte{{4, 127, 0, 0, 1, 6, 0, 1}}}}})))
	f.Fuzz(func(t *testing.T, body []byte) {
		data := slices.Concat(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body)
		sum := crypto.Hash(data)
		inv, err := parseInvitation(invitationPrefix + invitationEncoding.EncodeToString(append(data, sum[:checksumSize]...)))
		if err != nil {
			return
		}
		for _, p := range inv.leads().peers {
			if len(p.Addrs) > roster.MaxAddresses || slices.ContainsFunc(p.Addrs, func(a ma.Multiaddr) bool { return !address.IsDirect(a) }) {
				t.Fatalf("it leads to %v", p)
			}
		}
		text := must.Get(inv.text())
		again, err := parseInvitation("Hi,\n> " + strings.ToUpper(text[:20]) + "\n> " + text[20:] + "\nBye")
		if err != nil || must.Get(again.text()) != text {
			t.Fatalf("%+v came back as %+v, %v", inv, again, err)
		}
	})
}

// FuzzSwarmFile gives any bytes a good checksum. The entries in the file are not
// verified again, so this reaches the roster's rules with no signature in the way.
func FuzzSwarmFile(f *testing.F) {
	d := founder(f)
	sound, path := must.Get(os.ReadFile(d.Path)), filepath.Join(f.TempDir(), "swarm")
	f.Add(sound[:len(sound)-32])
	f.Fuzz(func(t *testing.T, content []byte) {
		sum := crypto.Hash(content)
		must.Do(os.WriteFile(path, slices.Concat(content, sum[:]), 0o600))
		s, err := loadState(path)
		if err != nil {
			wantError(t, err, "kith recover")
			return
		}
		r := s.roster.Load()
		if k, _ := r.Copies(); k < 1 || k > roster.MaxCopies || !r.HasOwner(r.Genesis().Founder) {
			t.Fatalf("copies is %d, or the founder is missing", k)
		}
	})
}

package mesh

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

func wantNoSwarm(t *testing.T, d *device) {
	t.Helper()
	if _, err := os.Stat(d.Path); !os.IsNotExist(err) {
		t.Errorf("a device that was refused has a swarm: %v", err)
	}
}

func TestAnInvitationIsUsedUp(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 2)
	invitation := swarm[0].invite(t, 2)
	first, second, third := newcomer(t), newcomer(t), newcomer(t)
	must.Do(Join(t.Context(), first.Config, invitation))
	must.Do(Join(t.Context(), first.Config, invitation)) // Trying again takes no second use.
	must.Do(Join(t.Context(), second.Config, invitation))
	if first.serve(t).Secret() != swarm[0].Secret() {
		t.Error("the newcomer has another convergence secret")
	}
	waitLinked(t, swarm[0], swarm[1], first, second.serve(t))
	wantError(t, Join(t.Context(), third.Config, invitation), "already been used")
	wantNoSwarm(t, third)
}

func TestBadInvitationsAreRefused(t *testing.T) {
	t.Parallel()
	swarm, late := newSwarm(t, 2), newcomer(t)
	wantError(t, Join(t.Context(), late.Config, must.Get(swarm[0].Invite(t.Context(), 1, time.Now().Add(-time.Minute)))), "expired")

	forged := must.Get(parseInvitation(swarm[0].invite(t, 1)))
	forged.Seed[0]++
	wantError(t, Join(t.Context(), late.Config, must.Get(forged.text())), "does not know this invitation")

	_, err := swarm[1].Invite(t.Context(), 1, time.Now().Add(time.Hour))
	wantError(t, err, "only an admin")

	invitation := swarm[0].invite(t, 1)
	must.Do(errors.Join(swarm[0].Close(), swarm[1].Close()))
	wantError(t, Join(t.Context(), late.Config, invitation), "no member answered")
	wantNoSwarm(t, late)
}

func TestAnotherMemberAdmitsWhileTheInviterIsOff(t *testing.T) {
	t.Parallel()
	swarm, guest := newSwarm(t, 2), newcomer(t)
	invitation := swarm[0].invite(t, 1)
	must.Do(swarm[0].Close())
	must.Do(Join(t.Context(), guest.Config, invitation))
	must.Do(swarm[1].Close())
	// The founder has not heard of the guest, who proves itself.
	back := swarm[0].serve(t)
	must.Do(guest.serve(t).echo(t.Context(), back, 1))
}

func TestInvitationsSurviveMail(t *testing.T) {
	t.Parallel()
	inviter := founder(t).serve(t)
	text := inviter.invite(t, 1)
	var quoted strings.Builder
	for i := 0; i < len(text); i += 30 {
		fmt.Fprintf(&quoted, "> > %s=\r\n", text[i:min(i+30, len(text))])
	}
	for name, mangled := range map[string]string{
		"wrapped and quoted": quoted.String(),
		"in a letter":        "Try kith! Run `kith join " + text + "`. Love, Mum",
		"capitalised":        strings.ToUpper(text),
		"typeset":            "“" + strings.Replace(text, "-", "\u2011\u200b", 1) + "”",
		"copied by hand":     text[:6] + strings.NewReplacer("o", "0", "l", "1").Replace(text[6:]),
	} {
		if got, err := parseInvitation(mangled); err != nil || must.Get(got.text()) != text {
			t.Errorf("%s: %v", name, err)
		}
	}
	for cut := len(invitationPrefix); cut < len(text); cut++ {
		wantError(t, CheckInvitation(text[:cut]), "cut off")
		// The words that follow may happen to supply the last letters, and then it is whole.
		if got, err := parseInvitation(text[:cut] + " " + strings.Repeat("see you soon ", 50)); err != nil {
			wantError(t, err, "the invitation is")
		} else if must.Get(got.text()) != text {
			t.Errorf("cut to %d letters, it was read as another invitation", cut)
		}
	}
	wrong := []byte(text)
	wrong[40] = map[bool]byte{true: 'c', false: 'a'}[wrong[40] == 'a']
	wantError(t, CheckInvitation(string(wrong)), "wrong letter")
	wantError(t, CheckInvitation("hello"), "not an invitation")
	if err := CheckInvitation("kith2" + text[5:]); !errors.Is(err, crypto.ErrNewerFormat) {
		t.Errorf("a later format gave %v", err)
	}
	must.Do(Join(t.Context(), newcomer(t).Config, quoted.String()))
}

func FuzzParseInvitation(f *testing.F) {
	f.Add(must.Get(invitation{Contacts: []contact{{Addresses: [][]byte{{4, 127, 0, 0, 1, 6, 0, 1}}}}}.text()))
	f.Fuzz(func(t *testing.T, text string) {
		inv, err := parseInvitation(text)
		if peers := inv.leads().peers; err == nil && (len(peers) == 0 || len(peers) > 4*maxContacts) {
			t.Errorf("it names %d members", len(peers))
		}
	})
}

func TestRecover(t *testing.T) {
	t.Parallel()
	swarm := newSwarm(t, 2)
	lost, member := swarm[1], swarm[0]
	must.Do(lost.Close())
	for name, peer := range map[string]string{
		"an address from status": member.Addresses()[0],
		"HOST:PORT":              fmt.Sprint("127.0.0.1:", address.Port(member.info().Addrs[0])),
		"an expired invitation":  must.Get(member.Invite(t.Context(), 1, time.Now().Add(-time.Hour))),
	} {
		d := newDevice(t, lost.owner)
		if err := Recover(t.Context(), d.Config, []string{lost.Addresses()[0], peer}); err != nil || d.open(t).Secret() != member.Secret() {
			t.Errorf("%s: %v", name, err)
		}
	}

	wrong, before := newcomer(t), member.Roster()
	wantError(t, Recover(t.Context(), wrong.Config, member.Addresses()), "no member with this recovery phrase")
	wantError(t, Recover(t.Context(), wrong.Config, []string{"my nas"}), "is not an address")
	wantError(t, Recover(t.Context(), wrong.Config, nil), "--peer")
	if wantNoSwarm(t, wrong); member.Roster() != before {
		t.Error("a wrong phrase changed the roster")
	}

	member.remove(t, lost)
	wantError(t, Recover(t.Context(), newDevice(t, lost.owner).Config, member.Addresses()), "removed")
}

// Anyone on the local network can answer a recovery, and admit an owner unasked.
func TestRecoverRefusesASwarmThatTheOwnerNeverJoined(t *testing.T) {
	t.Parallel()
	impostor, victim := founder(t).serve(t), crypto.NewPhrase().Owner()
	admit := roster.NewAdmit(must.Get(parseInvitation(impostor.invite(t, 1))).key(), victim.ID())
	must.Do(impostor.members.update(func(r *roster.Roster) (*roster.Roster, error) { return impostor.greeter.admit(r, admit) }))
	for range 2 { // The second time, it has an enrolment from the first to show.
		d := newDevice(t, victim)
		wantError(t, Recover(t.Context(), d.Config, impostor.Addresses()), "no member with this recovery phrase")
		wantNoSwarm(t, d)
	}
}

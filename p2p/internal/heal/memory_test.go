package heal

import (
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"kith/crypto"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/rostertest"
)

const grace = 72 * time.Hour

// calls holds a roll call every hour, with one fellow present and the other not.
func (m *memory) calls(r *roster.Roster, fellows []crypto.DeviceID, hours int, connected bool) {
	for range hours {
		time.Sleep(time.Hour)
		if connected {
			m.rollCall(r, fellows, fellows[:1], true)
		} else {
			m.rollCall(r, fellows, nil, false)
		}
	}
}

func TestGraceRunsOnlyInCompany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, fellows, _ := rostertest.New(t, 3, rostertest.Host{}, rostertest.Host{})
		m := loadMemory(filepath.Join(t.TempDir(), "healing"))
		wantGone := func(want bool, why string) {
			t.Helper()
			if m.gone(fellows[0], grace) || m.gone(fellows[1], grace) != want {
				t.Fatalf("%s: away for %v", why, m.Away[fellows[1]])
			}
		}
		for range 30 {
			m.calls(r, fellows, 12, true)
			wantGone(false, "off every night")
			m.rollCall(r, fellows, fellows, true)
		}
		m.calls(r, fellows, 1000, false)
		m.calls(r, fellows, 40, true)
		wantGone(false, "this host was itself cut off")

		if err := m.save(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(1000 * time.Hour)
		m = loadMemory(m.path)
		m.calls(r, fellows, 20, true)
		wantGone(false, "this host was itself off")
		m.calls(r, fellows, 20, true)
		wantGone(true, "the grace period has passed, over two runs")
	})
}

func TestRemovedOwnersClaimsLastThirtyDays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, devices, owners := rostertest.New(t, 3, rostertest.Host{}, rostertest.Host{Owner: 1})
		with := func(s roster.Statement) *roster.Entry {
			e, err := roster.Sign(owners[0].SigningKey, r.Swarm(), s)
			if err == nil {
				r, err = r.With(e)
			}
			if err != nil {
				t.Fatal(err)
			}
			return e
		}
		m := loadMemory(filepath.Join(t.TempDir(), "healing"))
		m.calls(r, devices, 40*24, true)
		removal := with(roster.Statement{Remove: r.Revocation(owners[1].Public())})
		if m.calls(r, devices, 30*24, true); len(m.disowned(r)) != 0 {
			t.Fatal("the claims ended early")
		}
		if m.calls(r, devices, 1, true); len(m.disowned(r)) != 1 {
			t.Fatal("the claims never end")
		}
		if with(roster.Statement{Reinstate: &removal.ID}); len(m.disowned(r)) != 0 {
			t.Fatal("the removal was undone, and the claims are still refused")
		}
	})
}

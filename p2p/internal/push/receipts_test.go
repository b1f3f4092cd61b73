package push

import (
	"os"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
	"kith/p2p/internal/transfer"
)

// withOnlyTheNASOn runs a test in which the laptop has handed a backup to the NAS, and gone. The
// two desktops are off too.
func withOnlyTheNASOn(t *testing.T, test func(t *testing.T, l *laptop, desktops []*daemon, chunks []crypto.Chunk)) {
	withHomes(t, 3, nasAndTwo, func(t *testing.T, l *laptop, hosts []*daemon) {
		hosts[1].kill()
		hosts[2].kill()
		chunks := swarmtest.Chunks(12)
		l.backUp(chunks)
		l.visit()
		if c, handoff := l.census(), must.Get(l.Handoff()); c.Least != 1 || !handoff.Complete {
			t.Fatalf("it counts %d copies, and has handed over %+v", c.Least, handoff)
		}
		test(t, l, hosts[1:], chunks)
	})
}

func (l *laptop) visit() {
	l.self.SwitchOn()
	l.push()
	l.self.SwitchOff()
}

func (d *daemon) visit(t *testing.T) {
	d.restart(t)
	time.Sleep(time.Minute)
	d.kill()
}

func TestMachinesThatOnlyMeetTheNASBecomeSafe(t *testing.T) {
	withOnlyTheNASOn(t, func(t *testing.T, l *laptop, desktops []*daemon, chunks []crypto.Chunk) {
		for i, desktop := range desktops {
			desktop.visit(t)
			l.visit()
			if c := l.census(); c.Least != 2+i || c.Safe() != (i == 1) {
				t.Fatalf("after %d desktops: %+v", i+1, c)
			}
		}
		l.wantSafe(chunks)

		// A record with no new chunk needs its copies too.
		l.backUp(nil)
		l.visit()
		if l.census().Safe() {
			t.Error("it is safe, although only the NAS has the last record")
		}
		desktops[0].visit(t)
		desktops[1].visit(t)
		l.visit()
		l.wantSafe(chunks)
	})
}

func TestAReceiptAgesFromWhenItsNonceWasDrawn(t *testing.T) {
	withOnlyTheNASOn(t, func(t *testing.T, l *laptop, desktops []*daemon, _ []crypto.Chunk) {
		time.Sleep(awayGrace - time.Hour)
		desktops[0].visit(t)
		desktops[1].visit(t)
		l.visit()
		if !l.census().Safe() {
			t.Fatal("the receipts do not count")
		}
		time.Sleep(time.Hour)
		l.visit() // The NAS shows the same receipts again.
		if c := l.census(); c.Least != 1 {
			t.Errorf("receipts that were signed an hour ago, over an old nonce, give %d copies", c.Least)
		}
	})
}

func TestReceiptsAreNotEnoughForEviction(t *testing.T) {
	withOnlyTheNASOn(t, func(t *testing.T, l *laptop, desktops []*daemon, chunks []crypto.Chunk) {
		desktops[0].visit(t)
		desktops[1].visit(t)
		l.private.SetLimits(space.Limits{})
		l.visit()
		l.wantSafe(chunks)
		if left := must.Get(l.private.Usage()).Chunks; left != int64(len(chunks)) {
			t.Errorf("only %d chunks are left", left)
		}
	})
}

func TestAHolderThatHasLostItsFilesDoesNotSignForThem(t *testing.T) {
	withOnlyTheNASOn(t, func(t *testing.T, l *laptop, desktops []*daemon, chunks []crypto.Chunk) {
		desktops[0].visit(t)
		desktops[1].visit(t)
		l.visit()
		for _, c := range chunks {
			must.Do(os.Remove(desktops[0].Path(c.ID())))
		}
		desktops[0].visit(t)
		l.visit()
		if c := l.census(); c.Least != 2 {
			t.Errorf("it counts %d copies", c.Least)
		}
		l.wantNoCopyMadeUp(chunks)
	})
}

func TestOnlyAHoldersOwnFreshReceiptIsBelieved(t *testing.T) {
	withHomes(t, 3, nasAndTwo, func(t *testing.T, l *laptop, hosts []*daemon) {
		holder, other := hosts[1].Keys(), hosts[0].Keys()
		sign := func(nonce transfer.Nonce) transfer.Receipt {
			return transfer.SignReceipt(holder, nonce, catalog.Summary{}, new(digest.Set))
		}
		stale := sign(transfer.DrawNonce(l.self.Keys()))
		time.Sleep(time.Second)
		l.backUp(swarmtest.Chunks(1))
		pass := l.push()
		genuine := sign(transfer.DrawNonce(l.self.Keys()))
		if !pass.p.believes(genuine) {
			t.Fatal("a genuine receipt is not believed")
		}
		altered := func(change func(*transfer.Receipt)) transfer.Receipt {
			r := genuine
			change(&r)
			return r
		}
		redated := stale.Nonce
		redated.Drawn = genuine.Nonce.Drawn
		for name, r := range map[string]transfer.Receipt{
			"from before the holder last answered": stale,
			"over another device's nonce":          sign(transfer.DrawNonce(other)),
			"over a nonce with a new date":         sign(redated),
			"in another holder's name":             altered(func(r *transfer.Receipt) { r.Holder = hosts[2].Self() }),
			"for other chunks":                     altered(func(r *transfer.Receipt) { r.Root[0]++ }),
			"for more of the catalog":              altered(func(r *transfer.Receipt) { r.Catalog.Number++ }),
		} {
			if pass.p.believes(r) {
				t.Errorf("a receipt %s is believed", name)
			}
		}
		if _, known := l.recordsIn(catalog.Summary{Number: 1, Digest: [32]byte{1}}); known {
			t.Error("a record that the device did not write counts as its own")
		}
	})
}

package push

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"kith/backup/catalog"
	"kith/backup/digest"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/transfer"
)

// A receipt stands in for the survey of a host that this device does not meet. It confirms the
// host as of the moment when its nonce was drawn, however late it arrives, and so ages like any
// confirmation. It never lets a chunk be evicted: that takes the answers of hosts in the pass.
// Nor does it end a doubt, which takes proofs.

const (
	// maxCarriers is how many hosts are asked to collect receipts.
	maxCarriers = 3
	// receiptWait is how long a pass that is short of copies waits for the receipts of
	// holders that its hosts can reach just now.
	receiptWait = 2 * time.Second
)

// collectReceipts draws a nonce, and asks some hosts to get it signed by the holders that this
// device may not meet again: those that it cannot reach, and those that are still being sent chunks.
func (s *Pass) collectReceipts(ctx context.Context) error {
	present := s.placer.Hosts()
	tracked, err := s.p.tracked()
	if err != nil {
		return err
	}
	r := s.p.mesh.Roster()
	handedTo := s.forwarding.handedOver()
	holders := slices.DeleteFunc(tracked, func(host crypto.DeviceID) bool {
		member, _ := r.Member(host)
		return !member.Serves || host == s.p.mesh.Self() || len(handedTo) == 0 && slices.Contains(present, host)
	})
	s.p.carriers.Store(nil)
	if len(holders) == 0 {
		return nil
	}
	s.collecting = true
	hosts := s.askAccounts(ctx)
	nonce := transfer.DrawNonce(s.p.mesh.Keys())
	carriers := fanout.Each(hosts.carriers(), func(host crypto.DeviceID) error { return s.p.client.Collect(ctx, host, nonce, holders) })
	census, err := s.p.Census()
	if err != nil || census.Safe() {
		return err
	}
	s.p.carriers.Store(&carriers)

	awaited := func(holder crypto.DeviceID) bool {
		return !slices.Contains(present, holder) && slices.ContainsFunc(carriers, func(carrier crypto.DeviceID) bool {
			a := hosts[carrier]
			return a.Forwarding != nil && a.Backlog.Moving == 0 && slices.Contains(a.Reaches, holder) &&
				!slices.ContainsFunc(a.Receipts, func(r transfer.Receipt) bool { return r.Holder == holder && r.Nonce == nonce })
		})
	}
	// Chunks for those holders may still be on their way.
	if hosts.moving() > 0 && len(handedTo) == 0 {
		s.awaitOrHandOver(ctx)
		hosts = s.p.latestAccounts()
	}
	for deadline := time.Now().Add(receiptWait); slices.ContainsFunc(holders, awaited) && time.Now().Before(deadline) && pause(ctx, lastPoll/2); {
		hosts = s.askAccounts(ctx)
	}
	return s.takeReceipts(ctx, hosts)
}

// carriers returns the hosts that are likeliest to meet both this device and its holders:
// those at home, and then those that have chunks to deliver.
func (all accounts) carriers() []crypto.DeviceID {
	merit := func(host crypto.DeviceID) (merit int) {
		if all[host].Near {
			merit += 2
		}
		if backlog := all[host].Backlog; backlog.Moving+backlog.Waiting > 0 {
			merit++
		}
		return merit
	}
	hosts := slices.SortedFunc(maps.Keys(all), func(a, b crypto.DeviceID) int { return cmp.Or(cmp.Compare(merit(b), merit(a)), a.Compare(b)) })
	return hosts[:min(len(hosts), maxCarriers)]
}

// hasNews reports whether some receipt says what none of the earlier ones did. A new nonce alone is no news.
func hasNews(receipts, earlier []transfer.Receipt) bool {
	return slices.ContainsFunc(receipts, func(r transfer.Receipt) bool {
		return !slices.ContainsFunc(earlier, func(e transfer.Receipt) bool {
			return e.Holder == r.Holder && e.Root == r.Root && e.Catalog == r.Catalog
		})
	})
}

// takeReceipts enters in the ledger the latest receipt of each holder that is not in the pass.
func (s *Pass) takeReceipts(ctx context.Context, hosts accounts) error {
	type offer struct {
		carrier crypto.DeviceID
		transfer.Receipt
	}
	latest := map[crypto.DeviceID]offer{}
	for carrier, a := range hosts {
		for _, r := range a.Receipts {
			best, found := latest[r.Holder]
			later := !found || cmp.Or(cmp.Compare(r.Nonce.Drawn, best.Nonce.Drawn), cmp.Compare(r.Signed, best.Signed)) > 0
			if later && !slices.Contains(s.placer.Hosts(), r.Holder) && s.p.believes(r) {
				latest[r.Holder] = offer{carrier, r}
			}
		}
	}
	for _, o := range latest {
		if err := s.p.takeReceipt(ctx, o.carrier, o.Receipt); err != nil {
			return err
		}
	}
	return nil
}

// believes reports whether a receipt is genuine, and no older than what its holder last told this device.
// A time in the future means that the clock has been set back, and says nothing.
func (p *Pusher) believes(r transfer.Receipt) bool {
	self := p.mesh.Self()
	confirmations, err := p.private.Confirmations()
	drawn, last, now := time.Unix(0, r.Nonce.Drawn), confirmations[r.Holder].Time, time.Now()
	return err == nil && r.Holder != self && isActive(p.mesh.Roster(), r.Holder) && r.ValidFor(self) &&
		!drawn.After(now) && (!drawn.Before(last) || last.After(now))
}

// takeReceipt makes the ledger agree with a receipt, and only then confirms its holder.
// One whose list cannot be had, or does not match it, changes nothing.
func (p *Pusher) takeReceipt(ctx context.Context, carrier crypto.DeviceID, r transfer.Receipt) error {
	holder := r.Holder
	var expected digest.Set
	err := p.private.Scan(space.Everything(), func(e space.Entry) bool {
		if slices.Contains(e.Holders, holder) {
			expected.Toggle(e.ID[0], e.ID)
		}
		return true
	})
	if err != nil {
		return err
	}
	statement := transfer.Statement{Receipt: r}
	if expected.Root() != r.Root {
		var askErr error
		if statement, askErr = p.client.CarriedReceipt(ctx, carrier, holder, &expected); askErr != nil || !p.believes(statement.Receipt) {
			return ctx.Err()
		}
	}
	number, known := p.recordsIn(statement.Catalog)
	if !known {
		return nil
	}
	if err := p.agreeWith(statement); err != nil {
		return err
	}
	return p.private.Confirm(holder, space.Confirmation{Time: time.Unix(0, statement.Nonce.Drawn), Number: number})
}

// recordsIn returns how many of this device's records a copy of its catalog has, if it has
// exactly the first so many.
func (p *Pusher) recordsIn(theirs catalog.Summary) (uint64, bool) {
	own, err := p.catalogs.Summary(p.mesh.Self())
	rest := theirs
	for record, readErr := range p.catalogs.Since(p.mesh.Self(), theirs) {
		if readErr != nil || record.Number <= theirs.Number {
			return 0, false
		}
		rest = rest.Next(record)
	}
	return theirs.Number, err == nil && rest == own
}

// agreeWith corrects the ledger by a holder's list. A copy that is missing from it may have
// been lost or handed over, which a receipt cannot tell apart. It stops counting either way.
func (p *Pusher) agreeWith(statement transfer.Statement) error {
	listed := make(map[crypto.ID]bool, len(statement.IDs))
	for _, id := range statement.IDs {
		listed[id] = true
	}
	var changes []space.Answer
	for _, bucket := range statement.Buckets {
		err := p.private.Scan(space.Bucket(bucket), func(e space.Entry) bool {
			if listed[e.ID] != slices.Contains(e.Holders, statement.Holder) {
				changes = append(changes, space.Answer{Host: statement.Holder, ID: e.ID, Held: listed[e.ID]})
			}
			return true
		})
		if err != nil {
			return err
		}
	}
	for part := range slices.Chunk(changes, 1<<14) {
		if err := p.private.Record(part); err != nil {
			return err
		}
	}
	return nil
}

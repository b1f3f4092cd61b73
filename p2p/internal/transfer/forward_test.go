package transfer

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"kith/backup/catalog"
	"kith/backup/digest"
	"kith/crypto"
	"kith/internal/must"
	"kith/p2p/internal/swarmtest"
)

// willing takes any order, and answers every request for a receipt with one statement.
type willing struct {
	Forwarder
	statement Statement
}

func (willing) Enqueue(context.Context, crypto.DeviceID, Order) error { return nil }

func (w willing) Carried(_, _ crypto.DeviceID, _ *digest.Set) (Statement, error) {
	return w.statement, nil
}

func TestOrdersPastTheLimitsAreRefused(t *testing.T) {
	sender, other, host := pair(t)
	self := sender.mesh.Self()
	item := Item{Size: 1, To: []crypto.DeviceID{self}}
	good := Order{Terms{Claimant: self}, []Item{item}}
	if err := sender.Forward(t.Context(), host, good); !errors.Is(err, ErrBadRequest) {
		t.Errorf("a host that does not forward: %v", err)
	}
	other.host.SetForwarder(willing{})
	must.Do(sender.Forward(t.Context(), host, good))
	for name, order := range map[string]Order{
		"too many chunks":    {good.Terms, slices.Repeat(good.Items, MaxOffer+1)},
		"too many targets":   {good.Terms, []Item{{Size: 1, To: slices.Repeat(item.To, MaxTargets+1)}}},
		"too large a chunk":  {good.Terms, []Item{{Size: crypto.MaxSealed + 1, To: item.To}}},
		"to a stranger":      {good.Terms, []Item{{Size: 1, To: []crypto.DeviceID{{7}}}}},
		"for a stranger":     {Terms{Claimant: crypto.DeviceID{7}}, good.Items},
		"with nothing to do": {good.Terms, nil},
	} {
		if err := sender.Forward(t.Context(), host, order); !errors.Is(err, ErrBadRequest) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := sender.Collect(t.Context(), host, DrawNonce(crypto.NewPhrase().Owner().NewDevice()), nil); !errors.Is(err, ErrBadRequest) {
		t.Errorf("receipts in another device's name: %v", err)
	}
}

func TestACarrierCannotAddToAReceipt(t *testing.T) {
	swarm := swarmtest.New(t, 2)
	carrier, owner, holder := hostOf(swarm[0]), NewClient(hostOf(swarm[1])), crypto.NewPhrase().Owner().NewDevice()
	held, other := chunkOf("held").ID(), chunkOf("not held").ID()
	var list digest.Set
	list.Toggle(held[0], held)
	receipt := SignReceipt(holder, DrawNonce(swarm[1].Keys()), catalog.Summary{}, &list)
	for name, ids := range map[string][]crypto.ID{"": {held}, "a chunk more": {held, other}, "one twice more": {held, other, other}, "a chunk less": nil} {
		carrier.SetForwarder(willing{statement: Statement{receipt, AllBuckets(), ids}})
		if _, err := owner.CarriedReceipt(t.Context(), swarm[0].Self(), holder.ID(), new(digest.Set)); (err == nil) != (name == "") {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestAClaimantDoesNotWaitForAForwarderThatHasStalled(t *testing.T) {
	swarm, c := swarmtest.New(t, 3), chunkOf("x")
	host := hostOf(swarm[0]).mesh.Self()
	forwarder, owner := NewClient(hostOf(swarm[1])).ForOrders(), NewClient(hostOf(swarm[2]))
	swarmtest.Start(t, swarm)
	notes := claimed(c, swarm[2].Self())
	stalled := make(chan struct{}, 2)
	go func() {
		_, _ = forwarder.Offer(t.Context(), host, notes, Loader{Load: func(ctx context.Context, _ crypto.ID) (crypto.Chunk, error) {
			stalled <- struct{}{}
			<-ctx.Done()
			return c, ctx.Err()
		}})
	}()
	<-stalled
	ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second) // Any other offer would wait for 20.
	defer cancel()
	if offered, err := owner.Offer(ctx, host, notes, giving(c)); err != nil || !offered.Notes[0].HeldBy(host) {
		t.Errorf("%+v, %v", offered, err)
	}
}

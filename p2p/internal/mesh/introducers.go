package mesh

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	ma "github.com/multiformats/go-multiaddr"

	"kith/crypto"
	"kith/internal/swarm"
	"kith/p2p/internal/introduce"
	"kith/p2p/internal/roster"
)

const (
	// meetTimeout allows for a lookup in a large DHT, a call and a punch.
	meetTimeout = 40 * time.Second
	// checkTimeout bounds the wait of a user who asks whether the introducers work.
	checkTimeout = 20 * time.Second
	meetsAtOnce  = 8
	// A daemon advertises for up to anyOwners of the swarm's owners, and up to hostedOwners more whose chunks it holds.
	anyOwners, hostedOwners = 32, 96
)

var errIntroducersOff = errors.New("introducers are off")

// introducers is a member's use of nodes outside the swarm, while its user has turned them on.
type introducers struct {
	host    *node
	tasks   *tasks
	members *membership
	conns   *connections
	log     *slog.Logger

	meets chan struct{} // It has an item for each meeting that is under way.

	mu      sync.Mutex
	client  *introduce.Client // Nil while they are off.
	serving bool
	hosted  []crypto.OwnerID
}

func (n *node) newIntroducerClient(choice introduce.Choice, device *crypto.Device, addresses func() []ma.Multiaddr, log *slog.Logger) (*introduce.Client, error) {
	return introduce.New(introduce.Config{Choice: choice, Device: device, LoopbackOnly: n.gate.loopbackOnly,
		Socket: n.socket, Addresses: addresses, Dial: n.punchTo, Log: log})
}

func (i *introducers) current() *introduce.Client {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.client
}

func (i *introducers) choice() introduce.Choice {
	if client := i.current(); client != nil {
		return client.Choice()
	}
	return introduce.Choice{}
}

// set reports whether the choice is a new one. Once it returns, nothing more goes to the earlier introducers.
func (i *introducers) set(choice introduce.Choice) (changed bool, err error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.client == nil && !choice.On() || i.client != nil && i.client.Choice().Equal(choice) {
		return false, nil
	}
	if i.client != nil {
		err = i.client.Close()
		i.client = nil
	}
	if err != nil || !choice.On() || i.tasks.ctx.Err() != nil {
		return true, err
	}
	i.client, err = i.host.newIntroducerClient(choice, i.members.device, i.addresses, i.log)
	i.advertise()
	return true, err
}

func (i *introducers) close() error {
	_, err := i.set(introduce.Choice{})
	return err
}

// addresses are where another device may try this one, besides where the introducers see it.
func (i *introducers) addresses() []ma.Multiaddr {
	self, _ := i.members.roster().Member(i.members.self())
	return i.host.gate.dialable(self)
}

// startServing has a daemon found through the introducers, until the tasks stop.
func (i *introducers) startServing() {
	refresh := func() (changed <-chan struct{}) {
		changed = i.members.rosterChanges.next()
		i.mu.Lock()
		defer i.mu.Unlock()
		i.serving = true
		i.advertise()
		return changed
	}
	changed := refresh()
	i.tasks.spawn(func() {
		for i.tasks.pause(0, changed) && i.tasks.pause(saveGap, nil) {
			changed = refresh()
		}
	})
}

// noteHosted makes sure that an owner whose chunks are here can find this device.
func (i *introducers) noteHosted(owner crypto.OwnerID) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if !slices.Contains(i.hosted, owner) && len(i.hosted) < hostedOwners {
		i.hosted = append(i.hosted, owner)
		i.advertise()
	}
}

// advertise needs i.mu. Any member can serve a recovery, so in a small swarm each advertises for every owner.
func (i *introducers) advertise() {
	if i.client == nil || !i.serving {
		return
	}
	r := i.members.roster()
	self, _ := r.Member(i.members.self())
	isActive := self.Standing == roster.Active // Otherwise its roster falls behind.
	var owners []crypto.OwnerID
	for _, member := range r.Members() {
		wanted := len(owners) < anyOwners || slices.Contains(i.hosted, member.Owner)
		if wanted && isActive && member.Standing != roster.Removed && !slices.Contains(owners, member.Owner) {
			owners = append(owners, member.Owner)
		}
	}
	keys := []introduce.Key{i.keyOf(i.members.self())}
	for _, owner := range owners {
		keys = append(keys, introduce.OwnerKey(owner))
	}
	i.client.Advertise(keys)
}

func (i *introducers) keyOf(device crypto.DeviceID) introduce.Key {
	return introduce.DeviceKey(i.members.secret(), device)
}

// due reports whether a member should be sought through the introducers now.
func (i *introducers) due(device crypto.DeviceID) bool {
	return i.current() != nil && !time.Now().Before(i.conns.absences.of(device).nextMeet.at)
}

// meet connects to a member through the introducers. It stops early if the member connects first.
func (i *introducers) meet(ctx context.Context, device crypto.DeviceID) error {
	client := i.current()
	if client == nil {
		return errIntroducersOff
	}
	select {
	case i.meets <- struct{}{}:
		defer func() { <-i.meets }()
	case <-ctx.Done():
		return ctx.Err()
	}
	meeting, cancel := context.WithTimeout(ctx, meetTimeout)
	defer cancel()
	i.tasks.spawn(func() {
		defer cancel()
		i.conns.awaitOnline(meeting, device)
	})
	err := client.Meet(meeting, i.keyOf(device), func(met crypto.DeviceID) {
		if met == device {
			cancel()
		}
	})
	if i.host.isConnected(peerOf(device)) {
		return nil
	}
	err = cmp.Or(err, introduce.ErrNotFound)
	if ctx.Err() == nil {
		i.conns.absences.noteMeet(device, err)
	}
	return err
}

// reconnect is for a machine that has lost an address, or slept.
func (i *introducers) reconnect() {
	if client := i.current(); client != nil {
		client.Reconnect()
	}
}

// check tries the introducers now.
func (i *introducers) check(ctx context.Context) swarm.Introducers {
	client := i.current()
	if client == nil {
		return swarm.Introducers{}
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	status := client.Check(ctx)
	return swarm.Introducers{Chosen: client.Choice().Texts(), Connected: status.Connected, Advertised: status.Advertised,
		PortVaries: status.PortVaries, NoUDP: status.Connected > 0 && len(status.Seen) == 0 && ctx.Err() == nil}
}

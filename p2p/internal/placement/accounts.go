package placement

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"kith/crypto"
	"kith/p2p/internal/fanout"
	"kith/p2p/internal/transfer"
)

// accountLasts is how long routes are planned from a host's account before it is asked again.
const accountLasts = 5 * time.Second

// An Account is what the sender knows of a host's place in the network.
type Account struct {
	// Near says that it is in the sender's home.
	Near bool
	Room int64
	// Forwarding is nil for a host that does not forward.
	*transfer.Forwarding

	asked time.Time
}

func (a Account) reaches(host crypto.DeviceID) bool {
	return a.Forwarding != nil && slices.Contains(a.Reaches, host)
}

func (a Account) reachedOf(hosts []crypto.DeviceID) []crypto.DeviceID { return those(hosts, a.reaches) }

// A latestAccount is a host's account, for one goroutine at a time. The others wait, and so share its answer.
type latestAccount struct {
	turn chan struct{}
	Account
}

// Accounts asks the hosts in use for their accounts. One that does not answer has failed, and is left out.
func (p *Placer) Accounts(ctx context.Context) map[crypto.DeviceID]Account {
	return p.accountsOf(ctx, p.Hosts(), 0)
}

// RecentAccounts is Accounts for some of the hosts, and makes do with answers from the last few seconds.
func (p *Placer) RecentAccounts(ctx context.Context, hosts []crypto.DeviceID) map[crypto.DeviceID]Account {
	return p.accountsOf(ctx, those(p.Hosts(), func(host crypto.DeviceID) bool { return slices.Contains(hosts, host) }), accountLasts)
}

func (p *Placer) accountsOf(ctx context.Context, hosts []crypto.DeviceID, maxAge time.Duration) map[crypto.DeviceID]Account {
	var mu sync.Mutex
	all := map[crypto.DeviceID]Account{}
	fanout.Each(those(hosts, func(host crypto.DeviceID) bool { return host != p.Mesh.Self() }), func(host crypto.DeviceID) error {
		account, err := p.accountOf(ctx, host, maxAge)
		if err != nil {
			p.Fail(host, err)
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		all[host] = account
		return nil
	})
	return all
}

func (p *Placer) accountOf(ctx context.Context, host crypto.DeviceID, maxAge time.Duration) (Account, error) {
	p.mu.Lock()
	if p.accounts == nil {
		p.accounts = map[crypto.DeviceID]*latestAccount{}
	}
	if p.accounts[host] == nil {
		p.accounts[host] = &latestAccount{turn: make(chan struct{}, 1)}
	}
	latest := p.accounts[host]
	p.mu.Unlock()
	latest.turn <- struct{}{}
	defer func() { <-latest.turn }()
	if time.Since(latest.asked).Abs() < maxAge {
		return latest.Account, nil
	}
	if failure := p.Failures()[host]; failure != nil && !slices.Contains(p.Hosts(), host) { // It failed while this call waited.
		return Account{}, failure
	}
	info, forwarding, err := p.Client.Forwarding(ctx, host)
	if _, refused := errors.AsType[transfer.Refusal](err); err != nil && (!refused || errors.Is(err, transfer.ErrUnmounted)) {
		return Account{}, err
	}
	latest.Account = Account{Near: p.Mesh.Near(ctx, host), Room: info.RoomForCaller(), Forwarding: forwarding, asked: time.Now()}
	return latest.Account, nil
}

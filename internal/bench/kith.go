//go:build linux

package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"

	"kith/app/api"
)

// A device is a home of kith's, and its daemon if it has one.
type device struct {
	command
	home, id string
	daemon   *daemon
}

// ask runs a command of kith's, and decodes its result.
func ask[R any](ctx context.Context, c command) (result R, err error) {
	out, err := c.with("--json").run(ctx)
	if err != nil {
		return result, err
	}
	return result, json.Unmarshal(out.stdout, &result)
}

// newDevice runs init or join in a new home below dir.
func (b *bench) newDevice(ctx context.Context, dir, name string, setup ...string) (*device, error) {
	home := filepath.Join(dir, name)
	d := &device{command: isolated(dir, b.kith).with("--home", home), home: home}
	result, err := ask[api.SetupResult](ctx, d.with(setup...).with("--name", name, "--listen", "/ip4/127.0.0.1/tcp/0"))
	d.id = result.Device
	return d, err
}

// serve returns once the daemon has printed its status.
func (d *device) serve(ctx context.Context) (err error) {
	d.daemon, err = d.with("serve", "--json").start(ctx, `"verdict"`)
	return err
}

func (d *device) backup(source string) command { return d.with("backup", source) }

func (d *device) restore(_, target string) command {
	return d.with("restore", "latest", "--target", target)
}

// dropPrivate makes the next restore fetch every chunk, listings too, from the hosts.
func (d *device) dropPrivate() error { return os.RemoveAll(filepath.Join(d.home, "private")) }

// A swarm is some serving hosts, each of which keeps a copy of everything.
type swarm struct {
	bench           *bench
	dir, invitation string
	hosts           []*device
}

// newSwarm returns a swarm that must be stopped, even with an error.
func (b *bench) newSwarm(ctx context.Context, dir string, hosts int) (*swarm, error) {
	s := &swarm{bench: b, dir: dir}
	setup := []string{"init", "--copies", strconv.Itoa(hosts)}
	for i := range hosts {
		host, err := b.newDevice(ctx, dir, "host-"+strconv.Itoa(i+1), setup...)
		if err != nil {
			return s, err
		}
		// A daemon that shares its machine with the client would otherwise wait for it.
		if err := runAll(ctx, host.with("config", "set", "low_priority", "false")); err != nil {
			return s, err
		}
		if err := host.serve(ctx); err != nil {
			return s, err
		}
		s.hosts = append(s.hosts, host)
		if i == 0 {
			invited, err := ask[api.InviteResult](ctx, host.with("invite", "--uses", "10"))
			if err != nil {
				return s, err
			}
			s.invitation = invited.Invite
			setup = []string{"join", invited.Invite}
		}
	}
	return s, nil
}

// addOwner adds an owner whose device hosts nothing and runs no daemon.
func (s *swarm) addOwner(ctx context.Context, name string) (*device, error) {
	return s.bench.newDevice(ctx, s.dir, name, "join", s.invitation, "--public", "0")
}

func (s *swarm) stop() {
	for _, host := range s.hosts {
		if host.daemon != nil {
			host.daemon.stop()
		}
	}
}

// inSwarm runs work with some hosts and one owner, and then removes them.
func (b *bench) inSwarm(ctx context.Context, hosts int, work func(s *swarm, owner *device) error) error {
	return b.inScratch(func(dir string) error {
		s, err := b.newSwarm(ctx, dir, hosts)
		defer s.stop()
		if err != nil {
			return err
		}
		owner, err := s.addOwner(ctx, "owner")
		if err != nil {
			return err
		}
		return work(s, owner)
	})
}

func (b *bench) openKith(ctx context.Context, dir string) (repository, error) {
	d, err := b.newDevice(ctx, dir, "alone", "init")
	return repository{backup: d.backup, restore: d.restore, stored: []string{d.home}, cache: filepath.Join(d.home, "fingerprints.db")}, err
}

func (b *bench) openKithHost(ctx context.Context, dir string) (repository, error) {
	s, err := b.newSwarm(ctx, dir, 1)
	if err != nil {
		return repository{close: s.stop}, err
	}
	d, err := s.addOwner(ctx, "owner")
	stored := []string{filepath.Join(s.hosts[0].home, "public")}
	return repository{backup: d.backup, restore: d.restore, beforeRestore: d.dropPrivate, stored: stored, close: s.stop}, err
}

package demo

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"kith/app"
	"kith/app/api"
)

// A peer is a daemon in this process. Its Client is nil while it is off.
type peer struct {
	*app.Client
	name, home, site string
}

// setup puts the peer at a site, and returns what it is to be set up with.
func (p *peer) setup(public, site string) api.Setup {
	p.site = site
	return api.Setup{Name: p.name, Site: site, Public: public, Private: "unlimited", Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
}

type swarm struct {
	ctx   context.Context
	dir   string
	peers []*peer
}

// add starts a peer with an empty home. It holds no election by itself, so
// that the story's steps are all that happens.
func (s *swarm) add(name string) (*peer, error) {
	p := &peer{name: name, home: filepath.Join(s.dir, name)}
	s.peers = append(s.peers, p)
	err := s.start(p)
	for _, setting := range []api.Setting{{Key: "election_interval", Value: "never"}, {Key: "min_free", Value: "64 MB"}} {
		if err == nil {
			_, err = api.SetSetting.Call(s.ctx, p, setting)
		}
	}
	return p, err
}

func (s *swarm) start(peers ...*peer) error {
	for _, p := range peers {
		if p.Client == nil {
			client, err := app.Open(s.ctx, app.Options{Home: p.home, Serve: true})
			if err != nil {
				return err
			}
			p.Client = client
		}
	}
	return nil
}

func (s *swarm) atSite(site string) []*peer {
	return slices.DeleteFunc(slices.Clone(s.peers), func(p *peer) bool { return p.site != site })
}

func stop(peers ...*peer) error {
	var errs []error
	for _, p := range peers {
		if p.Client != nil {
			errs, p.Client = append(errs, p.Close(context.Background())), nil
		}
	}
	return errors.Join(errs...)
}

func (s *swarm) stopAll() error { return stop(s.peers...) }

// countCopies counts the chunk files on the hosts' disks, by name.
func countCopies(hosts []*peer) (copies map[string]int, bytes int64, err error) {
	copies = map[string]int{}
	for _, host := range hosts {
		public := os.DirFS(filepath.Join(host.home, "public"))
		names, err := fs.Glob(public, "??/*")
		if err != nil {
			return nil, 0, err
		}
		for _, name := range names {
			info, err := fs.Stat(public, name)
			if err != nil {
				return nil, 0, err
			}
			copies[info.Name()]++
			bytes += info.Size()
		}
	}
	return copies, bytes, nil
}

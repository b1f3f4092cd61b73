package mesh

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/internal/redundancy"
	"kith/p2p/internal/address"
	"kith/p2p/internal/dwelling"
	"kith/p2p/internal/roster"
	"kith/p2p/internal/statefile"
)

// maxPublicAddresses is how many of its public addresses a device compares with another's.
const maxPublicAddresses = 16

// A residence knows whether this device is at home, and publishes the name of its site and its moves.
type residence struct {
	networks *localNetworks
	conns    *connections
	presence *presence
	path     string // The file for its diary.
	log      *slog.Logger

	mu    sync.Mutex
	diary *dwelling.Diary // Nil until it is first needed.
}

// surroundings are where a device is at one moment.
type surroundings struct {
	link  dwelling.Link
	state dwelling.State
}

// look finds the link that the device is on. If that has become its home, the device has
// moved, and what is known of its old neighbours is void.
func (h *residence) look() surroundings {
	if h.networks.loopbackOnly {
		return surroundings{state: dwelling.AtHome}
	}
	link := dwelling.CurrentLink(h.networks.read())
	if len(link.Networks) == 0 {
		return surroundings{}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.diary == nil {
		stored, _ := statefile.Read[dwelling.Diary](h.path) // Without it, this link is home.
		h.diary = &stored
	}
	changed, moved := h.diary.Note(link, time.Now())
	if moved {
		h.log.Info("this machine has moved to another network, so its site is found afresh")
		h.presence.changeWhereabouts(func(w roster.Whereabouts) roster.Whereabouts {
			return roster.Whereabouts{Name: w.Name, Moves: w.Moves + 1}
		})
	}
	if changed {
		h.save()
	}
	h.publishVisit()
	return surroundings{link, h.diary.On(link)}
}

// noteNeighbour is for a member that is on the device's link. If the member is at home there
// and the device may not be, the device is visiting it.
func (h *residence) noteNeighbour(here surroundings, theirState dwelling.State, known redundancy.Distance) {
	visiting := here.state == dwelling.Away && known != redundancy.Together || here.state == dwelling.ProbablyHome && known == redundancy.Apart
	if !visiting || theirState == dwelling.Away || len(here.link.Networks) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.diary.Visit != here.link.ID {
		h.diary.Visit = here.link.ID
		h.save()
	}
	h.publishVisit()
}

// publishVisit needs h.mu.
func (h *residence) publishVisit() {
	visiting := h.diary.Visit != 0
	if self, _ := h.presence.members.roster().Member(h.presence.members.self()); self.Whereabouts.Visiting != visiting {
		h.presence.changeWhereabouts(func(w roster.Whereabouts) roster.Whereabouts {
			w.Visiting = visiting
			return w
		})
	}
}

// save needs h.mu.
func (h *residence) save() {
	if err := statefile.Write(h.path, h.diary); err != nil {
		h.log.Warn("the record of this machine's networks is not saved", "error", err)
	}
}

// setName publishes the user's name for the site. A new name corrects what was guessed, so
// the device starts again from where it is now.
func (h *residence) setName(name string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	corrected := false
	h.presence.changeWhereabouts(func(w roster.Whereabouts) roster.Whereabouts {
		corrected = roster.SiteKey(w.Name) != roster.SiteKey(name)
		if corrected {
			return roster.Whereabouts{Name: name, Moves: w.Moves + 1}
		}
		w.Name = name
		return w
	})
	if corrected && !h.networks.loopbackOnly {
		h.diary = new(dwelling.Diary)
		h.save()
	}
}

// publicAddresses returns the addresses that the device's link has on the internet: its own,
// its router's, and those from which members see it connect. seenAt is one more of the last kind.
func (h *residence) publicAddresses(link dwelling.Link, seenAt netip.Addr) (public []netip.Addr) {
	candidates := []netip.Addr{seenAt}
	for _, addr := range slices.Concat(h.presence.currentMapped(), h.conns.observedAddresses()) {
		candidates = append(candidates, address.IP(addr))
	}
	for _, network := range link.Networks {
		candidates = append(candidates, network.Prefix.Addr())
	}
	for _, ip := range candidates {
		ofTunnel := h.networks.current().Has(ip) && !link.Networks.Has(ip) // Some VPNs borrow public ranges.
		if isPublic(ip) && !ofTunnel && !slices.Contains(public, ip) && len(public) < maxPublicAddresses {
			public = append(public, ip)
		}
	}
	return public
}

func isPublic(ip netip.Addr) bool {
	var addr ma.Multiaddr
	if ip.IsValid() {
		addr, _ = manet.FromIP(ip.AsSlice())
	}
	return addr != nil && manet.IsPublicAddr(addr)
}

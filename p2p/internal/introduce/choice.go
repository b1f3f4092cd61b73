package introduce

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"kith/p2p/internal/address"
)

const (
	// maxNamed and maxAddressText keep an invitation that carries them short enough to paste.
	maxNamed, maxAddressText = 8, 400

	wordOff, wordPublic = "off", "public"
)

// plainText is all that an address needs. One may come from an invitation, and is shown in commands to paste.
var plainText = regexp.MustCompile(`^[\w./:-]+$`)

// A Choice says which introducers a device uses. The zero Choice is off.
type Choice struct {
	public bool
	named  []ma.Multiaddr // Each ends with its node's ID.
}

// ParseChoice reads the setting: nothing or "off", "public", or multiaddrs.
func ParseChoice(texts []string) (Choice, error) {
	// A settings file may have the list in one string.
	words := strings.Fields(strings.ReplaceAll(strings.Join(texts, " "), ",", " "))
	if len(words) > maxNamed {
		return Choice{}, fmt.Errorf("%d addresses are too many: give at most %d", len(words), maxNamed)
	}
	var c Choice
	for _, word := range words {
		lower := strings.ToLower(word)
		isOff := lower == wordOff || lower == "false"
		if isOff || lower == wordPublic {
			if len(words) > 1 {
				return Choice{}, errors.New("write off, public, or addresses, but only one of the three")
			}
			return Choice{public: !isOff}, nil
		}
		addr, err := ma.NewMultiaddr(word)
		if err != nil || len(word) > maxAddressText || !plainText.MatchString(word) || !namesANode(addr) {
			return Choice{}, fmt.Errorf("%.200q is not an introducer: write off, public, or the TCP or QUIC addresses of libp2p nodes "+
				"with their IDs, like /dns/relay.example.org/tcp/4001/p2p/12D3Koo…", word)
		}
		c.named = append(c.named, addr)
	}
	return c, nil
}

func namesANode(addr ma.Multiaddr) bool {
	where, id := peer.SplitAddr(addr)
	return id != "" && (isList(where) || address.IsDirect(where) && address.Port(where) != 0)
}

// isList reports whether addr is a name under which DNS lists whole addresses.
func isList(addr ma.Multiaddr) bool { return len(addr) == 1 && addr[0].Code() == ma.P_DNSADDR }

// On reports whether there are any introducers.
func (c Choice) On() bool { return c.public || len(c.named) > 0 }

// Texts is the reverse of ParseChoice. It returns nothing for off.
func (c Choice) Texts() []string {
	if c.public {
		return []string{wordPublic}
	}
	return address.Strings(c.named)
}

// Equal reports whether two choices are the same.
func (c Choice) Equal(other Choice) bool { return slices.Equal(c.Texts(), other.Texts()) }

// entrances returns the addresses of the nodes through which a device enters their network.
func (c Choice) entrances() []ma.Multiaddr {
	if c.public {
		return slices.Clone(dht.DefaultBootstrapPeers)
	}
	return slices.Clone(c.named)
}

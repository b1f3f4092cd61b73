package dwelling

import (
	"net/netip"
	"slices"
)

// homePrefixBits is the most that one home is given of IPv6. Its guest network and its VLANs all lie within that.
const homePrefixBits = 48

// Apart reports whether two machines, which have these public addresses at one moment, are
// behind different lines to the internet. That takes an address of the same family on each side.
func Apart(ours, theirs []netip.Addr) bool {
	compared := false
	for _, own := range ours {
		line := netip.PrefixFrom(own, own.BitLen())
		if own.Is6() {
			line, _ = own.Prefix(homePrefixBits) // It cannot fail for IPv6.
		}
		if slices.ContainsFunc(theirs, line.Contains) {
			return false
		}
		compared = compared || slices.ContainsFunc(theirs, func(a netip.Addr) bool { return a.BitLen() == own.BitLen() })
	}
	return compared
}

package mesh

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"kith/crypto"
	"kith/internal/fault"
	"kith/internal/swarm"
	"kith/p2p/internal/address"
	"kith/p2p/internal/roster"
)

// An address line says where to reach a swarm, and admits nobody. It is this label and then
// an invitation that has no seed, whose first contact is the member that made it. So it has
// an invitation's version and checksum, can gain CBOR keys as that can, and is taken by the
// first release's `recover --peer`, which skips the label.
const addressLabel = "address-"

// maxLineContacts is how many members an address line names, its maker included.
const maxLineContacts = 4

var errOnlyAnAddress = fault.New(fault.NotAnInvitation,
	"that is a member's address, which admits nobody new: ask an admin for an invitation from `kith invite`, or give the address to `kith recover --peer`")

// admits reports whether this is an invitation, as opposed to an address line.
func (i invitation) admits() bool { return i.Seed != invitation{}.Seed }

// AddressLine returns a line that leads a recovering owner to the swarm, and the members that it names.
func (m *Mesh) AddressLine() (swarm.AddressLine, error) {
	r := m.Roster()
	maker := m.inviter()
	// A member that can be reached from outside is worth naming even while it is off.
	reachable := r.Devices(func(member roster.Member) bool { return member.Standing == roster.Active && seemsReachable(member) })
	online := slices.DeleteFunc(slices.Clone(reachable), func(device crypto.DeviceID) bool { return !m.Online(device) })

	line := invitation{Introducers: maker.introducers.Texts()}
	var result swarm.AddressLine
	for _, device := range slices.Concat([]crypto.DeviceID{m.Self()}, online, reachable, maker.possibleContacts()) {
		if len(result.Members) == maxLineContacts || slices.Contains(result.Members, device) {
			continue
		}
		line.Contacts = append(line.Contacts, maker.contactFor(device))
		result.Members = append(result.Members, device)
	}
	text, err := line.text()
	result.Text = addressLabel + text
	return result, err
}

// LastingAddresses returns, as HOST:PORT, those of a member's addresses that work from other
// homes. Names come first, as they outlast a change of the IP address.
func (m *Mesh) LastingAddresses(device crypto.DeviceID) []string {
	member, _ := m.Roster().Member(device)
	var names, numbers []string
	for _, addr := range ma.FilterAddrs(directAddresses(member), address.IsTCP) {
		_, hostPort, err := manet.DialArgs(addr)
		switch {
		case err != nil:
		case !address.IP(addr).IsValid():
			names = append(names, hostPort)
		case manet.IsPublicAddr(addr):
			numbers = append(numbers, hostPort)
		}
	}
	return append(names, numbers...)
}

// parseAddressLine reads an address line, or an invitation, which has the same contacts. It reports
// false for text that is meant as neither, such as a host's name.
func parseAddressLine(text string) (line invitation, isLine bool, err error) {
	line, err = parseInvitation(text)
	switch {
	case err == nil:
		return line, true, nil
	case !strings.Contains(strings.ToLower(text), addressLabel+"kith"):
		return line, false, nil
	case errors.Is(err, crypto.ErrNewerFormat):
		return line, true, fmt.Errorf("the address was %w", crypto.ErrNewerFormat)
	}
	return line, true, &fault.Error{Kind: fault.BadAddress, Words: []string{fmt.Sprintf("%.200s", text)},
		Err: errors.New("the address is cut off or has a wrong letter: copy all of it again, from " + addressLabel + invitationPrefix + " to its last letter")}
}

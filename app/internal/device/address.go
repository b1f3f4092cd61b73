package device

import (
	"context"
	"slices"

	"kith/app/api"
	"kith/crypto"
)

// Address makes the line that leads an owner who recovers to the swarm. Any member may.
func (m *Membership) Address(ctx context.Context, _ api.None, report Reporter) (api.AddressResult, error) {
	// Even a device that is alone starts to listen, as it has no address before that.
	if err := m.node.Start(); err != nil {
		return api.AddressResult{}, err
	}
	m.network.catchUp(ctx)
	line, err := m.swarm.AddressLine()
	if err != nil {
		return api.AddressResult{}, err
	}
	online := m.members.online()
	otherOnline := slices.ContainsFunc(line.Members[1:], func(d crypto.DeviceID) bool { return slices.Contains(online, d) })
	if !m.serving && !otherOnline {
		report.tell(api.Reason{Code: api.ReasonAddressNeedsDaemon})
	}
	m.tellOfWayIn(ctx, api.ReasonAddressLocal, report)
	return api.AddressResult{Address: line.Text, Members: api.Texts(m.members.namesOf(line.Members))}, nil
}

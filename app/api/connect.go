package api

// Connect tells this device where a member is now.
var Connect = Method[ConnectRequest, ConnectResult]{"connect"}

// A ConnectRequest has a line from GetAddress, an invitation, HOST[:PORT] or a multiaddr.
type ConnectRequest struct {
	Address Text `json:"address"`
}

// A ConnectResult names the members that answered at the address.
type ConnectResult struct {
	Members []Text `json:"members"`
}

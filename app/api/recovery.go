package api

// The methods of a recovery, besides Recover.
var (
	GetAddress = Method[None, AddressResult]{"address"}
)

// An AddressResult leads an owner who recovers to the swarm. It admits nobody, so it is no secret.
type AddressResult struct {
	// Address is one line, for RecoverRequest.Peers.
	Address string `json:"address"`
	// Members are the devices that it names, this one first.
	Members []Text `json:"members"`
}

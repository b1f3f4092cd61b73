package api

// Doctor tries every member now, and says what to do about those out of reach.
var Doctor = Method[None, Diagnosis]{"doctor"}

// A Diagnosis is how this device and its swarm reach each other.
type Diagnosis struct {
	// Healthy says that every member answered.
	Healthy bool `json:"healthy"`
	// Summary is one sentence, and Advice the steps that concern the device or the whole swarm.
	Summary Text   `json:"summary"`
	Advice  []Text `json:"advice"`

	Serving bool `json:"serving"`
	// Reachable says that a member has connected to this device from outside its local network.
	Reachable bool `json:"reachable"`
	// Tested says that a member in another home has just tried this device's public addresses, as a newcomer would.
	Tested bool `json:"tested"`
	// Addresses are those that it publishes. Mapped are the ones that its router
	// forwards on request, and Observed the IP addresses from which members see it connect.
	Addresses []string `json:"addresses"`
	Mapped    []string `json:"mapped"`
	Observed  []string `json:"observed"`
	// Relays names the members through which it can be reached.
	Relays []Text `json:"relays"`

	Introducers Introducers `json:"introducers"`

	Members []Contact `json:"members"`
}

// Introducers is how well the libp2p nodes outside the swarm that help members to meet work for this device.
type Introducers struct {
	// Chosen is the setting, and empty if they are off.
	Chosen []string `json:"chosen"`
	// Connected counts those that answer, and Advertised says that others can find this device through them.
	Connected  int  `json:"connected"`
	Advertised bool `json:"advertised"`
}

// A Route is how a member is reached.
type Route string

// The routes.
const (
	RouteLocal   Route = "local" // Directly, on this machine or the local network.
	RouteDirect  Route = "direct"
	RouteRelayed Route = "relayed"
	RouteNone    Route = "unreachable"
)

// A Contact is what came of trying one member.
type Contact struct {
	Name      Text   `json:"name"`
	Device    string `json:"device"`
	Reachable bool   `json:"reachable"`
	Route     Route  `json:"route"`
	// Address is its end of a direct connection, and Relay the member in between of a relayed one.
	Address     string  `json:"address,omitempty"`
	Relay       Text    `json:"relay,omitempty"`
	RoundTripMS float64 `json:"round_trip_ms,omitempty"`
	Advice      Text    `json:"advice,omitempty"`
}

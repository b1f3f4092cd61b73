package api

// Why members in different homes do not connect.
const (
	// ReasonNoIntroducer: no member answered, and no introducer did either.
	ReasonNoIntroducer ReasonCode = "no_introducer"
	// ReasonNotAdvertised: no member answered, and the introducers know of none that is on.
	ReasonNotAdvertised ReasonCode = "not_advertised"
	// ReasonNotPunched: a member answered through an introducer, but the routers let no connection through.
	ReasonNotPunched ReasonCode = "not_punched"
	// ReasonNotAMember: an address leads to a device that is not another member.
	ReasonNotAMember ReasonCode = "not_a_member"
)

// What a user is told of the ways between homes. Names are the introducers, as in the setting.
const (
	// ReasonIntroducersTurnedOn: no member answered directly, so the introducers that an invitation
	// or an address carries are being turned on.
	ReasonIntroducersTurnedOn ReasonCode = "introducers_turned_on"
	// ReasonIntroducersOffered: an invitation or an address carries introducers, and they stay off here.
	ReasonIntroducersOffered ReasonCode = "introducers_offered"
	// ReasonIntroducersSilent: they are on, but do not lead to this device now.
	ReasonIntroducersSilent ReasonCode = "introducers_silent"
	// ReasonHardToPunch: they are on, but this home's network defeats hole punching.
	ReasonHardToPunch ReasonCode = "hard_to_punch"
	// ReasonWayInUntested: the swarm has a public address, but no member in another home to try it.
	ReasonWayInUntested ReasonCode = "way_in_untested"
	// ReasonWayInClosed: a member in another home has tried the swarm's public addresses, and got no answer.
	ReasonWayInClosed ReasonCode = "way_in_closed"
)

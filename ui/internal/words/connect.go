package words

import "kith/app/api"

// connectText words the ways between homes.
func connectText(r api.Reason) string {
	const (
		needsWayIn = "One of the swarm's computers must be reachable from the internet, or all must share a VPN."
		learn      = "Introducers are computers outside the swarm. They learn this computer's internet address, that it runs kith, " +
			"when it is on, and which computers it meets. They never get files or names."
	)
	switch r.Code {
	case api.ReasonNoIntroducer:
		return "No member answered, and no introducer did either. Check this computer's internet connection."
	case api.ReasonNotAdvertised:
		return "No member answered, and the introducers know of none that is on. Check that kith is running on their computer."
	case api.ReasonNotPunched:
		return "A member is on, but a router on the way lets no connection through. " + needsWayIn
	case api.ReasonNotAMember:
		return "That address leads to no other member of this swarm."
	case api.ReasonIntroducersTurnedOn:
		return "No member answered directly, so kith turns on the introducers that the swarm uses. " + learn
	case api.ReasonIntroducersOffered:
		return "This swarm uses introducers to connect its homes, and they are off on this computer. " + learn
	case api.ReasonIntroducersSilent:
		return "No introducer leads to this computer now, so other homes may not find it. Check its internet connection."
	case api.ReasonHardToPunch:
		return "This home's router keeps most other homes out, even with introducers. " + needsWayIn
	case api.ReasonWayInUntested:
		return "Nobody in another home has tested the swarm's public address yet."
	case api.ReasonWayInClosed:
		return "A member in another home tried the swarm's public addresses, and got no answer. " + needsWayIn
	default:
		return ""
	}
}

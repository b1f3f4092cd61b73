package wording

import (
	"fmt"
	"strings"

	"kith/app/api"
	"kith/internal/swarm"
	"kith/p2p"
)

// waysIn are all the ways to connect homes that have none.
const waysIn = p2p.Remedies + ". " + offerIntroducers

const offerIntroducers = "Or, with no change to any router, let introducers help the homes to meet: " +
	"run `kith config set introducers public` on the machines in each. " + swarm.WhatIntroducersLearn

// connectText words what a user is told of the ways between homes.
func connectText(r api.Reason) string {
	switch r.Code {
	case api.ReasonIntroducersTurnedOn:
		return fmt.Sprintf("No member answered directly, so kith turns on the introducers that the swarm uses: %s. %s. "+
			"`kith config set introducers off` ends that.", strings.Join(api.Strings(r.Names), " "), swarm.WhatIntroducersLearn)
	case api.ReasonIntroducersOffered:
		return fmt.Sprintf("This swarm uses introducers, which are off here. To reach members in other homes, run `kith config set introducers %s`. %s.",
			shellWords(r.Names), swarm.WhatIntroducersLearn)
	case api.ReasonIntroducersSilent:
		return "Introducers are on, but none leads to this device now, so other homes may not find it. `kith doctor` says more."
	case api.ReasonHardToPunch:
		return "Introducers are on, but this home's network defeats hole punching, so most other homes will not get in. " +
			"The swarm needs a member that can be reached from outside. " + p2p.Remedies + "."
	case api.ReasonWayInUntested:
		return "No member in another home has tested the swarm's public address yet. If it gets no answer there, check the firewall and the router's port."
	case api.ReasonWayInClosed:
		return "A member in another home has just tried the swarm's public addresses, and got no answer. So no member can be reached from outside. " + waysIn + "."
	default:
		return ""
	}
}

func shellWords(texts []api.Text) string {
	words := api.Strings(texts)
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

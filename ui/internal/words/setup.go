package words

import (
	"fmt"

	"kith/app/api"
)

// phraseText words what is wrong with a recovery phrase.
func phraseText(r api.Reason) string {
	const wrong = "Wrong recovery phrase: "
	switch r.Code {
	case api.ReasonNeedPhrase:
		return "This needs your recovery phrase."
	case api.ReasonBadPhrase:
		return wrong + "type only its words, in order."
	case api.ReasonPhraseLength:
		text := wrong + fmt.Sprintf("it needs %d words, and this has %d.", r.Total, r.Count)
		if len(r.Names) > 0 {
			text += " No phrase has the word " + quoted(r, 0) + "."
		}
		return text
	case api.ReasonPhraseWord:
		return wrong + fmt.Sprintf("word %d, %s, is in no phrase. Did you mean %s?", r.Count, quoted(r, 0), quoted(r, 1))
	case api.ReasonPhraseChecksum:
		return wrong + "one word is wrong, or two are swapped. Compare them with your copy."
	case api.ReasonOthersPhrase:
		return wrong + "it is not the one that this computer was set up with."
	case api.ReasonStoredPhraseDamaged:
		return fmt.Sprintf("The copy of your recovery phrase in %s is damaged.", object(r))
	default:
		return ""
	}
}

// setupText words why this computer cannot be set up, or start.
func setupText(r api.Reason) string {
	switch r.Code {
	case api.ReasonNotSetUp:
		return "kith is not set up on this computer yet."
	case api.ReasonAlreadySetUp:
		return "kith is set up on this computer already."
	case api.ReasonOthersHome:
		return fmt.Sprintf("This computer has backups under another recovery phrase, in %s. Move that folder away first.", object(r))
	case api.ReasonNotStarted:
		return join("This computer is set up, but kith could not start.", why(r))
	case api.ReasonCannotListen:
		return "kith cannot use the network address " + quoted(r, 0) + ". Another program may have taken it."
	default:
		return ""
	}
}

// joinText words why a join or a recovery does not get into a swarm.
func joinText(r api.Reason) string {
	const noAnswer = "No member answered. Check that kith is running on their computer, and that no firewall is in the way."
	switch r.Code {
	case api.ReasonInASwarm:
		return "This computer is in a swarm with others already. Leave that one first."
	case api.ReasonJoinStrands:
		return fmt.Sprintf("This computer keeps %s of backups for %s. Once it is in another swarm, they can no longer be recovered from here. "+
			"Let their owners recover them first.", Size(r.Bytes), Names(r.Names))
	case api.ReasonNotAnInvitation:
		return "That is not an invitation. One starts with kith1- and comes from a member's Swarm screen."
	case api.ReasonInvitationCutOff:
		return "The invitation is cut off. Copy all of it, from kith1- to its last letter."
	case api.ReasonInvitationDamaged:
		return "The invitation is cut off, or has a wrong letter. Copy it again, or ask for a new one."
	case api.ReasonInvitationUnknown:
		return "The swarm does not know this invitation. Start kith on the computer that made it, or ask for a new one."
	case api.ReasonInvitationUsed:
		return "This invitation has already been used. Ask for a new one."
	case api.ReasonInvitationExpired:
		return "This invitation has expired. Ask for a new one."
	case api.ReasonStranger:
		return "That swarm has no member with this recovery phrase. Check that the phrase is yours, and that the address is from your swarm."
	case api.ReasonBadAddress:
		return quoted(r, 0) + " is not an address. Use the one that a member's Swarm screen shows."
	case api.ReasonNoMemberNearby:
		return "No member was found on this network. Enter the address that any member's Swarm screen shows, or an invitation."
	case api.ReasonNoAnswer:
		return noAnswer + " If they are in another home, one of the swarm's computers must be reachable from the internet, or all must share a VPN."
	case api.ReasonNoAnswerAtHome:
		return noAnswer + " Their address works only inside their own home. From another, one of the swarm's computers must be reachable from the internet, or all must share a VPN."
	case api.ReasonMemberFailed:
		return "A member answered, but could not finish. Their computer may be busy, or its disk full. Try again, or try another member."
	default:
		return ""
	}
}

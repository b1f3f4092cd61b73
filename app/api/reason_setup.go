package api

// What is wrong with a recovery phrase.
const (
	// ReasonNeedPhrase: the call needs the phrase, which this device has forgotten.
	ReasonNeedPhrase ReasonCode = "need_phrase"
	// ReasonBadPhrase: the text is nothing like a phrase.
	ReasonBadPhrase ReasonCode = "bad_phrase"
	// ReasonPhraseLength: it has Count words, and needs Total. Names has one that is not a phrase word, if any is not.
	ReasonPhraseLength ReasonCode = "phrase_length"
	// ReasonPhraseWord: word number Count is not a phrase word. Names are that word and the nearest that is.
	ReasonPhraseWord ReasonCode = "phrase_word"
	// ReasonPhraseChecksum: one of its words is wrong, or two are swapped.
	ReasonPhraseChecksum ReasonCode = "phrase_checksum"
	// ReasonOthersPhrase: it is a phrase, but not that of this device's owner.
	ReasonOthersPhrase ReasonCode = "others_phrase"
	// ReasonStoredPhraseDamaged: the file Path, which holds the phrase until it is confirmed, is damaged, for Cause.
	ReasonStoredPhraseDamaged ReasonCode = "stored_phrase_damaged"
)

// Why a home cannot be set up, or used. Path is the home.
const (
	// ReasonNotSetUp: the home has no device in a swarm yet.
	ReasonNotSetUp ReasonCode = "not_set_up"
	// ReasonAlreadySetUp: the home has a device already.
	ReasonAlreadySetUp ReasonCode = "already_set_up"
	// ReasonRosterGone: the home has backups, but no record of its swarm.
	ReasonRosterGone ReasonCode = "roster_gone"
	// ReasonOthersHome: the home holds backups under another recovery phrase.
	ReasonOthersHome ReasonCode = "others_home"
	// ReasonNotStarted: the device was set up, but could not start, for Cause.
	ReasonNotStarted ReasonCode = "not_started"
	// ReasonCannotListen: the address in Names is taken, or not this machine's.
	ReasonCannotListen ReasonCode = "cannot_listen"
)

// Why a join or a recovery does not get into a swarm.
const (
	// ReasonInASwarm: this device is in a swarm with others already.
	ReasonInASwarm ReasonCode = "in_a_swarm"
	// ReasonNotAnInvitation: the text has no invitation in it.
	ReasonNotAnInvitation ReasonCode = "not_an_invitation"
	// ReasonInvitationCutOff: the end of the invitation is missing.
	ReasonInvitationCutOff ReasonCode = "invitation_cut_off"
	// ReasonInvitationDamaged: the invitation has a wrong letter, or cannot be decoded.
	ReasonInvitationDamaged ReasonCode = "invitation_damaged"
	// ReasonInvitationUnknown, ReasonInvitationUsed and ReasonInvitationExpired: a member refused it as such.
	ReasonInvitationUnknown ReasonCode = "invitation_unknown"
	ReasonInvitationUsed    ReasonCode = "invitation_used"
	ReasonInvitationExpired ReasonCode = "invitation_expired"
	// ReasonStranger: the swarm has no owner with that recovery phrase.
	ReasonStranger ReasonCode = "stranger"
	// ReasonBadAddress: the text in Names is not a member's address.
	ReasonBadAddress ReasonCode = "bad_address"
	// ReasonNoMemberNearby: no address was given, and no member was found on the local network.
	ReasonNoMemberNearby ReasonCode = "no_member_nearby"
	// ReasonNoAnswer: no member answered. ReasonNoAnswerAtHome: likewise, at addresses that work only inside one local network.
	ReasonNoAnswer       ReasonCode = "no_answer"
	ReasonNoAnswerAtHome ReasonCode = "no_answer_at_home"
	// ReasonMemberFailed: a member answered, but failed to complete the request.
	ReasonMemberFailed ReasonCode = "member_failed"
)

// Why a member does not do what was asked, and what this one may not do.
const (
	// ReasonMemberOffline: the member is off or out of reach.
	ReasonMemberOffline ReasonCode = "member_offline"
	// ReasonMemberFull: the member has no room.
	ReasonMemberFull ReasonCode = "member_full"
	// ReasonIncompatible: the member runs a release that this one cannot work with.
	ReasonIncompatible ReasonCode = "incompatible"
	// ReasonNotAdmin: only an admin may do that.
	ReasonNotAdmin ReasonCode = "not_admin"
	// ReasonMayNotRemove: this owner may not remove that member.
	ReasonMayNotRemove ReasonCode = "may_not_remove"
	// ReasonRemovesSelf: the removal would cut off this device.
	ReasonRemovesSelf ReasonCode = "removes_self"
)

// What leaving a swarm reports.
const (
	// ReasonAlone: this device is alone in its swarm, so there is nothing to leave.
	ReasonAlone ReasonCode = "alone"
	// ReasonOwnNotFetched: some of this device's chunks are only on hosts, and did not come back, for Cause.
	ReasonOwnNotFetched ReasonCode = "own_not_fetched"
	// ReasonSnapshotsStay: Count snapshots of the owner's other devices would stay behind.
	ReasonSnapshotsStay ReasonCode = "snapshots_stay"
	// ReasonStillNeeded: Bytes that are kept here for others cannot have their Total copies without this
	// device. Its public space has been set to take no more.
	ReasonStillNeeded ReasonCode = "still_needed"
	// ReasonNobodyToTell: no member is online to hear that this device leaves.
	ReasonNobodyToTell ReasonCode = "nobody_to_tell"
	// ReasonPublicKept: the public space at Path stays on the disk, as not all of it could be handed over.
	ReasonPublicKept ReasonCode = "public_kept"
)

package wording

import (
	"fmt"

	"kith/app/api"
)

// setupText words why a home cannot be set up, or used.
func setupText(r api.Reason) string {
	path := string(r.Path)
	switch r.Code {
	case api.ReasonNotSetUp:
		return "kith is not set up here yet: run `kith init` to start a swarm, `kith join` with an invitation, or `kith recover` with your phrase"
	case api.ReasonAlreadySetUp:
		return path + " is set up already: see `kith status`, or give another --home"
	case api.ReasonRosterGone:
		return path + " has backups, but its record of the swarm is gone: fetch that again with `kith recover --peer ADDRESS`, or go on alone with `kith init`"
	case api.ReasonOthersHome:
		return path + " holds backups under another recovery phrase: add --force to set those aside on this disk, or recover into a new folder with --home"
	case api.ReasonNotStarted:
		return "the device is set up, but could not start: " + because(r)
	case api.ReasonInASwarm:
		return "this device is already in a swarm with others: `kith leave` it first, or give another --home"
	case api.ReasonNeedPhrase:
		return "this needs your recovery phrase, so that a thief cannot do it: give --phrase-file"
	case api.ReasonOthersPhrase:
		return "wrong recovery phrase: it is a valid phrase, but not that of this device's owner"
	case api.ReasonStoredPhraseDamaged:
		return fmt.Sprintf("%s is damaged: %s", path, because(r))
	case api.ReasonServiceStopped:
		return "the kith process that was doing this stopped: run it again, and it will resume"
	case api.ReasonServiceOutdated:
		return fmt.Sprintf("the running kith does not know %q (%s): restart it, so that it is this version too", given(r), because(r))
	default:
		return ""
	}
}

// leaveText words what leaving a swarm reports.
func leaveText(r api.Reason) string {
	switch r.Code {
	case api.ReasonAlone:
		return "this device is alone in its swarm, so there is nothing to leave"
	case api.ReasonOwnNotFetched:
		return fmt.Sprintf("some of your own backups are only on hosts, and could not be fetched back (%s): "+
			"try again later, or use --force to leave without them", because(r))
	case api.ReasonSnapshotsStay:
		return plural(r.Count, "snapshot") + " of your other devices would stay behind in the swarm: " +
			"take over those of a machine that is gone with `kith member remove`, or use --force"
	case api.ReasonStillNeeded:
		return fmt.Sprintf("%s of others' data cannot keep its %d copies, or its copy outside their home, without this machine, as too few other hosts are online with room. "+
			"This machine takes no more from now on (public is 0). Try again when there are more, or use --force to leave anyway", size(r.Bytes), r.Total)
	case api.ReasonNobodyToTell:
		return "no member is online to be told: try again later, or use --force"
	case api.ReasonPublicKept:
		return fmt.Sprintf("the public space is kept, as no other host could be given all that is in it: "+
			"delete %s when its owners no longer need it", string(r.Path))
	default:
		return ""
	}
}

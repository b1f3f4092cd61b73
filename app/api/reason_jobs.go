package api

// What backups, retention, checks and drills report.
const (
	// ReasonBackedUp: Snapshot was made, of Count files and Bytes. Total paths could not be read.
	ReasonBackedUp ReasonCode = "backed_up"
	// ReasonWouldRead: a dry run would read the file Path, of Bytes.
	ReasonWouldRead ReasonCode = "would_read"
	// ReasonNothingToBackUp: no path was named, and no folder is configured.
	ReasonNothingToBackUp ReasonCode = "nothing_to_back_up"
	// ReasonForgot: Count snapshots were forgotten.
	ReasonForgot ReasonCode = "forgot"
	// ReasonNotForgotten: retention could not be applied, for Cause.
	ReasonNotForgotten ReasonCode = "not_forgotten"
	// ReasonSpaceNotFreed: what no snapshot needs was not released, for Cause. The next backup tries again.
	ReasonSpaceNotFreed ReasonCode = "space_not_freed"
	// ReasonHostsSilent: the hosts in Names did not answer, so there may be snapshots that are not known here.
	ReasonHostsSilent ReasonCode = "hosts_silent"
	// ReasonTooManyAway: so many hosts, those in Names, are away that nothing can be released.
	ReasonTooManyAway ReasonCode = "too_many_away"
	// ReasonHostsNotAsked: the hosts could not be asked, for Cause, so the status is what was last known.
	ReasonHostsNotAsked ReasonCode = "hosts_not_asked"
	// ReasonLedgerIncomplete: the ledger could not be rebuilt yet, for Cause.
	ReasonLedgerIncomplete ReasonCode = "ledger_incomplete"
	// ReasonNoSuchSnapshot: no snapshot goes by the name in Path.
	ReasonNoSuchSnapshot ReasonCode = "no_such_snapshot"
	// ReasonSnapshotForgotten: Snapshot was forgotten, and may still be undeleted.
	ReasonSnapshotForgotten ReasonCode = "snapshot_forgotten"
	// ReasonKeptElsewhere: Snapshot is kept by another device of the owner, whose ID is in Names.
	ReasonKeptElsewhere ReasonCode = "kept_elsewhere"
	// ReasonChecked: Total snapshots were checked, and Count are damaged. Cause, if set, is ReasonBadCopies.
	ReasonChecked ReasonCode = "checked"
	// ReasonBadCopies: Count copies were missing or damaged.
	ReasonBadCopies ReasonCode = "bad_copies"
	// ReasonNotChecked: Count snapshots were left out, being kept by the owner's other devices.
	ReasonNotChecked ReasonCode = "not_checked"
	// ReasonPartLost: a part of the file is on no machine that answered.
	ReasonPartLost ReasonCode = "part_lost"
	// ReasonListingUnreadable: a part of a snapshot's list of files cannot be read, for Cause.
	ReasonListingUnreadable ReasonCode = "listing_unreadable"
	// ReasonUnrepaired: Count chunks that are kept here for others lack copies, which the hosts in Names refused.
	ReasonUnrepaired ReasonCode = "unrepaired"
	// ReasonNotOnHosts: the hosts do not have all of the file.
	ReasonNotOnHosts ReasonCode = "not_on_hosts"
	// ReasonRecordNotOnHosts: no host has the record of Snapshot, so a recovery would not find it.
	ReasonRecordNotOnHosts ReasonCode = "record_not_on_hosts"
	// ReasonNothingToDrill: the owner has no snapshot.
	ReasonNothingToDrill ReasonCode = "nothing_to_drill"
	// ReasonDrillPassed: a drill got back all the Count files, and Bytes, that it tried.
	ReasonDrillPassed ReasonCode = "drill_passed"
	// ReasonDrillInconclusive: a drill could not try Count files, as the hosts in Names are away.
	ReasonDrillInconclusive ReasonCode = "drill_inconclusive"
	// ReasonAccepted: the user accepted Cause.
	ReasonAccepted ReasonCode = "accepted"
	// ReasonNothingToAccept: nothing about Path waits to be accepted.
	ReasonNothingToAccept ReasonCode = "nothing_to_accept"
)

// What changing the swarm's members reports. Those that start with Cost are in MemberResult.Costs.
const (
	// ReasonCostOwner: a whole owner goes, with the devices in Names. Hosts delete that owner's
	// backups after Count days, unless the removal is undone.
	ReasonCostOwner ReasonCode = "cost_owner"
	// ReasonCostDevice: the device in Names is cut off for good. Its snapshots stay.
	ReasonCostDevice ReasonCode = "cost_device"
	// ReasonCostCopies: the device in Names loses one copy of Bytes of its backups.
	ReasonCostCopies ReasonCode = "cost_copies"
	// ReasonCostUnknown: the hosts in Names did not answer, so nothing can be copied off them.
	ReasonCostUnknown ReasonCode = "cost_unknown"
	// ReasonCostLastCopy: the device in Names loses the only copy of Bytes of its backups.
	ReasonCostLastCopy ReasonCode = "cost_last_copy"
	// ReasonCostMaybeLastCopy: the devices in Names may lose the only copy of a part of their backups.
	ReasonCostMaybeLastCopy ReasonCode = "cost_maybe_last_copy"
	// ReasonRemovalRefused: the hosts in Names were not removed without Force, for Cause.
	ReasonRemovalRefused ReasonCode = "removal_refused"
	// ReasonAlreadyRetired: the device in Names is retired already.
	ReasonAlreadyRetired ReasonCode = "already_retired"
	// ReasonOwnerRemoved, ReasonDeviceRetired, ReasonPromoted and ReasonReinstated: that was done to Names.
	ReasonOwnerRemoved  ReasonCode = "owner_removed"
	ReasonDeviceRetired ReasonCode = "device_retired"
	ReasonPromoted      ReasonCode = "promoted"
	ReasonReinstated    ReasonCode = "reinstated"
	// ReasonTookOver: this device now keeps Count snapshots of the retired device in Names.
	ReasonTookOver ReasonCode = "took_over"
	// ReasonNotTakenOver: Count snapshots could not be opened, and stay under the retired device's claims.
	ReasonNotTakenOver ReasonCode = "not_taken_over"
	// ReasonNoSuchMember: no member goes by the name or ID in Names. ReasonAmbiguousMember: Count do.
	ReasonNoSuchMember    ReasonCode = "no_such_member"
	ReasonAmbiguousMember ReasonCode = "ambiguous_member"
	// ReasonJoinStrands: this machine keeps Bytes for the devices in Names, which could not get them back after a join.
	ReasonJoinStrands ReasonCode = "join_strands"
	// ReasonInviteNeedsDaemon: an invitation works only while this device serves.
	ReasonInviteNeedsDaemon ReasonCode = "invite_needs_daemon"
	// ReasonInviteLocal: an invitation works only inside this local network or VPN.
	ReasonInviteLocal ReasonCode = "invite_local"
	// ReasonPruned: an election pruned Count surplus copies, and freed Bytes.
	ReasonPruned ReasonCode = "pruned"
)

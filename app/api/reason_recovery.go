package api

// What limits the use of an address.
const (
	// ReasonAddressNeedsDaemon: no member that it names is running now.
	ReasonAddressNeedsDaemon ReasonCode = "address_needs_daemon"
	// ReasonAddressLocal: it works only inside this local network or VPN.
	ReasonAddressLocal ReasonCode = "address_local"
)

// What a status says of a recovery that is not finished, and of the kit.
const (
	// ReasonFolderUnrestored: the folder Path, of the device in Names, is not restored yet, so its backups
	// wait. Cause is ReasonRestorePending if the daemon is at it. It rules out Safe, and Accept ends it.
	ReasonFolderUnrestored ReasonCode = "folder_unrestored"
	// ReasonCommandsOff: the commands of the folder Path are switched off. Names are its before and after
	// commands. If it has the first, it is not backed up, which rules out Safe.
	ReasonCommandsOff ReasonCode = "commands_off"
	// ReasonRestorePending: a restore that was left to the daemon has Count of its Total files. It waits for
	// the hosts in Names, or stopped for Cause and is tried again.
	ReasonRestorePending ReasonCode = "restore_pending"
	// ReasonRestoreNeedsDaemon: a restore was left to the daemon, which is not running.
	ReasonRestoreNeedsDaemon ReasonCode = "restore_needs_daemon"
	// ReasonRestoreIncomplete: a restore that was left to the daemon has ended without Count paths, of which
	// Total were left alone as something else is there. CancelRestores ends it.
	ReasonRestoreIncomplete ReasonCode = "restore_incomplete"
	// ReasonKitLeftOut: the file Path is the owner's recovery kit, which backups leave out.
	ReasonKitLeftOut ReasonCode = "kit_left_out"
)

// What recovering, replacing a device and restoring everything report.
const (
	// ReasonSetAside: what the home held under another recovery phrase is now in the folder Path, a home of its own.
	ReasonSetAside ReasonCode = "set_aside"
	// ReasonHomeHosts: the home Path keeps backups for others under another recovery phrase.
	ReasonHomeHosts ReasonCode = "home_hosts"
	// ReasonNoOwnDevice: none of the owner's other devices, which are in Names, goes by the name or ID in Path.
	ReasonNoOwnDevice ReasonCode = "no_own_device"
	// ReasonSettingsNotSaved: the folders' settings could not be saved with the backups, for Cause.
	ReasonSettingsNotSaved ReasonCode = "settings_not_saved"
	// ReasonFolderNotTakenOver: the folder Path could not be configured here, for Cause.
	ReasonFolderNotTakenOver ReasonCode = "folder_not_taken_over"
	// ReasonOptionsUnknown: the folder Path had the options in Names, which this release does not know.
	ReasonOptionsUnknown ReasonCode = "options_unknown"
	// ReasonFolderLeftOut: a restore of everything left out the folder Path of the device in Names, which Snapshot has.
	ReasonFolderLeftOut ReasonCode = "folder_left_out"
	// ReasonFolderMoved: the folder that would be at the path in Names was restored to Path, and is backed up from there.
	ReasonFolderMoved ReasonCode = "folder_moved"
	// ReasonSnapshotIncomplete: Snapshot, which is being restored, lacks Count paths that its backup could not read or did not come to.
	ReasonSnapshotIncomplete ReasonCode = "snapshot_incomplete"
	// ReasonNothingToRestore: a restore of everything knows of no snapshot.
	ReasonNothingToRestore ReasonCode = "nothing_to_restore"
	// ReasonEarlierSnapshot: the folder Path did not come back whole. Snapshot is the one before.
	ReasonEarlierSnapshot ReasonCode = "earlier_snapshot"
	// ReasonRestoredEverything: Count files, of Bytes, were restored in Total folders.
	ReasonRestoredEverything ReasonCode = "restored_everything"
	// ReasonNotStashed: what the hosts gave of unfinished files could not be kept, for Cause.
	ReasonNotStashed ReasonCode = "not_stashed"
)

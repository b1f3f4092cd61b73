package api

// What a backup says of its sources and their files.
const (
	// ReasonSourceMissing: the source Path does not exist.
	ReasonSourceMissing ReasonCode = "source_missing"
	// ReasonSourceEmptied: the source Path had Count files, and now has none.
	ReasonSourceEmptied ReasonCode = "source_emptied"
	// ReasonSourceIsHome: the source Path is kith's own, which is always left out.
	ReasonSourceIsHome ReasonCode = "source_is_home"
	// ReasonExcludesUnreadable: an exclude file of the folder Path cannot be used, for Cause.
	ReasonExcludesUnreadable ReasonCode = "excludes_unreadable"
	// ReasonHookFailed: a command of the folder Path failed, for Cause. Names says which: before or after.
	ReasonHookFailed ReasonCode = "hook_failed"
	// ReasonTooDeep: the path is over Total bytes long, or Count folders deep.
	ReasonTooDeep ReasonCode = "too_deep"
	// ReasonFileVanished: the file was deleted or replaced before it could be read.
	ReasonFileVanished ReasonCode = "file_vanished"
	// ReasonFileChanging: the file changed while it was read, and was saved as read.
	ReasonFileChanging ReasonCode = "file_changing"
	// ReasonReadAfresh: an earlier snapshot cannot be read, for Cause, so every file is read.
	ReasonReadAfresh ReasonCode = "read_afresh"
	// ReasonFileWarning: something was wrong with the file Path, for Cause, but the job went on.
	ReasonFileWarning ReasonCode = "file_warning"
	// ReasonMoreWarnings: Count more warnings are not given.
	ReasonMoreWarnings ReasonCode = "more_warnings"
)

// What browsing and searching report.
const (
	// ReasonNoSnapshotAtAll: no snapshot goes by the name in Path, since there is none.
	ReasonNoSnapshotAtAll ReasonCode = "no_snapshot_at_all"
	// ReasonSnapshotUnreadable: the snapshot cannot be opened, for Cause.
	ReasonSnapshotUnreadable ReasonCode = "snapshot_unreadable"
	// ReasonUnavailable: no host that is online has a chunk. Those in Names are away, and may have it.
	ReasonUnavailable ReasonCode = "unavailable"
	// ReasonNotInSnapshot: the snapshot does not have Path.
	ReasonNotInSnapshot ReasonCode = "not_in_snapshot"
	// ReasonInNoSnapshot: no snapshot has Path.
	ReasonInNoSnapshot ReasonCode = "in_no_snapshot"
	// ReasonNoMatch: the snapshot has none of what was asked for.
	ReasonNoMatch ReasonCode = "no_match"
	// ReasonBadSearch: the text in Names is not a pattern to search for.
	ReasonBadSearch ReasonCode = "bad_search"
	// ReasonNotSearched: Snapshot could not be searched, for Cause. ReasonPartlySearched: a part of it could not.
	ReasonNotSearched    ReasonCode = "not_searched"
	ReasonPartlySearched ReasonCode = "partly_searched"
)

// What restores and undeletes report.
const (
	// ReasonRestored: Count files, of Bytes, were restored from Snapshot.
	ReasonRestored ReasonCode = "restored"
	// ReasonWouldWrite: a dry run would write the file Path, of Bytes.
	ReasonWouldWrite ReasonCode = "would_write"
	// ReasonWaitingForHosts: the restore waits for one of the hosts in Names.
	ReasonWaitingForHosts ReasonCode = "waiting_for_hosts"
	// ReasonWrongChunk: the host in Names gave a chunk that does not match its ID, so another is asked.
	ReasonWrongChunk ReasonCode = "wrong_chunk"
	// ReasonLatestLacks: "latest" does not have the sources in Names, which Snapshot does.
	ReasonLatestLacks ReasonCode = "latest_lacks"
	// ReasonLatestLacksMore: "latest" lacks more sources than have been named.
	ReasonLatestLacksMore ReasonCode = "latest_lacks_more"
	// ReasonNoPlace: Path in the snapshot has no place on this machine to go back to.
	ReasonNoPlace ReasonCode = "no_place"
	// ReasonPlaceIsLink: the source Path cannot be restored in place, being a link to the path in Names.
	ReasonPlaceIsLink ReasonCode = "place_is_link"
	// ReasonTargetUnusable: nothing can be restored into Path, for Cause.
	ReasonTargetUnusable ReasonCode = "target_unusable"
	// ReasonTargetFull: the disk that is restored to is full.
	ReasonTargetFull ReasonCode = "target_full"
	// ReasonTargetUnsynced: the disk that was restored to may not have stored the files.
	ReasonTargetUnsynced ReasonCode = "target_unsynced"
	// ReasonFileDiffers: something different is already there, and was left alone.
	ReasonFileDiffers ReasonCode = "file_differs"
	// ReasonFolderInTheWay: a folder that is not empty is in the file's place.
	ReasonFolderInTheWay ReasonCode = "folder_in_the_way"
	// ReasonExistingUnreadable: what is already in the file's place cannot be read, for Cause.
	ReasonExistingUnreadable ReasonCode = "existing_unreadable"
	// ReasonRenamed: the disk cannot hold the file's name, so it was restored under the one in Names.
	ReasonRenamed ReasonCode = "renamed"
	// ReasonMetadataLost: some owners, attributes or the like were not restored.
	ReasonMetadataLost ReasonCode = "metadata_lost"

	// ReasonUndeleted: Count snapshots were taken back.
	ReasonUndeleted ReasonCode = "undeleted"
	// ReasonNothingToUndelete: no snapshot has been forgotten.
	ReasonNothingToUndelete ReasonCode = "nothing_to_undelete"
	// ReasonTooLittleLeft: too little is left of the forgotten snapshots to take any back.
	ReasonTooLittleLeft ReasonCode = "too_little_left"
	// ReasonNotWhole: Snapshot was taken back, but is not whole, for Cause.
	ReasonNotWhole ReasonCode = "not_whole"
)

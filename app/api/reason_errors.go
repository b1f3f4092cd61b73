package api

// The faults of this machine and its disks. Path is where, if that is known.
const (
	// ReasonDiskFull: a disk, or the user's share of it, is full.
	ReasonDiskFull ReasonCode = "disk_full"
	// ReasonNoPermission: the system does not let kith use Path.
	ReasonNoPermission ReasonCode = "no_permission"
	// ReasonNotThere: Path does not exist.
	ReasonNotThere ReasonCode = "not_there"
	// ReasonDiskFault: the disk failed to read or write Path.
	ReasonDiskFault ReasonCode = "disk_fault"
	// ReasonReadOnly: the disk that has Path cannot be written to.
	ReasonReadOnly ReasonCode = "read_only"
	// ReasonNoRoom: a space has reached its limit, or the free disk that it must leave.
	ReasonNoRoom ReasonCode = "no_room"
	// ReasonPublicMissing: the folder of the public space is gone, as when its disk is not mounted.
	ReasonPublicMissing ReasonCode = "public_missing"
	// ReasonDataDamaged: a chunk is not what was stored.
	ReasonDataDamaged ReasonCode = "data_damaged"
	// ReasonNewerFormat: something was written by a later release.
	ReasonNewerFormat ReasonCode = "newer_format"
)

// The faults of a call itself.
const (
	// ReasonInterrupted: the call was cancelled.
	ReasonInterrupted ReasonCode = "interrupted"
	// ReasonServiceStopped: the process that was answering the call ended.
	ReasonServiceStopped ReasonCode = "service_stopped"
	// ReasonServiceOutdated: the process that owns the home does not know the route in Names. Cause is its answer.
	ReasonServiceOutdated ReasonCode = "service_outdated"
)

// The faults in settings. Names has what the user wrote.
const (
	// ReasonSettingsLine: line Count of the settings file Path is wrong, for Cause.
	ReasonSettingsLine ReasonCode = "settings_line"
	// ReasonBadSize: the text is not a size.
	ReasonBadSize ReasonCode = "bad_size"
	// ReasonSizeComma: the size has a comma, which can be read two ways.
	ReasonSizeComma ReasonCode = "size_comma"
	// ReasonBadName: the text is not one line of 1 to Total bytes.
	ReasonBadName ReasonCode = "bad_name"
	// ReasonBadExclude: the exclude pattern has an unfinished [ ], or ends in a backslash.
	ReasonBadExclude ReasonCode = "bad_exclude"
	// ReasonEmptyExclude: the exclude pattern names nothing.
	ReasonEmptyExclude ReasonCode = "empty_exclude"
	// ReasonNotUTF8: the path or pattern is not UTF-8, which the settings must be.
	ReasonNotUTF8 ReasonCode = "not_utf8"
	// ReasonNoSuchFolder: Path cannot be added as a folder, since it does not exist.
	ReasonNoSuchFolder ReasonCode = "no_such_folder"
	// ReasonNotConfigured: Path is not a configured folder.
	ReasonNotConfigured ReasonCode = "not_configured"
)

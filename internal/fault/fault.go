// Package fault lets the lower layers say which kind of error they return, and with
// which values, so that app can tell errors apart without reading their messages.
package fault

import "errors"

// An Error is another error with its kind. Each kind says which of the values it uses.
type Error struct {
	Kind Kind
	// Err has the message, and is what the Error wraps.
	Err error

	Path         string
	Words        []string // What the user typed, or what is suggested in its place.
	Count, Total int
	// Cause is the error behind this one, for a kind that tells only what could not be done.
	Cause error
}

func (e *Error) Error() string { return e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// New returns an error of a kind that has no values.
func New(kind Kind, message string) error { return Mark(kind, errors.New(message)) }

// Mark gives an error a kind that has no values.
func Mark(kind Kind, err error) error { return &Error{Kind: kind, Err: err} }

// A Kind is what went wrong. Package app/internal/cause gives each its reason in the local API.
type Kind int

// The kinds.
const (
	// PhraseLength: a phrase has Count words, and needs Total. Words has one that no phrase has, if there is one.
	PhraseLength Kind = iota
	// PhraseWord: word number Count is not a phrase word. Words are that word and the nearest that is.
	PhraseWord
	// PhraseChecksum: all the words are phrase words, but they do not fit together.
	PhraseChecksum

	// SourceMissing: the source at Path does not exist.
	SourceMissing
	// SourceEmptied: the source at Path had Count files, and now has none.
	SourceEmptied
	// SourceIsHome: the source at Path is kith's own.
	SourceIsHome
	// TooDeep: a path is over Total bytes long, or Count folders deep.
	TooDeep
	// FileVanished: a file was deleted or replaced between being listed and being read.
	FileVanished
	// ReadAfresh: an earlier snapshot cannot be read, for Cause, so a backup reads every file.
	ReadAfresh
	// BadExclude: the exclude pattern in Words cannot be read.
	BadExclude
	// EmptyExclude: the exclude pattern in Words names nothing.
	EmptyExclude

	// SnapshotUnreadable: a snapshot cannot be opened, for Cause.
	SnapshotUnreadable
	// NotInSnapshot: a snapshot does not have Path.
	NotInSnapshot
	// ChunkLost: a chunk that is needed is on no machine.
	ChunkLost
	// TargetUnusable: a restore cannot write into Path, for Cause.
	TargetUnusable
	// TargetFull: the disk that a restore writes to is full.
	TargetFull
	// TargetUnsynced: the disk that a restore wrote to did not confirm the files.
	TargetUnsynced
	// FolderInTheWay: a folder that is not empty is where a file is to be restored.
	FolderInTheWay
	// ExistingUnreadable: what is where a file is to be restored cannot be read, for Cause.
	ExistingUnreadable
	// MetadataLost: a restore could not set some owners, attributes or the like.
	MetadataLost

	// NotAnInvitation: the text has no invitation in it.
	NotAnInvitation
	// InvitationCutOff: the end of an invitation is missing.
	InvitationCutOff
	// InvitationDamaged: an invitation has a wrong letter, or cannot be decoded.
	InvitationDamaged
	// InvitationUnknown, InvitationUsed and InvitationExpired: a member refused an invitation as such.
	InvitationUnknown
	InvitationUsed
	InvitationExpired
	// Stranger: the swarm has no owner with the phrase that was given.
	Stranger
	// Revoked: a member says that this device was retired, or its owner removed.
	Revoked
	// MemberFailed: a member answered a join, but could not see it through.
	MemberFailed
	// Incompatible: a member runs a release that this one cannot work with.
	Incompatible
	// BadAddress: the text in Words is not a member's address.
	BadAddress
	// NoMemberNearby: no address was given, and no member was found on the local network.
	NoMemberNearby
	// NoAnswer: no member answered at the addresses that were given.
	NoAnswer
	// NoAnswerAtHome: likewise, and those addresses work only inside one home.
	NoAnswerAtHome
	// NoIntroducer: no member answered, and no introducer did either.
	NoIntroducer
	// NotAdvertised: no member answered, and the introducers know of none that is on.
	NotAdvertised
	// NotPunched: a member answered through an introducer, but the routers let no connection through.
	NotPunched
	// NotAMember: an address leads to a device that is not another member.
	NotAMember
	// CannotListen: the address in Words is taken, or not this machine's.
	CannotListen
	// NotAdmin: only an admin may do what was asked.
	NotAdmin
	// MayNotRemove: this owner may not remove that member.
	MayNotRemove
	// RemovesSelf: a removal would cut off the device that asks for it.
	RemovesSelf

	// Kinds is how many there are.
	Kinds
)

package cause

import (
	"kith/app/api"
	"kith/internal/fault"
)

// faultCodes has the code for each kind of fault. A code uses the same values as its kind.
var faultCodes = [fault.Kinds]api.ReasonCode{
	fault.PhraseLength:       api.ReasonPhraseLength,
	fault.PhraseWord:         api.ReasonPhraseWord,
	fault.PhraseChecksum:     api.ReasonPhraseChecksum,
	fault.SourceMissing:      api.ReasonSourceMissing,
	fault.SourceEmptied:      api.ReasonSourceEmptied,
	fault.SourceIsHome:       api.ReasonSourceIsHome,
	fault.TooDeep:            api.ReasonTooDeep,
	fault.FileVanished:       api.ReasonFileVanished,
	fault.ReadAfresh:         api.ReasonReadAfresh,
	fault.BadExclude:         api.ReasonBadExclude,
	fault.EmptyExclude:       api.ReasonEmptyExclude,
	fault.SnapshotUnreadable: api.ReasonSnapshotUnreadable,
	fault.NotInSnapshot:      api.ReasonNotInSnapshot,
	fault.ChunkLost:          api.ReasonPartLost,
	fault.TargetUnusable:     api.ReasonTargetUnusable,
	fault.TargetFull:         api.ReasonTargetFull,
	fault.TargetUnsynced:     api.ReasonTargetUnsynced,
	fault.FolderInTheWay:     api.ReasonFolderInTheWay,
	fault.ExistingUnreadable: api.ReasonExistingUnreadable,
	fault.MetadataLost:       api.ReasonMetadataLost,
	fault.NotAnInvitation:    api.ReasonNotAnInvitation,
	fault.InvitationCutOff:   api.ReasonInvitationCutOff,
	fault.InvitationDamaged:  api.ReasonInvitationDamaged,
	fault.InvitationUnknown:  api.ReasonInvitationUnknown,
	fault.InvitationUsed:     api.ReasonInvitationUsed,
	fault.InvitationExpired:  api.ReasonInvitationExpired,
	fault.Stranger:           api.ReasonStranger,
	fault.Revoked:            api.ReasonRevoked,
	fault.MemberFailed:       api.ReasonMemberFailed,
	fault.Incompatible:       api.ReasonIncompatible,
	fault.BadAddress:         api.ReasonBadAddress,
	fault.NoMemberNearby:     api.ReasonNoMemberNearby,
	fault.NoAnswer:           api.ReasonNoAnswer,
	fault.NoAnswerAtHome:     api.ReasonNoAnswerAtHome,
	fault.NoIntroducer:       api.ReasonNoIntroducer,
	fault.NotAdvertised:      api.ReasonNotAdvertised,
	fault.NotPunched:         api.ReasonNotPunched,
	fault.NotAMember:         api.ReasonNotAMember,
	fault.CannotListen:       api.ReasonCannotListen,
	fault.NotAdmin:           api.ReasonNotAdmin,
	fault.MayNotRemove:       api.ReasonMayNotRemove,
	fault.RemovesSelf:        api.ReasonRemovesSelf,
}

func ofFault(e *fault.Error) api.Reason {
	reason := api.Reason{Code: faultCodes[e.Kind], Path: api.Text(e.Path), Count: int64(e.Count), Total: int64(e.Total), Cause: Of(e.Cause)}
	if len(e.Words) > 0 {
		reason.Names = api.Texts(e.Words)
	}
	return reason
}

package cause

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"syscall"

	"kith/app/api"
	"kith/backup"
	"kith/backup/catalog"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

// A sentinel is an error value that stands for a code.
type sentinel struct {
	err  error
	code api.ReasonCode
}

// sentinels are tried in order. A full disk is first, since a space that has no room
// may wrap one. The system's other errors are last, since ours may wrap them and say more.
var sentinels = slices.Concat(fullDisk, []sentinel{
	{crypto.ErrBadPhrase, api.ReasonBadPhrase},
	{crypto.ErrNewerFormat, api.ReasonNewerFormat},
	{crypto.ErrMismatch, api.ReasonDataDamaged},
	{backup.ErrChanging, api.ReasonFileChanging},
	{backup.ErrDiffers, api.ReasonFileDiffers},
	{backup.ErrNoMatch, api.ReasonNoMatch},
	{catalog.ErrCloned, api.ReasonCloned},
	{space.ErrDamaged, api.ReasonDataDamaged},
	{space.ErrFull, api.ReasonNoRoom},
	{space.ErrUnmounted, api.ReasonPublicMissing},
	{p2p.ErrOffline, api.ReasonMemberOffline},
	{p2p.ErrFull, api.ReasonMemberFull},

	{context.Canceled, api.ReasonInterrupted},
	{fs.ErrPermission, api.ReasonNoPermission},
	{fs.ErrNotExist, api.ReasonNotThere},
	{syscall.EIO, api.ReasonDiskFault},
	{syscall.EROFS, api.ReasonReadOnly},
})

// bySentinel returns ReasonOther for an error that wraps none of the sentinels.
func bySentinel(err error) api.Reason {
	for _, s := range sentinels {
		if !errors.Is(err, s.err) {
			continue
		}
		reason := api.Reason{Code: s.code}
		if at, ok := errors.AsType[*fs.PathError](err); ok && errors.Is(at, s.err) {
			reason.Path = api.Text(at.Path)
		}
		return reason
	}
	return api.Reason{Code: api.ReasonOther}
}

// Package cause turns the errors of the layers below into reasons, by their types
// and never by their words.
package cause

import (
	"errors"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/internal/fault"
	"kith/p2p"
)

// Of returns the reason behind an error, or nil for no error. Its Text is the error's message.
func Of(err error) *api.Reason {
	if err == nil {
		return nil
	}
	reason, ok := outermost(err)
	if !ok {
		reason = bySentinel(err)
	}
	reason.Text = api.Text(err.Error())
	return &reason
}

// Wrap returns an error that is worded from reason, with err as the reason's cause.
// It wraps err, and is of the same api.Code.
func Wrap(err error, reason api.Reason) error {
	reason.Cause = Of(err)
	// Only Errorf can make an api.Error that wraps another error.
	wrapper, _ := errors.AsType[*api.Error](api.Errorf(api.CodeOf(err), "%w", err))
	wrapper.Cause = wording.Filled(reason)
	wrapper.Message = wrapper.Cause.Text
	return wrapper
}

// outermost returns the reason of the first error in err's tree whose type gives one.
// An outer error knows more of what was being done, so it goes before those that it wraps.
func outermost(err error) (api.Reason, bool) {
	if reason, ok := byType(err); ok {
		return reason, true
	}
	wrapped := []error{errors.Unwrap(err)}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		wrapped = joined.Unwrap()
	}
	for _, inner := range wrapped {
		if inner == nil {
			continue
		}
		if reason, ok := outermost(inner); ok {
			return reason, true
		}
	}
	return api.Reason{}, false
}

// byType looks at one error, and not at those that it wraps.
func byType(err error) (api.Reason, bool) {
	switch e := err.(type) { //nolint:errorlint // outermost does the unwrapping.
	case *api.Error:
		if e.Cause != nil {
			return *e.Cause, true
		}
	case *fault.Error:
		return ofFault(e), true
	case *p2p.UnavailableError:
		return api.Reason{Code: api.ReasonUnavailable, Names: api.Texts(e.Offline)}, true
	case backup.RenamedError:
		return api.Reason{Code: api.ReasonRenamed, Names: []api.Text{api.Text(e.Name)}}, true
	}
	return api.Reason{}, false
}

// Package cause turns the errors of the layers below into reasons, by their types
// and never by their words.
package cause

import (
	"errors"

	"kith/app/api"
)

// Of returns the reason behind an error, or nil for no error. Its Text is the error's message.
func Of(err error) *api.Reason {
	if err == nil {
		return nil
	}
	reason := api.Reason{Code: api.ReasonOther}
	if known, ok := errors.AsType[*api.Error](err); ok && known.Cause != nil {
		reason = *known.Cause
	}
	reason.Text = api.Text(err.Error())
	return &reason
}

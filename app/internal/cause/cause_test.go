package cause

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"kith/app/api"
	"kith/app/internal/wording"
	"kith/backup"
	"kith/backup/exclude"
	"kith/backup/space"
	"kith/crypto"
	"kith/p2p"
)

func TestEveryKindOfFaultHasACode(t *testing.T) {
	for kind, code := range faultCodes {
		if code == "" {
			t.Errorf("kind %d has no code", kind)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestErrorsAreKnownByTheirTypes(t *testing.T) {
	denied := &fs.PathError{Op: "open", Path: "/a", Err: fs.ErrPermission}
	away := &p2p.UnavailableError{Offline: []string{"nas"}}
	for name, c := range map[string]struct {
		err  error
		want api.Reason
	}{
		"the system's, with its path": {denied, api.Reason{Code: api.ReasonNoPermission, Path: "/a"}},
		"a failing disk":              {syscall.EIO, api.Reason{Code: api.ReasonDiskFault}},
		"a space at its limit":        {space.ErrFull, api.Reason{Code: api.ReasonNoRoom}},
		"a space on a full disk":      {fmt.Errorf("%w: %w", space.ErrFull, fullDisk[0].err), api.Reason{Code: api.ReasonDiskFull}},
		"a sentinel":                  {backup.ErrDiffers, api.Reason{Code: api.ReasonFileDiffers}},
		"a host that is away":         {away, api.Reason{Code: api.ReasonUnavailable, Names: []api.Text{"nas"}}},
		"one of several":              {errors.Join(errors.New("odd"), away), api.Reason{Code: api.ReasonUnavailable, Names: []api.Text{"nas"}}},
		"the words of another":        {errors.New(denied.Error()), api.Reason{Code: api.ReasonOther}},
		"a short phrase": {errorOf(crypto.ParsePhrase("abandon qqqq zzzz")),
			api.Reason{Code: api.ReasonPhraseLength, Count: 3, Total: 24, Names: []api.Text{"qqqq"}}},
		"a wrong word": {errorOf(crypto.ParsePhrase(strings.Repeat("abandon ", 23) + "zebro")),
			api.Reason{Code: api.ReasonPhraseWord, Count: 24, Names: []api.Text{"zebro", "zebra"}}},
		"a pattern":           {errorOf(exclude.New("[oops")), api.Reason{Code: api.ReasonBadExclude, Names: []api.Text{"[oops"}}},
		"half an invitation":  {p2p.CheckInvitation("kith1-abc"), api.Reason{Code: api.ReasonInvitationCutOff}},
		"one that was worded": {wording.Error(api.Failed, api.Reason{Code: api.ReasonAlone}), api.Reason{Code: api.ReasonAlone}},
	} {
		// The reason survives whatever an error is wrapped in on its way up.
		for _, err := range []error{c.err, fmt.Errorf("doing it: %w", c.err), api.Errorf(api.BadRequest, "no: %w", c.err)} {
			c.want.Text = api.Text(err.Error())
			if got := Of(err); !reflect.DeepEqual(*got, c.want) {
				t.Errorf("%s: got %#v, want %#v", name, *got, c.want)
			}
		}
	}
}

func TestWrapKeepsTheErrorAndItsCode(t *testing.T) {
	err := Wrap(context.Canceled, api.Reason{Code: api.ReasonNotStarted})
	if !errors.Is(err, context.Canceled) || api.CodeOf(err) != api.Interrupted {
		t.Errorf("got %v, of code %s", err, api.CodeOf(err))
	}
	if want := "the device is set up, but could not start: context canceled"; err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
	if got := Of(err); got.Code != api.ReasonNotStarted || got.Cause.Code != api.ReasonInterrupted {
		t.Errorf("got %+v", got)
	}
}

// Package api is the local API of the kith service: its methods, and what they
// take and return. The command line prints these same types with --json.
//
// On the wire, a call is POST /v1/ROUTE on the socket HOME/run/api.sock, with the
// request as one line of JSON. The answer is lines of JSON, each a Frame.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// A Method is one route, with the types of its request and of its results.
type Method[Request, Result any] struct{ Route string }

// None is the request or result of a method that has none.
type None struct{}

// The methods. Those marked "each" give any number of results, and the others one.
var (
	Hello    = Method[None, Host]{"hello"}
	GetState = Method[None, State]{"state"}

	Init          = Method[InitRequest, SetupResult]{"init"}
	Join          = Method[JoinRequest, SetupResult]{"join"}
	Recover       = Method[RecoverRequest, SetupResult]{"recover"}
	GetPhrase     = Method[None, PhraseResult]{"phrase"}
	ConfirmPhrase = Method[ConfirmRequest, PhraseResult]{"phrase/confirm"}

	Invite        = Method[InviteRequest, InviteResult]{"invite"}
	ListMembers   = Method[None, []Member]{"members"}
	RemoveMember  = Method[MemberRequest, MemberResult]{"members/remove"}
	PlanRemoval   = Method[MemberRequest, MemberResult]{"members/remove/plan"} // Gives only the costs, and needs no phrase.
	PromoteMember = Method[MemberRequest, MemberResult]{"members/promote"}
	RestoreMember = Method[MemberRequest, MemberResult]{"members/restore"}
	Leave         = Method[LeaveRequest, LeaveResult]{"leave"}
	Elect         = Method[ElectRequest, Election]{"elect"}

	Backup    = Method[BackupRequest, BackupResult]{"backup"}
	Push      = Method[None, PushResult]{"push"}
	Cancel    = Method[None, None]{"cancel"}
	Pause     = Method[PauseRequest, State]{"pause"}
	Resume    = Method[None, State]{"resume"}
	GetStatus = Method[None, Status]{"status"}
	Activity  = Method[None, []Happening]{"activity"}

	Snapshots = Method[SnapshotsRequest, []Snapshot]{"snapshots"}
	Restore   = Method[RestoreRequest, RestoreResult]{"restore"}
	Forget    = Method[ForgetRequest, ForgetResult]{"forget"}
	Undelete  = Method[UndeleteRequest, UndeleteResult]{"undelete"}
	Check     = Method[CheckRequest, CheckResult]{"check"}
	Drill     = Method[DrillRequest, DrillResult]{"drill"}
	Accept    = Method[AcceptRequest, AcceptResult]{"accept"}

	List    = Method[ListRequest, []Entry]{"list"}  // each
	Find    = Method[FindRequest, []Entry]{"find"}  // each
	Diff    = Method[DiffRequest, []Change]{"diff"} // each
	Dump    = Method[DumpRequest, []byte]{"dump"}   // each
	History = Method[HistoryRequest, []Entry]{"history"}
	Stat    = Method[ListRequest, Entry]{"stat"}
	Read    = Method[ReadRequest, []byte]{"read"}

	GetSettings  = Method[None, []Setting]{"settings"}
	SetSetting   = Method[Setting, Setting]{"settings/set"}
	ListFolders  = Method[None, []Folder]{"folders"}
	PutFolder    = Method[Folder, Folder]{"folders/put"}
	RemoveFolder = Method[Folder, Folder]{"folders/remove"}
)

// A Frame is one line of an answer. The last has End set.
type Frame struct {
	Progress *Progress `json:"progress,omitempty"`
	// Notice is something that the user should hear, and Warning something amiss.
	// Cause is either of them as a code and values.
	Notice  Text            `json:"notice,omitempty"`
	Warning Text            `json:"warning,omitempty"`
	Cause   *Reason         `json:"cause,omitempty"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *Error          `json:"error,omitempty"`
	End     bool            `json:"end,omitempty"`
}

// Progress is how far one stage of a job has come. A job can be in several stages
// at once. A total is an estimate, and zero while it is unknown.
type Progress struct {
	Stage      Stage `json:"stage"`
	Bytes      int64 `json:"bytes"`
	TotalBytes int64 `json:"total_bytes"`
	Files      int64 `json:"files"`
	TotalFiles int64 `json:"total_files"`
}

// A Stage is a kind of work.
type Stage string

// The stages.
const (
	Reading   Stage = "reading"
	Sending   Stage = "sending"
	Restoring Stage = "restoring"
	Checking  Stage = "checking"
	Moving    Stage = "moving"
)

// An Error is a failed call. Its message names the cause and the next step.
type Error struct {
	Code    Code `json:"code"`
	Message Text `json:"message"`
	// Cause is the message as a code and values. Its code is finer than Code.
	Cause *Reason `json:"cause,omitempty"`

	// wrapped is what Errorf was given with %w. It stays in the process that made the Error.
	wrapped error
}

func (e *Error) Error() string { return string(e.Message) }

// Unwrap returns what Errorf wrapped. An Error that came from the service wraps none.
func (e *Error) Unwrap() error { return e.wrapped }

// A Code is the kind of an Error.
type Code string

// The codes.
const (
	Failed      Code = "failed"
	BadRequest  Code = "bad_request"
	NotFound    Code = "not_found"
	NotSetUp    Code = "not_set_up"
	NeedPhrase  Code = "need_phrase"
	NeedForce   Code = "need_force" // It would cost copies, which only Force accepts.
	Offline     Code = "offline"    // It needs a host that is away, and may work when that is back.
	Emptied     Code = "emptied"    // A folder that had files has none, which only AllowEmpty accepts.
	Interrupted Code = "interrupted"
)

// Errorf makes an Error. It wraps the operands of %w, and takes its Cause from an Error among them.
func Errorf(code Code, format string, args ...any) error {
	formatted := fmt.Errorf(format, args...)
	e := &Error{Code: code, Message: Text(formatted.Error()), wrapped: errors.Unwrap(formatted)}
	if _, several := formatted.(interface{ Unwrap() []error }); several {
		e.wrapped = formatted
	}
	if inner, ok := errors.AsType[*Error](formatted); ok {
		e.Cause = inner.Cause
	}
	return e
}

// CodeOf returns the kind of any error.
func CodeOf(err error) Code {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	if errors.Is(err, context.Canceled) {
		return Interrupted
	}
	return Failed
}

// A Transport carries calls to the service. The frames that it passes to receive
// include the last.
type Transport interface {
	Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(Frame) error) error
}

// An Option changes a call.
type Option func(*options)

type options struct {
	watch  func(Frame)
	stream io.Reader
}

// Watch has a call's progress, notices and warnings passed to watch, one at a time.
func Watch(watch func(Frame)) Option { return func(o *options) { o.watch = watch } }

// WithStream sends a stream after the request, for a backup that has a StreamName.
func WithStream(stream io.Reader) Option { return func(o *options) { o.stream = stream } }

// Call makes a call that has one result.
func (m Method[Request, Result]) Call(ctx context.Context, t Transport, request Request, opts ...Option) (result Result, err error) {
	err = m.Each(ctx, t, request, func(r Result) error {
		result = r
		return nil
	}, opts...)
	return result, err
}

// Each makes a call, and passes its results to visit as they come.
func (m Method[Request, Result]) Each(ctx context.Context, t Transport, request Request, visit func(Result) error, opts ...Option) error {
	o := options{watch: func(Frame) {}}
	for _, apply := range opts {
		apply(&o)
	}
	encoded, err := json.Marshal(request)
	if err != nil {
		return err
	}
	return t.Send(ctx, m.Route, encoded, o.stream, func(f Frame) error {
		if f.Result != nil {
			var result Result
			if err := json.Unmarshal(f.Result, &result); err != nil {
				return err
			}
			return visit(result)
		}
		if f.Error != nil {
			return f.Error
		}
		if !f.End {
			o.watch(f)
		}
		return nil
	})
}

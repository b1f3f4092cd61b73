package service

import (
	"context"
	"net/http"
	"os"

	"kith/app/api"
	"kith/app/internal/device"
	"kith/app/internal/rpc"
	"kith/app/internal/version"
)

// Handler returns the local API.
func (s *Service) Handler() http.Handler {
	r := router{http.NewServeMux(), s}
	r.routeService()
	r.routeJobs()
	r.routeBrowsing()
	return r.mux
}

type router struct {
	mux *http.ServeMux
	s   *Service
}

// single serves a method that has one result.
func single[Q, R any](r router, m api.Method[Q, R], handle func(context.Context, Q, rpc.Call[R]) (R, error)) {
	rpc.Handle(r.mux, m, func(ctx context.Context, req Q, call rpc.Call[R]) error {
		result, err := handle(ctx, req, call)
		if err != nil {
			return err
		}
		return call.Send(result)
	})
}

// plain serves a method that neither waits nor reports.
func plain[Q, R any](r router, m api.Method[Q, R], handle func(Q) (R, error)) {
	single(r, m, func(_ context.Context, req Q, _ rpc.Call[R]) (R, error) { return handle(req) })
}

// quiet serves a method that does not report.
func quiet[Q, R any](r router, m api.Method[Q, R], handle func(context.Context, Q) (R, error)) {
	single(r, m, func(ctx context.Context, req Q, _ rpc.Call[R]) (R, error) { return handle(ctx, req) })
}

// get serves a method that takes nothing.
func get[R any](r router, m api.Method[api.None, R], handle func() (R, error)) {
	plain(r, m, func(api.None) (R, error) { return handle() })
}

// ask serves a method of the device that changes nothing.
func ask[Q, R any](r router, m api.Method[Q, R], handle func(*device.Device, context.Context, Q, device.Reporter) (R, error)) {
	single(r, m, func(ctx context.Context, req Q, call rpc.Call[R]) (result R, err error) {
		err = r.s.use(func(d *device.Device) (err error) {
			result, err = handle(d, ctx, req, call.Report)
			return err
		})
		return result, err
	})
}

// act serves a method of the device after which the status may differ.
func act[Q, R any](r router, m api.Method[Q, R], handle func(*device.Device, context.Context, Q, device.Reporter) (R, error)) {
	ask(r, m, func(d *device.Device, ctx context.Context, req Q, report device.Reporter) (R, error) {
		defer r.s.running.changed()
		return handle(d, ctx, req, report)
	})
}

// probe serves a method of the device that may find copies to be gone. A daemon then
// counts them again, and replaces what is lacking.
func probe[Q, R any](r router, m api.Method[Q, R], handle func(*device.Device, context.Context, Q, device.Reporter) (R, error)) {
	ask(r, m, func(d *device.Device, ctx context.Context, req Q, report device.Reporter) (R, error) {
		defer r.s.wake()
		return handle(d, ctx, req, report)
	})
}

// each serves a method of the device that has any number of results.
func each[Q, R any](r router, m api.Method[Q, R], handle func(*device.Device, context.Context, Q, device.Reporter, func(R) error) error) {
	rpc.Handle(r.mux, m, func(ctx context.Context, req Q, call rpc.Call[R]) error {
		return r.s.use(func(d *device.Device) error { return handle(d, ctx, req, call.Report, call.Send) })
	})
}

func (r router) routeService() {
	s := r.s
	get(r, api.Hello, func() (api.Host, error) {
		return api.Host{Version: version.String(), PID: os.Getpid(), Serving: s.Serving}, nil
	})
	get(r, api.GetState, func() (api.State, error) { return s.state(), nil })
	get(r, api.Activity, func() ([]api.Happening, error) { return append([]api.Happening{}, s.journal.Read().Happenings...), nil })
	plain(r, api.Pause, s.pause)
	get(r, api.Resume, s.resume)
	get(r, api.Cancel, func() (api.None, error) {
		s.running.cancel(func(j *job) bool { return j.backup })
		return api.None{}, nil
	})

	quiet(r, api.Init, s.init)
	quiet(r, api.Join, s.join)
	quiet(r, api.Recover, s.recover)
	get(r, api.GetPhrase, s.phrase)
	plain(r, api.ConfirmPhrase, s.confirmPhrase)
	single(r, api.Leave, func(ctx context.Context, req api.LeaveRequest, call rpc.Call[api.LeaveResult]) (api.LeaveResult, error) {
		return s.leave(ctx, req, call.Report)
	})

	get(r, api.GetSettings, s.listSettings)
	quiet(r, api.SetSetting, s.set)
	get(r, api.ListFolders, s.folders)
	plain(r, api.PutFolder, s.putFolder)
	plain(r, api.RemoveFolder, s.removeFolder)
}

func (r router) routeJobs() {
	single(r, api.Backup, r.s.backup)
	act(r, api.Push, (*device.Device).Push)
	probe(r, api.Restore, (*device.Device).Restore)
	act(r, api.Forget, (*device.Device).Forget)
	act(r, api.Undelete, (*device.Device).Undelete)
	act(r, api.Check, (*device.Device).Check)
	probe(r, api.Drill, (*device.Device).Drill)
	act(r, api.Accept, (*device.Device).Accept)
	probe(r, api.Elect, (*device.Device).Elect)
	act(r, api.Invite, (*device.Device).Invite)
	act(r, api.RemoveMember, (*device.Device).Remove)
	ask(r, api.PlanRemoval, (*device.Device).PlanRemoval)
	act(r, api.PromoteMember, (*device.Device).Promote)
	act(r, api.RestoreMember, (*device.Device).Reinstate)
}

func (r router) routeBrowsing() {
	ask(r, api.GetStatus, (*device.Device).Status)
	ask(r, api.Doctor, (*device.Device).Doctor)
	ask(r, api.ListMembers, (*device.Device).Members)
	ask(r, api.Snapshots, (*device.Device).Snapshots)
	ask(r, api.History, (*device.Device).History)
	ask(r, api.Stat, (*device.Device).Stat)
	ask(r, api.Read, (*device.Device).Read)
	each(r, api.List, (*device.Device).List)
	each(r, api.Find, (*device.Device).Find)
	each(r, api.Diff, (*device.Device).Diff)
	each(r, api.Dump, (*device.Device).Dump)
}

func (s *Service) backup(ctx context.Context, req api.BackupRequest, call rpc.Call[api.BackupResult]) (result api.BackupResult, err error) {
	err = s.use(func(d *device.Device) error {
		return s.running.follow(ctx, &job{backup: true}, call.Report, func(ctx context.Context, report device.Reporter) (err error) {
			result, err = d.Backup(ctx, req, call.Stream, report)
			return err
		})
	})
	if req.NoWait || err != nil {
		s.wake() // A daemon sends the rest.
	}
	return result, err
}

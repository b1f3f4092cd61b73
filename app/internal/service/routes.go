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
	r.routeBackups()
	r.routeSwarm()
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

// A jobRouter serves the methods of one of the device's jobs.
type jobRouter[J any] struct {
	router
	jobOf func(*device.Device) J
}

func forJob[J any](r router, jobOf func(*device.Device) J) jobRouter[J] {
	return jobRouter[J]{r, jobOf}
}

// A jobMethod is a method of a job that has one result.
type jobMethod[J, Q, R any] func(J, context.Context, Q, device.Reporter) (R, error)

// ask serves a method that changes nothing.
func ask[J, Q, R any](r jobRouter[J], m api.Method[Q, R], handle jobMethod[J, Q, R]) {
	single(r.router, m, func(ctx context.Context, req Q, call rpc.Call[R]) (result R, err error) {
		err = r.s.use(func(d *device.Device) (err error) {
			result, err = handle(r.jobOf(d), ctx, req, call.Report)
			return err
		})
		return result, err
	})
}

// act serves a method after which the status may differ.
func act[J, Q, R any](r jobRouter[J], m api.Method[Q, R], handle jobMethod[J, Q, R]) {
	ask(r, m, func(job J, ctx context.Context, req Q, report device.Reporter) (R, error) {
		defer r.s.running.changed()
		return handle(job, ctx, req, report)
	})
}

// probe serves a method that may find that copies are gone, or let a folder's backups go on. Afterwards
// it wakes the daemon, which looks at the schedule and replaces the copies that are missing.
func probe[J, Q, R any](r jobRouter[J], m api.Method[Q, R], handle jobMethod[J, Q, R]) {
	ask(r, m, func(job J, ctx context.Context, req Q, report device.Reporter) (R, error) {
		defer r.s.wake()
		return handle(job, ctx, req, report)
	})
}

// each serves a method that has any number of results.
func each[J, Q, R any](r jobRouter[J], m api.Method[Q, R], handle func(J, context.Context, Q, device.Reporter, func(R) error) error) {
	rpc.Handle(r.mux, m, func(ctx context.Context, req Q, call rpc.Call[R]) error {
		return r.s.use(func(d *device.Device) error { return handle(r.jobOf(d), ctx, req, call.Report, call.Send) })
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
	single(r, api.Join, s.join)
	single(r, api.Recover, s.recover)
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

func (r router) routeBackups() {
	single(r, api.Backup, r.s.backup)

	sender := forJob(r, func(d *device.Device) *device.Sender { return d.Sender })
	act(sender, api.Push, (*device.Sender).Push)

	monitor := forJob(r, func(d *device.Device) *device.Monitor { return d.Monitor })
	ask(monitor, api.GetStatus, func(m *device.Monitor, ctx context.Context, req api.None, report device.Reporter) (api.Status, error) {
		status, err := m.Status(ctx, req, report)
		status.Sending, status.PassingOn = r.s.running.sending(), r.s.running.passingOn.Load()
		return status, err
	})

	checker := forJob(r, func(d *device.Device) *device.Checker { return d.Checker })
	act(checker, api.Check, (*device.Checker).Check)

	drills := forJob(r, func(d *device.Device) *device.Drills { return d.Drills })
	probe(drills, api.Drill, (*device.Drills).Drill)

	forgetter := forJob(r, func(d *device.Device) *device.Forgetter { return d.Forgetter })
	act(forgetter, api.Forget, (*device.Forgetter).Forget)
	act(forgetter, api.Undelete, (*device.Forgetter).Undelete)
	probe(forgetter, api.Accept, (*device.Forgetter).Accept)

	restorer := forJob(r, func(d *device.Device) *device.Restorer { return d.Restorer })
	probe(restorer, api.Restore, (*device.Restorer).Restore)
	probe(restorer, api.CancelRestores, (*device.Restorer).CancelBackground)

	replacer := forJob(r, func(d *device.Device) *device.Replacer { return d.Replacer })
	ask(replacer, api.OwnDevices, (*device.Replacer).Devices)
	probe(replacer, api.Replace, (*device.Replacer).Replace)

	browser := forJob(r, func(d *device.Device) *device.Browser { return d.Browser })
	ask(browser, api.Snapshots, (*device.Browser).Snapshots)
	ask(browser, api.History, (*device.Browser).History)
	ask(browser, api.Stat, (*device.Browser).Stat)
	ask(browser, api.Read, (*device.Browser).Read)
	each(browser, api.List, (*device.Browser).List)
	each(browser, api.Find, (*device.Browser).Find)
	each(browser, api.Diff, (*device.Browser).Diff)
	each(browser, api.Dump, (*device.Browser).Dump)
}

func (r router) routeSwarm() {
	membership := forJob(r, func(d *device.Device) *device.Membership { return d.Membership })
	act(membership, api.Invite, (*device.Membership).Invite)
	act(membership, api.RemoveMember, (*device.Membership).Remove)
	ask(membership, api.PlanRemoval, (*device.Membership).PlanRemoval)
	act(membership, api.PromoteMember, (*device.Membership).Promote)
	act(membership, api.RestoreMember, (*device.Membership).Reinstate)
	ask(membership, api.GetAddress, (*device.Membership).Address)
	ask(membership, api.GetKit, (*device.Membership).Kit)
	ask(membership, api.ListMembers, (*device.Membership).List)

	elections := forJob(r, func(d *device.Device) *device.Elections { return d.Elections })
	probe(elections, api.Elect, (*device.Elections).Elect)

	doctor := forJob(r, func(d *device.Device) *device.Doctor { return d.Doctor })
	ask(doctor, api.Doctor, (*device.Doctor).Diagnose)
	probe(doctor, api.Connect, (*device.Doctor).Connect)
}

func (s *Service) backup(ctx context.Context, req api.BackupRequest, call rpc.Call[api.BackupResult]) (result api.BackupResult, err error) {
	err = s.use(func(d *device.Device) error {
		return s.running.follow(ctx, &job{backup: true}, call.Report, func(ctx context.Context, report device.Reporter) (err error) {
			result, err = d.Backups.Backup(ctx, req, call.Stream, report)
			return err
		})
	})
	if req.NoWait || err != nil {
		s.wake() // A daemon sends the rest.
	}
	return result, err
}

package screen

import (
	"context"
	"time"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// A gauge shows how far one stage has come, with its rate and the time left.
type gauge struct {
	part.Box
	name, figures *part.Text
	bar           *part.Bar
	meter         words.Meter
}

func newGauge() *gauge {
	g := &gauge{name: part.Strong("").Clipped(), figures: part.Muted("").Clipped(), bar: part.NewBar()}
	g.Hold(g, part.Column(part.Tight+2, g.name, g.bar, g.figures))
	return g
}

// begin shows work of which no progress is known yet.
func (g *gauge) begin(name string) {
	g.name.Set(name)
	g.figures.Set("")
	part.Show(g.bar, false)
	g.meter = words.Meter{}
}

func (g *gauge) show(p api.Progress) {
	g.name.Set(words.Stages[p.Stage])
	g.figures.Set(g.meter.Read(p, time.Now()))
	g.bar.Set(p.Bytes, p.TotalBytes)
	part.Show(g.bar, p.TotalBytes > 0)
}

// A task shows a call that may take long where it was asked for: first its
// progress, with a way to stop it, and then its outcome.
type task struct {
	part.Box
	env     Env
	gauge   *gauge
	running *fyne.Container
	outcome *part.Notice
	// starter is disabled while the task runs.
	starter *part.Button
	cancel  func()
	// warnings are those of the last call.
	warnings []string
}

func newTask(e Env, starter *part.Button) *task {
	t := &task{env: e, gauge: newGauge(), outcome: part.NewNotice(), starter: starter}
	stop := part.NewButton("Stop", func() {
		t.stop()
		t.say(look.Idle, "Stopped before it had finished.")
	})
	t.running = part.Panel(part.Pad(10, 12, part.Row(part.Apart, part.NewPicture(look.Busy.Badge(), 20), part.Grow(t.gauge), stop)))
	t.running.Hidden = true
	t.Hold(t, part.Column(0, t.running, t.outcome))
	t.Hidden = true
	return t
}

func (t *task) busy() bool { return t.cancel != nil }

// refuses reports whether the task is busy, and if so tells the user who asks for more.
func (t *task) refuses() bool {
	if t.busy() {
		part.Open(t.env.Canvas, "That was not started", part.Body("kith is still at work on the last thing that you asked for here. Let it finish, or stop it, and then try again."), "Close")
	}
	return t.busy()
}

func (t *task) setCancel(cancel func()) {
	t.cancel = cancel
	t.dismiss()
	part.Show(t.running, t.busy())
	if t.starter != nil {
		t.starter.Allow(!t.busy())
	}
}

// dismiss takes the last outcome away.
func (t *task) dismiss() {
	t.outcome.Clear()
	part.Show(t, t.busy())
}

// stop ends the call, if one is running, and shows nothing.
func (t *task) stop() {
	if t.busy() {
		t.cancel()
		t.env.Link.Refresh()
	}
	t.setCancel(nil)
}

func (t *task) say(tone look.Tone, text string, actions ...fyne.CanvasObject) {
	part.Show(t, true)
	t.outcome.Say(tone, text, actions...)
}

// failed shows an error, if there is one.
func (t *task) failed(err error) bool {
	if err != nil {
		t.say(look.Bad, words.Error(err))
	}
	return err != nil
}

// start runs work as the task, unless it is busy. work passes watch to its calls.
func start[R any](t *task, name string, work func(ctx context.Context, service api.Transport, watch api.Option) (R, error), done func(R, error)) {
	if t.refuses() {
		return
	}
	t.gauge.begin(name)
	t.warnings = nil
	t.setCancel(link.Go(t.env.Link, func(ctx context.Context, service api.Transport) (R, error) {
		return work(ctx, service, api.Watch(func(f api.Frame) {
			t.env.Link.Post(func() {
				switch {
				case ctx.Err() != nil: // The task was stopped.
				case f.Progress != nil:
					t.gauge.show(*f.Progress)
				case f.Warning != "":
					t.warnings = append(t.warnings, words.Warning(f))
				case f.Cause != nil && f.Cause.Code == api.ReasonIntroducersTurnedOn:
					t.say(look.Idle, words.Reason(*f.Cause)) // Outsiders are never contacted without a word.
				}
			})
		}))
	}, func(result R, err error) {
		t.stop()
		done(result, err)
	}))
}

// perform is start for one call.
func perform[Q, R any](t *task, name string, m api.Method[Q, R], request Q, done func(R, error)) {
	start(t, name, func(ctx context.Context, service api.Transport, watch api.Option) (R, error) {
		return m.Call(ctx, service, request, watch)
	}, done)
}

// succeeded says that all went well, unless the call warned of something.
func (t *task) succeeded(text string, actions ...fyne.CanvasObject) {
	if len(t.warnings) > 0 {
		t.say(look.Warn, text+" "+t.warnings[0], actions...)
	} else {
		t.say(look.Good, text, actions...)
	}
}

package screen

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"fyne.io/fyne/v2"

	"kith/app/api"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// A plan is what to restore, and how. With no target, it goes to where it came from.
type plan struct {
	entries         []api.Entry
	target          string
	overwrite, wait bool
}

// requests has one request for each snapshot that the entries are from.
func (p plan) requests() (all []api.RestoreRequest) {
	for _, e := range p.entries {
		i := slices.IndexFunc(all, func(r api.RestoreRequest) bool { return r.Snapshot == e.Snapshot })
		if i < 0 {
			i = len(all)
			all = append(all, api.RestoreRequest{Snapshot: e.Snapshot, Target: api.Text(p.target), InPlace: p.target == "", Overwrite: p.overwrite, Wait: p.wait})
		}
		if e.Path != "" { // The top stands for everything.
			all[i].Paths = append(all[i].Paths, e.Path)
		}
	}
	return all
}

func (p plan) run(ctx context.Context, service api.Transport, watch api.Option) (sum api.RestoreResult, _ error) {
	for _, request := range p.requests() {
		r, err := api.Restore.Call(ctx, service, request, watch)
		if err != nil {
			return sum, err
		}
		sum.Files += r.Files
		sum.Present += r.Present
		sum.Failed += r.Failed
		sum.Differing += r.Differing
		sum.Problems = append(sum.Problems, r.Problems...)
		sum.WaitingFor = append(sum.WaitingFor, r.WaitingFor...)
	}
	slices.Sort(sum.WaitingFor)
	sum.WaitingFor = slices.Compact(sum.WaitingFor)
	return sum, nil
}

// destination returns the folder that will hold all of a plan's entries after the restore. It is "" if
// one of them has no original path to go back to.
func (r *Restore) destination(p plan) string {
	var folders []string
	for _, e := range p.entries {
		place := filepath.Join(p.target, filepath.FromSlash(string(e.Path)))
		if p.target == "" && e.Path == "" {
			folders = append(folders, api.Strings(r.snapshot(e.Snapshot).Paths)...)
			continue
		} else if p.target == "" {
			place = origin(r.snapshot(e.Snapshot), e.Path)
		}
		if !isFolder(e) {
			place = filepath.Dir(place)
		}
		folders = append(folders, place)
	}
	if len(folders) == 0 || slices.ContainsFunc(folders, func(folder string) bool { return !filepath.IsAbs(folder) }) {
		return ""
	}
	common := folders[0]
	for _, folder := range folders {
		for !within(folder, common) && filepath.Dir(common) != common {
			common = filepath.Dir(common)
		}
	}
	return common
}

func freshFolder() string {
	return filepath.Join(userFolder(), "Restored "+time.Now().Format("2006-01-02 15.04.05"))
}

func (r *Restore) askWhere(entries []api.Entry) {
	if r.task.refuses() {
		return
	}
	what := words.Count(len(entries), "item")
	if entries[0].Path == "" {
		what = "everything"
	} else if len(entries) == 1 {
		what = nameOf(entries[0]).String()
	}
	var sheet *part.Sheet
	to := func(target string) {
		sheet.Close()
		r.carryOut(plan{entries: entries, target: target})
	}
	fresh, from := freshFolder(), r.destination(plan{entries: entries})
	button := func(label string, tapped func()) fyne.CanvasObject {
		return part.Sized(130, 0, part.NewButton(label, tapped))
	}
	inPlace := part.Card(explained("Where it came from", part.Muted(words.Path(api.Text(from))), button("Put it back", func() { to("") })))
	inPlace.Hidden = from == ""
	sheet = part.Open(r.env.Canvas, "Restore "+what, part.Column(part.Near, inPlace,
		part.Card(explained("A new folder", part.Muted(words.Path(api.Text(fresh))), button("Restore there", func() { to(fresh) }))),
		part.Card(explained("Somewhere else", part.Muted("Any folder, on any disk"), button("Choose one", func() { r.env.pickFolder("Restore into", to) }))),
		part.Small("Nothing is replaced without asking you.")), "Cancel")
}

func (r *Restore) carryOut(p plan) {
	name := "Starting to restore"
	if p.wait {
		name = "Waiting for a computer to come online"
	}
	start(r.task, name, p.run, func(result api.RestoreResult, err error) {
		replaced := p.overwrite
		p.overwrite = false // A later try asks again, as files may have changed by then.
		if api.CodeOf(err) == api.Offline {
			r.task.say(look.Warn, words.Error(err), r.waitButton(p))
			return
		} else if err != nil {
			r.task.say(look.Bad, words.Error(err), part.NewButton("Try again", func() { r.carryOut(p) }))
			return
		}
		r.tell(p, result)
		if result.Differing > 0 && !replaced {
			r.askToReplace(p, result)
		}
	})
}

func (r *Restore) waitButton(p plan) *part.Button {
	p.wait = true
	return part.NewButton("Wait for it", func() { r.carryOut(p) })
}

func (r *Restore) tell(p plan, result api.RestoreResult) {
	text := fmt.Sprintf("Restored %s.", words.Count(result.Files-result.Present, "file"))
	if result.Files == result.Present {
		text = "No file was written."
	}
	if result.Present > 0 {
		text += fmt.Sprintf(" %s %s there already.", words.Count(result.Present, "file"), words.Agree(result.Present, "was", "were"))
	}
	open := openButton("Open the folder", r.destination(p), r.task.outcome)
	which := r.env.problemsButton("What was not restored, and why", result.Problems)
	switch {
	case result.Failed == 0:
		r.task.succeeded(text, open)
	case len(result.WaitingFor) > 0:
		r.task.say(look.Warn, fmt.Sprintf("%s The rest needs %s, now offline.", text, words.Names(result.WaitingFor)), which, r.waitButton(p))
	case result.Failed == result.Differing:
		r.task.say(look.Warn, fmt.Sprintf("%s Left %s alone.", text, words.Count(result.Failed, "different file")), which, open)
	default:
		r.task.say(look.Bad, fmt.Sprintf("%s %s not restored.", text, words.Count(result.Failed, "item")), which, open)
	}
}

// askToReplace is the only way to a restore that overwrites.
func (r *Restore) askToReplace(p plan, result api.RestoreResult) {
	count := words.Count(result.Differing, "file")
	if result.Failed > len(result.Problems) {
		count = "At least " + count
	}
	var names []api.Text
	for _, problem := range result.Problems {
		names = append(names, words.Base(problem.Path))
	}
	var sheet *part.Sheet
	again := func(p plan) func() {
		return func() {
			sheet.Close()
			r.carryOut(p)
		}
	}
	sheet = part.Open(r.env.Canvas, fmt.Sprintf("%s %s there, but different", count, words.Agree(result.Differing, "is", "are")), part.Column(part.Near,
		part.Row(part.Apart, part.Grow(part.Strong(words.Names(names))), r.env.problemsButton("What was not restored, and why", result.Problems)),
		part.Body("What you have now may be newer than the backup. Replacing it cannot be undone. Keeping both puts the backup's version in a new folder.")),
		"Keep mine",
		part.NewButton("Keep both", again(plan{entries: p.entries, target: freshFolder()})),
		part.NewButton("Replace mine", again(plan{entries: p.entries, target: p.target, overwrite: true})).Risky())
}

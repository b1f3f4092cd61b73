package screen

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Restore browses and searches the backups, and brings files back.
type Restore struct {
	part.Box
	env Env
	// serial is that of the view for which the snapshots were last listed, and listing says that a call is under way.
	serial  int
	listing bool
	// snapshots are newest first. Until the user picks one, the newest is shown.
	snapshots []api.Snapshot
	picked    bool
	folder    api.Text
	searching bool
	entries   []api.Entry
	ticked    map[api.Text]api.Entry
	cancel    func()
	// focusWhenShown says that the search field was asked for while it was hidden.
	focusWhenShown bool

	date                  *part.Choice[string]
	query                 *part.Entry
	place, chosen         *part.Text
	up, versions, restore *part.Button
	holder                *fyne.Container
	list                  *part.List
	browser, empty        fyne.CanvasObject
	notice, unlisted      *part.Notice
	task                  *task
}

// NewRestore returns the screen.
func NewRestore(e Env) *Restore {
	r := &Restore{env: e, cancel: func() {}, date: part.NewChoice[string](), query: part.NewEntry("Search all backups"), holder: container.NewStack(),
		place: part.Strong("").Clipped(), chosen: part.Muted("").Clipped(), notice: part.NewNotice(), unlisted: part.NewNotice(), task: newTask(e, nil),
		empty: part.Empty(theme.HistoryIcon(), part.Heading("Nothing to restore yet"), part.Muted("Your backups appear here, each under its date."))}
	r.date.OnPicked = func(string) {
		r.picked = true
		r.load()
	}
	r.query.SetIcon(theme.SearchIcon())
	r.query.OnChanged = func(string) { r.load() }
	r.query.OnSubmitted = func(string) { e.Canvas.Focus(r.list) }
	r.up = part.NewButton("Up", r.goUp).With(theme.MoveUpIcon()).Quiet()
	r.versions = part.NewButton("Versions", func() { r.showVersions(r.selection()[0]) })
	r.restore = part.NewButton("", func() { r.askWhere(r.selection()) }).Primary()
	r.browser = part.Column(part.Near+2, part.Pair(r.date, r.query),
		part.Grow(part.Panel(part.Pad(part.Tight, part.Tight, part.Column(part.Tight,
			part.Row(part.Near, r.up, part.Grow(r.place)), part.Sized(0, 1, part.NewSurface(theme.ColorNameSeparator, 0)), part.Grow(r.holder))))),
		r.task, part.Row(part.Near, part.Grow(r.chosen), r.versions, r.restore))
	r.browser.Hide()
	r.empty.Hide()
	r.Hold(r, part.Centred(1000, part.Pad(part.Edge, part.Edge, part.Column(part.Apart, titleBar("Restore"), r.unlisted, r.notice, r.empty, part.Grow(r.browser)))))
	return r
}

// FocusSearch puts the focus in the search field, as soon as that is on show.
func (r *Restore) FocusSearch() {
	r.focusWhenShown = !r.browser.Visible()
	if !r.focusWhenShown {
		r.env.Canvas.Focus(r.query)
	}
}

// Update implements Screen.
func (r *Restore) Update(v link.View) {
	if v.Serial == r.serial || r.listing {
		return
	}
	r.listing = true // One call at a time, as it may have to ask the swarm.
	var unsure bool
	link.Go(r.env.Link, func(ctx context.Context, service api.Transport) ([]api.Snapshot, error) {
		return api.Snapshots.Call(ctx, service, api.SnapshotsRequest{}, api.Watch(func(f api.Frame) { unsure = unsure || f.Warning != "" }))
	}, func(snapshots []api.Snapshot, err error) {
		r.serial = v.Serial
		r.listing = false
		if failed(r.unlisted, err) {
			return
		}
		if unsure {
			r.unlisted.Say(look.Warn, "Some computers are offline, so there may be more backups than you see.")
		} else {
			r.unlisted.Clear()
		}
		slices.Reverse(snapshots)
		r.offer(snapshots)
	})
}

// offer lists the snapshots to choose from. It switches to a new one only if that does not disturb
// what the user is doing.
func (r *Restore) offer(snapshots []api.Snapshot) {
	r.snapshots = snapshots
	part.Show(r.empty, len(snapshots) == 0)
	part.Show(r.browser, len(snapshots) > 0)
	if len(snapshots) == 0 {
		r.focusWhenShown = false
		return
	}
	if r.focusWhenShown {
		r.FocusSearch()
	}
	before, now := r.date.Value(), snapshots[0].ID
	if r.snapshot(before).ID != "" && (r.picked || len(r.ticked) > 0) {
		now = before
	}
	r.date.Offer(dateOptions(snapshots))
	r.date.Set(now, "")
	if now != before {
		r.load()
	}
}

func (r *Restore) snapshot(id string) (s api.Snapshot) {
	if i := slices.IndexFunc(r.snapshots, func(s api.Snapshot) bool { return s.ID == id }); i >= 0 {
		s = r.snapshots[i]
	}
	return s
}

// load shows the search's matches or else the folder, in the chosen backup.
func (r *Restore) load() {
	snapshot := r.date.Value()
	snapshots := r.snapshots
	folder := r.folder
	pattern := patternFor(strings.TrimSpace(r.query.Text))
	r.cancel()
	r.notice.Clear()
	r.searching = pattern != ""
	r.ticked = map[api.Text]api.Entry{}
	r.show(nil, "Looking…")
	r.cancel = link.Go(r.env.Link, func(ctx context.Context, service api.Transport) ([]api.Entry, error) {
		if pattern != "" {
			return search(ctx, service, pattern, snapshot, snapshots)
		}
		return listFolder(ctx, service, snapshot, folder)
	}, func(entries []api.Entry, err error) {
		switch {
		case api.CodeOf(err) == api.NotFound && folder != "":
			r.show(nil, "This folder is not in the backup of that date.")
		case errors.Is(err, errEnough):
			r.show(entries, "")
			r.notice.Say(look.Idle, words.Error(err))
		case err != nil:
			r.show(entries, "")
			r.notice.Say(look.Bad, words.Error(err), part.NewButton("Try again", r.load))
		case r.searching:
			r.show(entries, "No backup has anything with that name.")
		default:
			r.show(entries, "This folder is empty.")
			if names := lacking(r.snapshot(snapshot), snapshots); folder == "" && len(names) > 0 {
				r.notice.Say(look.Idle, fmt.Sprintf("This backup does not have %s. Choose another date for %s.", words.Names(names), words.Agree(len(names), "that", "those")))
			}
		}
	})
}

// show makes a new list, so that the keyboard's place in it starts at the top.
func (r *Restore) show(entries []api.Entry, ifNone string) {
	hadFocus := r.list != nil && r.env.Canvas.Focused() == r.list
	r.entries = entries
	r.list = part.NewList(func() int { return len(entries) }, func() (fyne.CanvasObject, func(int)) { return r.row(entries) })
	r.list.OnOpen, r.list.OnMark, r.list.OnBack = r.open, r.tick, r.goUp
	none := part.Pad(2*part.Edge, part.Edge, part.Muted(ifNone).Aligned(fyne.TextAlignCenter))
	none.Hidden = len(entries) > 0
	part.Fill(r.holder, r.list, none)
	if hadFocus {
		r.env.Canvas.Focus(r.list)
	}
	r.describe()
}

func (r *Restore) describe() {
	place, verb := "All folders", "Restore everything"
	if r.searching {
		place, verb = "Search results", "Restore selected"
	} else if r.folder != "" {
		place, verb = trail(r.folder), "Restore this folder"
	}
	chosen := words.Count(len(r.entries), "item")
	if len(r.ticked) > 0 {
		chosen = fmt.Sprintf("%d selected", len(r.ticked))
		verb = "Restore selected"
	}
	r.place.Set(place)
	r.chosen.Set(chosen)
	r.restore.Set(verb)
	r.restore.Allow(len(r.ticked) > 0 || !r.searching && len(r.entries) > 0)
	r.versions.Allow(len(r.ticked) == 1 && !isFolder(r.selection()[0]))
	r.up.Allow(r.searching || r.folder != "")
}

// trail names the last few folders of a path.
func trail(folder api.Text) string {
	names := strings.Split(folder.String(), "/")
	if len(names) > 3 {
		names = append([]string{"…"}, names[len(names)-3:]...)
	}
	for i := range len(names) - 1 {
		names[i] = shorten(names[i])
	}
	return strings.Join(names, "  ›  ")
}

func (r *Restore) row(entries []api.Entry) (fyne.CanvasObject, func(int)) {
	tick := part.NewTick()
	icon := part.NewPicture(nil, 20)
	name := part.Body("…").Clipped()
	where := part.Small("").Clipped()
	size := part.Small("").Whole().Aligned(fyne.TextAlignTrailing)
	modified := part.Small("").Whole().Aligned(fyne.TextAlignTrailing)
	searching := r.searching
	row := part.Row(part.Near, tick, icon, part.Grow(part.Column(0, name, where)), part.Sized(52, 0, size), part.Pad(0, part.Apart, part.Sized(122, 0, modified)))
	return row, func(i int) {
		e := entries[i]
		_, ticked := r.ticked[e.Path]
		tick.Set(ticked)
		tick.OnTapped = func() { r.tick(i) }
		name.Set(nameOf(e).String())
		if isFolder(e) {
			icon.Set(folderIcon())
			size.Set("")
		} else {
			icon.Set(theme.NewDisabledResource(theme.FileIcon()))
			size.Set(words.Size(e.Size))
		}
		modified.Set("")
		if !e.Modified.IsZero() {
			modified.Set(words.Capital(words.When(e.Modified)))
		}
		if searching && e.Snapshot != r.date.Value() {
			where.Set("From another backup · " + trail(above(e.Path)))
		} else if searching {
			where.Set(trail(above(e.Path)))
		}
	}
}

func (r *Restore) tick(i int) {
	e := r.entries[i]
	if _, ticked := r.ticked[e.Path]; ticked {
		delete(r.ticked, e.Path)
	} else {
		r.ticked[e.Path] = e
	}
	r.list.Refresh()
	r.describe()
}

func (r *Restore) open(i int) {
	e := r.entries[i]
	if !isFolder(e) {
		r.tick(i)
		return
	}
	if e.Snapshot != r.date.Value() && r.snapshot(e.Snapshot).ID != "" {
		r.picked = true
		r.date.Set(e.Snapshot, "")
	}
	r.browse(e.Path)
}

func (r *Restore) goUp() {
	if r.searching {
		r.browse(r.folder)
	} else {
		r.browse(above(r.folder))
	}
}

func (r *Restore) browse(folder api.Text) {
	r.folder = folder
	if r.query.Text != "" {
		r.query.SetText("") // Changing the text calls load.
	} else {
		r.load()
	}
}

// selection is what is ticked or, if nothing is, the folder on show.
func (r *Restore) selection() []api.Entry {
	if len(r.ticked) > 0 {
		return slices.SortedFunc(maps.Values(r.ticked), func(a, b api.Entry) int { return strings.Compare(string(a.Path), string(b.Path)) })
	}
	return []api.Entry{{Path: r.folder, Type: "folder", Snapshot: r.date.Value()}}
}

func (r *Restore) showVersions(file api.Entry) {
	var sheet *part.Sheet
	rows := part.NewRows(part.Column(part.Near), func() (fyne.CanvasObject, func(api.Entry)) {
		changed, facts, restore := part.Strong(""), part.Small(""), part.NewButton("Restore this one", nil)
		return part.Row(part.Apart, part.Grow(part.Column(0, changed, facts)), restore), func(version api.Entry) {
			changed.Set("Changed " + words.When(version.Modified))
			facts.Set(fmt.Sprintf("%s · first backed up %s", words.Size(version.Size), words.When(version.SnapshotTime)))
			restore.OnTapped = func() {
				sheet.Close()
				r.askWhere([]api.Entry{version})
			}
		}
	})
	task := newTask(r.env, nil)
	sheet = part.Open(r.env.Canvas, fmt.Sprintf("Versions of %s", nameOf(file)), part.Column(part.Near, task, rows.Container), "Close")
	sheet.OnClosed = task.stop
	request := api.HistoryRequest{Path: file.Path, OnDisk: api.Text(origin(r.snapshot(file.Snapshot), file.Path))}
	perform(task, "Looking through your backups", api.History, request, func(versions []api.Entry, err error) {
		if !task.failed(err) && len(task.warnings) > 0 {
			task.succeeded("There may be more versions.")
		}
		slices.Reverse(versions)
		rows.Set(versions)
	})
}

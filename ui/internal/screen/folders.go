package screen

import (
	"fmt"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Folders lists what is backed up.
type Folders struct {
	part.Box
	env         Env
	rows        *part.Rows[api.Folder]
	empty, hint fyne.CanvasObject
	task        *task
}

// NewFolders returns the screen.
func NewFolders(e Env) *Folders {
	f := &Folders{env: e, task: newTask(e, nil), hint: part.Small("You can also drop a folder on this window."),
		empty: part.Empty(theme.FolderOpenIcon(), part.Heading("No folders yet"), part.Muted("Add the ones that you would hate to lose, or drop them on this window."))}
	f.rows = part.NewRows(part.Column(part.Near), f.row)
	f.Hold(f, part.Page(titleBar("Folders", part.NewButton("Add a folder", f.Pick).With(theme.ContentAddIcon()).Primary()),
		f.task, f.empty, f.rows.Container, f.hint))
	return f
}

// Update implements Screen.
func (f *Folders) Update(v link.View) {
	f.rows.Set(v.Folders)
	part.Show(f.empty, v.Loaded && len(v.Folders) == 0)
	part.Show(f.hint, len(v.Folders) > 0)
}

// Pick asks for a folder to add.
func (f *Folders) Pick() {
	f.env.pickFolder("Add a folder", func(path string) { f.Add([]string{path}) })
}

// Add asks how folders are to be backed up before it adds them, since the first
// backup begins at once. It leaves those that are there already as they are.
func (f *Folders) Add(paths []string) {
	var added []api.Folder
	for _, path := range api.Texts(paths) {
		if !slices.ContainsFunc(f.env.Link.View().Folders, func(known api.Folder) bool { return known.Path == path }) {
			added = append(added, api.Folder{Path: path})
		}
	}
	f.task.dismiss()
	if len(added) > 0 {
		f.env.editFolders("Add", added)
	} else {
		f.task.say(look.Idle, words.Agree(len(paths), "That folder is", "Those folders are")+" on the list already.")
	}
}

func (f *Folders) row() (fyne.CanvasObject, func(api.Folder)) {
	var folder api.Folder
	name := part.Strong("").Clipped()
	path := part.Small("").Clipped()
	state := part.Body("")
	badge := part.NewPicture(nil, 16)
	anyway := part.NewButton("", func() { f.backUpEmpty(folder) })
	card := part.Card(
		part.Row(part.Near+2, part.NewPicture(folderIcon(), 32), part.Grow(part.Column(0, name, path)),
			part.NewButton("Options", func() { f.env.editFolders("Save", []api.Folder{folder}) }),
			part.NewButton("Remove", func() { f.remove(folder) })),
		part.Row(part.Near+2, part.Pad(0, part.Near, badge), part.Grow(state), anyway))
	return card, func(now api.Folder) {
		folder = now
		tone, text := folderState(now)
		name.Set(words.Base(now.Path).String())
		path.Set(words.Path(now.Path))
		badge.Set(tone.Badge())
		state.Set(text)
		if now.FailureCode == api.Emptied {
			anyway.Set("I emptied it")
		} else {
			anyway.Set("")
		}
	}
}

func lastBackup(f api.Folder) string {
	if f.LastBackup.IsZero() {
		return "Not backed up yet"
	}
	return "Backed up " + words.When(f.LastBackup)
}

func folderState(f api.Folder) (look.Tone, string) {
	tone, facts := look.Good, []string{lastBackup(f)}
	if f.LastBackup.IsZero() {
		tone = look.Off
	}
	switch {
	case f.Failure != "":
		return look.Bad, "The last backup failed. " + words.Failure(f)
	case f.Overdue:
		tone, facts = look.Bad, append(facts, "overdue")
	case f.NextBackup.IsZero():
		facts = append(facts, "next when you ask")
	default:
		facts = append(facts, "next "+words.Due(f.NextBackup))
	}
	if f.Unshared {
		facts = append(facts, "unshared")
	}
	return tone, strings.Join(facts, " · ")
}

func (f *Folders) remove(folder api.Folder) {
	f.env.confirm(fmt.Sprintf("Stop backing up %s?", words.Base(folder.Path)),
		"Your files stay where they are, and so do the backups already made. Later changes are not backed up.", "Stop backing up", func() {
			perform(f.task, "Removing", api.RemoveFolder, folder, func(_ api.Folder, err error) { f.task.failed(err) })
		})
}

func (f *Folders) backUpEmpty(folder api.Folder) {
	f.env.confirm(fmt.Sprintf("Back up %s as empty?", words.Base(folder.Path)),
		"Do this only if you emptied it yourself. Older backups still have its files, but are deleted as they age.", "Back up as empty", func() {
			request := api.BackupRequest{Paths: []api.Text{folder.Path}, Exclude: api.Texts(folder.Exclude), AllowEmpty: true, NoWait: true}
			perform(f.task, "Backing up", api.Backup, request, func(_ api.BackupResult, err error) {
				if !f.task.failed(err) { // Only a backup of the configured folders clears the failure.
					perform(f.task, "Backing up", api.Backup, api.BackupRequest{NoWait: true}, func(_ api.BackupResult, err error) { f.task.failed(err) })
				}
			})
		})
}

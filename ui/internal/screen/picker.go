package screen

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// A picker chooses a folder on this computer. Fyne's own reads folders on the
// window's goroutine, and cannot be used without a mouse.
type picker struct {
	env    Env
	path   *part.Entry
	shown  string
	holder *fyne.Container
	list   *part.List
	notice *part.Notice
	cancel func()
}

func userFolder() string {
	dir, err := os.UserHomeDir()
	if err != nil {
		return string(filepath.Separator)
	}
	return dir
}

// pickFolder asks for a folder that exists.
func (e Env) pickFolder(title string, picked func(path string)) {
	p := &picker{env: e, path: part.NewEntry(""), holder: container.NewStack(), notice: part.NewNotice(), cancel: func() {}}
	var sheet *part.Sheet
	choose := func() {
		p.read(p.typed(), func(path string, _ []string) {
			sheet.Close()
			picked(path)
		})
	}
	p.path.OnSubmitted = func(string) { p.open(p.typed()) }
	body := part.Column(part.Near,
		part.Row(part.Near, part.NewButton("Up", p.up).With(theme.MoveUpIcon()), part.Grow(p.path)),
		part.Panel(part.Sized(0, 250, p.holder)), p.notice)
	sheet = part.Open(e.Canvas, title, body, "Cancel", part.NewButton("Use this folder", choose).Primary())
	sheet.OnClosed = func() { p.cancel() }
	p.open(userFolder())
}

// typed returns the folder that the field names.
func (p *picker) typed() string {
	text := p.path.Text
	if text == api.Text(p.shown).String() { // A name that is not UTF-8 shows otherwise than it is.
		return p.shown
	}
	if rest, ok := strings.CutPrefix(text, "~"); ok && (rest == "" || os.IsPathSeparator(rest[0])) {
		return filepath.Join(userFolder(), rest)
	}
	if !filepath.IsAbs(text) {
		return filepath.Join(p.shown, text)
	}
	return filepath.Clean(text)
}

func (p *picker) up() { p.open(filepath.Dir(p.shown)) }

func (p *picker) read(path string, then func(path string, names []string)) {
	p.cancel()
	p.cancel = link.Go(p.env.Link, func(context.Context, api.Transport) ([]string, error) { return subfolders(path) },
		func(names []string, err error) {
			if !failed(p.notice, err) {
				p.notice.Clear()
				then(path, names)
			}
		})
}

func (p *picker) open(path string) { p.read(path, p.show) }

func (p *picker) show(path string, names []string) {
	p.shown = path
	p.path.SetText(api.Text(path).String())
	hadFocus := p.list != nil && p.env.Canvas.Focused() == p.list
	p.list = part.NewList(func() int { return len(names) }, func() (fyne.CanvasObject, func(int)) {
		name := part.Body("…").Clipped()
		return part.Pad(5, part.Near, part.Row(part.Near, part.NewPicture(folderIcon(), 20), part.Grow(name))),
			func(i int) { name.Set(api.Text(names[i]).String()) }
	})
	p.list.OnOpen = func(i int) { p.open(filepath.Join(path, names[i])) }
	p.list.OnBack = p.up
	empty := part.Empty(theme.FolderOpenIcon(), part.Muted(fmt.Sprintf("%s has no folders in it.", words.Base(api.Text(path)))))
	empty.Hidden = len(names) > 0
	part.Fill(p.holder, p.list, empty)
	if hadFocus {
		p.env.Canvas.Focus(p.list)
	}
}

func folderIcon() fyne.Resource { return theme.NewPrimaryThemedResource(theme.FolderIcon()) }

// subfolders lists the folders in a folder, but for hidden ones, which can be typed.
func subfolders(path string) (names []string, err error) {
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		isFolder := entry.IsDir()
		if entry.Type()&fs.ModeSymlink != 0 {
			info, err := os.Stat(filepath.Join(path, entry.Name()))
			isFolder = err == nil && info.IsDir()
		}
		if isFolder && !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, entry.Name())
		}
	}
	slices.SortFunc(names, alphabetically)
	return names, nil
}

package screen

import (
	"fmt"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// Storage shows what takes space, how well it is copied, and what has been saved.
type Storage struct {
	part.Box
	private, public        *spaceCard
	chart                  *part.Rows[pillar]
	copies, shared, tidied *part.Text
}

// NewStorage returns the screen.
func NewStorage(e Env) *Storage {
	s := &Storage{copies: part.Small(""), shared: part.Body(""), tidied: part.Body(""),
		private: newSpaceCard(e, "private", "Your backups here", "Past the limit, what has its copies is fetched from the swarm when you need it."),
		public:  newSpaceCard(e, "public", "Kept for the swarm", "Past the limit, it moves to other members as they have room.")}
	s.chart = part.NewRows(container.NewGridWithRows(1), pillarColumn)
	tidy := part.NewButton("Tidy up now", nil)
	task := newTask(e, tidy)
	tidy.OnTapped = func() {
		perform(task, "Looking for spare copies", api.Elect, api.ElectRequest{}, func(result api.Election, err error) {
			switch {
			case task.failed(err):
			case result.PrunedCopies == 0:
				task.succeeded("Done. No copy could be spared.")
			default:
				task.succeeded(fmt.Sprintf("Freed %s across the swarm.", words.Size(result.FreedBytes)))
			}
		})
	}
	s.Hold(s, part.Page(titleBar("Storage"),
		part.Pair(s.private, s.public),
		part.Pair(part.Card(part.Strong("Copies of your backups"), s.chart.Container, s.copies),
			part.Card(part.Strong("Space saved"), s.shared, s.tidied, part.Small("kith tidies up by itself, and only ever removes spare copies."), part.Row(0, tidy))),
		task))
	return s
}

// Update implements Screen.
func (s *Storage) Update(v link.View) {
	status := v.Status
	s.private.show(status.Private)
	s.public.show(status.Public)
	columns := pillars(status.Copies)
	s.chart.Set(columns)
	if len(columns) == 0 {
		s.copies.Set("There is no backup to count yet.")
	} else {
		s.copies.Set(fmt.Sprintf("The share of your data that has so many copies in the swarm. The aim is %d.", status.Copies.Wanted))
	}
	var freed int64
	for _, e := range status.Elections {
		freed += e.FreedBytes
	}
	s.shared.Set(words.Size(status.SharedBytes) + " here, by keeping identical files once")
	s.tidied.Set(words.Size(freed) + " in the swarm, by recent tidying")
}

// A spaceCard is a space as a bar, with its limit.
type spaceCard struct {
	part.Box
	bar  *part.Bar
	used *part.Text
}

func newSpaceCard(e Env, key, name, meaning string) *spaceCard {
	c := &spaceCard{bar: part.NewBar(), used: part.Body("")}
	change := part.NewButton("Change limit", func() { e.askLimit(key, name, meaning) })
	c.Hold(c, part.Card(part.Strong(name), c.bar, c.used, part.Row(0, change)))
	return c
}

func (c *spaceCard) show(space api.Space) {
	c.bar.Set(space.Bytes, max(space.Limit, 1))
	part.Show(c.bar, space.Limit >= 0)
	switch used := words.Size(space.Bytes); {
	case space.Limit < 0:
		c.used.Set(used + ", with no limit")
	case space.Bytes > space.Limit:
		c.used.Set(fmt.Sprintf("%s, over its %s", used, words.Size(space.Limit)))
	default:
		c.used.Set(fmt.Sprintf("%s of %s", used, words.Size(space.Limit)))
	}
}

func (e Env) askLimit(key, name, meaning string) {
	size, notice := part.NewEntry(""), part.NewNotice()
	var sheet *part.Sheet
	size.OnSubmitted = func(text string) {
		link.Call(e.Link, api.SetSetting, api.Setting{Key: key, Value: text}, func(_ api.Setting, err error) {
			if !failed(notice, err) {
				sheet.Close()
			}
		})
	}
	link.Go(e.Link, settings, func(values map[string]string, err error) {
		if !failed(notice, err) && size.Text == "" {
			size.SetText(values[key])
		}
	})
	sheet = part.Open(e.Canvas, name, part.Column(part.Near,
		part.Field("Use at most", size, part.Small("Such as 50 GB, 1.5 TB or unlimited. "+meaning)), notice),
		"Cancel", part.NewButton("Save", func() { size.OnSubmitted(size.Text) }).Primary())
}

// A pillar is the part of the data that has a number of copies.
type pillar struct {
	label       string
	part, whole int64
	enough      bool
}

// pillars has six columns at most: the first and the last take all that is beyond them.
func pillars(c api.Copies) []pillar {
	first, last := max(c.Wanted-4, 0), c.Wanted+1
	columns := make([]pillar, last+1)
	var whole int64
	for copies, n := range c.Chunks {
		columns[min(max(copies, first), last)].part += n
		whole += n
	}
	if whole == 0 {
		return nil
	}
	for i := range columns {
		columns[i].label = fmt.Sprint(i)
		columns[i].whole = whole
		columns[i].enough = i >= c.Wanted
	}
	columns[last].label += "+"
	if first > 0 {
		columns[first].label = fmt.Sprintf("0–%d", first)
	}
	return columns[first:]
}

// share returns the pillar's percentage. It never rounds a part to none or to all.
func (p pillar) share() string {
	switch percent := 100 * p.part / p.whole; {
	case p.part == 0:
		return " "
	case percent == 0:
		return "<1%"
	default:
		return fmt.Sprintf("%d%%", percent)
	}
}

func pillarColumn() (fyne.CanvasObject, func(pillar)) {
	share := part.Small("").Whole().Aligned(fyne.TextAlignCenter)
	bar := part.NewPillar()
	label := part.Body("").Whole().Aligned(fyne.TextAlignCenter)
	floor := part.Sized(0, 1, part.NewSurface(look.Muted, 0))
	return part.Column(part.Tight, share, part.Column(0, part.Pad(0, part.Tight, part.Sized(0, 84, bar)), floor), label), func(p pillar) {
		share.Set(p.share())
		label.Set(p.label)
		bar.Set(p.part, p.whole)
		if p.enough {
			bar.SetFill(look.Accent)
		} else {
			bar.SetFill(look.Caution)
		}
	}
}

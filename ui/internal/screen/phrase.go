package screen

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"kith/app/api"
	"kith/ui/internal/kit"
	"kith/ui/internal/link"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

// askedWords is how many words of the phrase the user has to give back.
const askedWords = 3

// showPhrase is the step that shows the recovery phrase. then follows its check, or "Later".
func (w *Guide) showPhrase(phrase string, then func()) {
	grid, list := container.NewGridWithRows(6), strings.Fields(phrase)
	for i, word := range list {
		number := part.Muted(fmt.Sprint(i + 1)).Whole().Aligned(fyne.TextAlignTrailing)
		grid.Add(part.Pad(2, 0, part.Row(part.Near+2, part.Sized(22, 0, number), part.Strong(word).Whole())))
	}
	notice := part.NewNotice()
	save := part.NewButton("Save a recovery kit to print", func() {
		w.env.pickFolder("Where shall the kit be saved?", func(folder string) { w.saveKit(folder, phrase, notice) })
	}).With(theme.DocumentPrintIcon())
	w.step(3, "Write down your recovery phrase", []fyne.CanvasObject{
		part.Body("If this computer is lost, these 24 words are the only way to get your files back. Nobody can reset them, and anyone who has them can read your backups."),
		part.Card(grid), part.Row(0, save), notice,
	}, part.NewButton("Later", then), part.NewButton("I have written it down", func() { w.checkPhrase(phrase, then) }))
}

func (w *Guide) saveKit(folder, phrase string, notice *part.Notice) {
	link.Go(w.env.Link, func(ctx context.Context, service api.Transport) (string, error) {
		page, err := api.GetKit.Call(ctx, service, api.KitRequest{Phrase: api.Text(phrase), HTML: true})
		if err != nil {
			return "", err
		}
		return kit.Save(folder, page.Kit)
	}, func(path string, err error) {
		if err != nil {
			notice.Say(look.Bad, "The kit was not saved, so choose another folder. "+words.Error(err))
		} else {
			notice.Say(look.Good, fmt.Sprintf("Saved as %s. Print it, and then delete the file.", words.Path(api.Text(path))), openButton("Open it", path, notice))
		}
	})
}

// checkPhrase asks for a few of the words. Only then does the device forget the phrase.
func (w *Guide) checkPhrase(phrase string, then func()) {
	list := strings.Fields(phrase)
	asked := rand.Perm(len(list))[:askedWords]
	slices.Sort(asked)
	fields, entries, notice := container.NewGridWithColumns(askedWords), []*part.Entry{}, part.NewNotice()
	check := func() {
		for i, entry := range entries {
			if !strings.EqualFold(strings.TrimSpace(entry.Text), list[asked[i]]) {
				notice.Say(look.Bad, fmt.Sprintf("Word %d does not match. Go back, and compare what you wrote with the phrase.", asked[i]+1))
				w.env.Canvas.Focus(entry)
				return
			}
		}
		link.Call(w.env.Link, api.ConfirmPhrase, api.ConfirmRequest{Phrase: api.Text(phrase)}, func(_ api.PhraseResult, err error) {
			if !failed(notice, err) {
				then()
			}
		})
	}
	for _, i := range asked {
		entry := part.NewEntry("")
		entry.OnSubmitted = func(string) { check() }
		entries = append(entries, entry)
		fields.Add(part.Field(fmt.Sprintf("Word %d", i+1), entry))
	}
	w.step(4, "Check what you wrote", []fyne.CanvasObject{
		part.Body("Type these words from your copy."), fields, notice,
		part.Muted("After this, kith forgets the phrase and can never show it again, so that someone who steals this computer does not get it."),
	}, part.NewButton("Back", func() { w.showPhrase(phrase, then) }), part.NewButton("Confirm", check))
}

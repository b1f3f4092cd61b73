package screen

import (
	"context"
	"errors"
	"slices"
	"strings"

	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

const unsharedMeaning = "Nobody else can read your backups either way. But identical files are stored once for the whole swarm, " +
	"so a member who has a file, or can guess most of it, can tell that someone stores it. Unshared hides that too, and takes more space."

var schedules = []part.Option[string]{
	{Label: "Every hour", Value: "hourly"},
	{Label: "Every 6 hours", Value: "6h"},
	{Label: "Every day", Value: "daily"},
	{Label: "Every week", Value: "weekly"},
	{Label: "Only when I ask", Value: "manual"},
}

var retentions = []part.Option[api.Keep]{
	{Label: "For ever, thinning out", Value: api.Keep{Last: 10, Within: "2d", Daily: 30, Weekly: 12, Monthly: 24, Yearly: -1}},
	{Label: "For a year", Value: api.Keep{Last: 10, Within: "2d", Daily: 30, Weekly: 12, Monthly: 12}},
	{Label: "For a month", Value: api.Keep{Last: 10, Within: "2d", Daily: 30}},
	{Label: "Every one, for ever", Value: api.Keep{Last: -1}},
}

// editFolders asks for the options of one folder, or of several new ones, and saves them.
func (e Env) editFolders(verb string, folders []api.Folder) {
	first := folders[0]
	if first.Schedule == "" {
		first.Schedule = "daily"
	}
	if first.Keep == (api.Keep{}) {
		first.Keep = retentions[0].Value
	}
	schedule, keep, kept := part.NewChoice(schedules...), part.NewChoice(retentions...), part.Small("")
	schedule.Set(first.Schedule, "As set: "+api.Text(first.Schedule).String())
	keep.Set(first.Keep, "As set in the settings file")
	keep.OnPicked = func(k api.Keep) { kept.Set(words.Kept(k)) }
	keep.OnPicked(first.Keep)
	excludes := part.NewArea("One on each line, such as *.tmp or Downloads", 2)
	excludes.SetText(strings.Join(first.Exclude, "\n"))
	unshared, notice := part.NewCheck("Keep it unshared", first.Unshared), part.NewNotice()

	var sheet *part.Sheet
	save := part.NewButton(verb, func() {
		var edited []api.Folder
		for _, f := range folders {
			f.Schedule = schedule.Value()
			f.Keep = keep.Value()
			f.Unshared = unshared.Checked
			f.Exclude = strings.FieldsFunc(excludes.Text, func(r rune) bool { return r == '\n' || r == '\r' })
			edited = append(edited, f)
		}
		link.Go(e.Link, putFolders(edited), func(_ api.None, err error) {
			e.Link.Refresh()
			if !failed(notice, err) {
				sheet.Close()
			}
		})
	}).Primary()
	var names []api.Text
	for _, f := range folders {
		names = append(names, words.Base(f.Path))
	}
	sheet = part.Open(e.Canvas, words.Names(names), part.Column(part.Apart,
		part.Column(part.Tight+2, part.Pair(part.Field("Back up", schedule), part.Field("Keep old backups", keep)), kept),
		part.Field("Leave out these names", excludes),
		part.Column(0, unshared, part.Small(unsharedMeaning)), notice), "Cancel", save)
}

// addFolders is putFolders for folders that may be configured already. Those keep
// their options, but can be made unshared.
func addFolders(folders []api.Folder) func(context.Context, api.Transport) (api.None, error) {
	return func(ctx context.Context, service api.Transport) (api.None, error) {
		configured, err := api.ListFolders.Call(ctx, service, api.None{})
		if err != nil {
			return api.None{}, err
		}
		for _, old := range configured {
			if i := slices.IndexFunc(folders, func(f api.Folder) bool { return f.Path == old.Path }); i >= 0 {
				old.Unshared = old.Unshared || folders[i].Unshared
				folders[i] = old
			}
		}
		return putFolders(folders)(ctx, service)
	}
}

// putFolders pauses the schedule while it adds several folders, so that one first
// backup covers them all.
func putFolders(folders []api.Folder) func(context.Context, api.Transport) (api.None, error) {
	return func(ctx context.Context, service api.Transport) (none api.None, err error) {
		state, err := api.GetState.Call(ctx, service, none)
		if err == nil && len(folders) > 1 && !state.Paused {
			_, err = api.Pause.Call(ctx, service, api.PauseRequest{For: "1m"}) // It ends by itself if this process does.
			defer func() {
				_, resumeErr := api.Resume.Call(ctx, service, none)
				err = errors.Join(err, resumeErr)
			}()
		}
		for i := 0; i < len(folders) && err == nil; i++ {
			_, err = api.PutFolder.Call(ctx, service, folders[i])
		}
		return none, err
	}
}

package screen

import (
	"slices"
	"strconv"

	"fyne.io/fyne/v2"

	"kith/app"
	"kith/app/api"
	"kith/ui/internal/link"
	"kith/ui/internal/login"
	"kith/ui/internal/look"
	"kith/ui/internal/part"
	"kith/ui/internal/words"
)

var rates = []part.Option[string]{
	{Label: "No limit", Value: "unlimited"}, {Label: "250 kB/s", Value: "250 kB"}, {Label: "500 kB/s", Value: "500 kB"},
	{Label: "1 MB/s", Value: "1 MB"}, {Label: "2 MB/s", Value: "2 MB"}, {Label: "5 MB/s", Value: "5 MB"},
	{Label: "10 MB/s", Value: "10 MB"}, {Label: "50 MB/s", Value: "50 MB"},
}

// Settings has the choices that apply to the whole computer, and the care of its backups.
type Settings struct {
	part.Box
	env                Env
	upload, download   *part.Choice[string]
	onBattery, atLogin *part.Check
	notice             *part.Notice
	checking           *task
	serial             int
}

// NewSettings returns the screen.
func NewSettings(e Env) *Settings {
	s := &Settings{env: e, upload: part.NewChoice(rates...), download: part.NewChoice(rates...), notice: part.NewNotice(),
		onBattery: part.NewCheck("On battery, wait until I plug in, unless a backup is overdue", false)}
	s.upload.OnPicked = func(rate string) { s.set("upload_limit", rate) }
	s.download.OnPicked = func(rate string) { s.set("download_limit", rate) }
	s.onBattery.OnChanged = func(wait bool) { s.set("wait_on_battery", strconv.FormatBool(wait)) }
	s.atLogin = part.NewCheck("Start kith when I log in", false)
	s.atLogin.OnChanged = func(on bool) {
		if err := login.Set(e.Home, on); err != nil {
			s.notice.Say(look.Bad, "Starting at login could not be changed. "+words.Error(err))
		}
		s.atLogin.Set(login.Enabled())
	}
	check, undelete := part.NewButton("Check my backups", s.Check), part.NewButton("Bring one back", nil)
	s.checking = newTask(e, check)
	undeleting := newTask(e, undelete)
	undelete.OnTapped = func() { e.listDeleted(undeleting) }
	s.Hold(s, part.Page(titleBar("Settings"),
		part.Card(part.Pair(part.Field("Send at most", s.upload), part.Field("Receive at most", s.download)), part.Column(0, s.atLogin, s.onBattery), s.notice),
		part.Card(explained("Are my backups whole?", part.Muted("kith reads them all, and replaces any bad copy."), check), s.checking),
		part.Card(explained("Deleted backups", part.Muted("Old backups can be brought back for a few days."), undelete), undeleting),
		part.Row(part.Apart, part.Grow(part.Small("kith "+app.Version()+". Closing the window leaves it running.")), part.NewButton("Quit kith", func() { fyne.CurrentApp().Quit() }))))
	return s
}

// Update implements Screen.
func (s *Settings) Update(v link.View) {
	if v.Serial == s.serial {
		return
	}
	s.serial = v.Serial
	s.atLogin.Set(login.Enabled())
	link.Go(s.env.Link, settings, func(values map[string]string, err error) {
		if v.Serial == s.serial && !failed(s.notice, err) {
			s.upload.Set(values["upload_limit"], "As set: "+values["upload_limit"])
			s.download.Set(values["download_limit"], "As set: "+values["download_limit"])
			s.onBattery.Set(slices.Contains([]string{"true", "yes", "on"}, values["wait_on_battery"]))
		}
	})
}

// set always refreshes, so that a value that was refused does not stay on show.
func (s *Settings) set(key, value string) {
	link.Call(s.env.Link, api.SetSetting, api.Setting{Key: key, Value: value}, report[api.Setting](s.env, s.notice))
}

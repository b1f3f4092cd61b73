package shell

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"kith/app/api"
	"kith/internal/rig"
	"kith/internal/rig/devices"
	"kith/ui/internal/look"
)

func TestASuddenChangeIsAmberUntilItIsAccepted(t *testing.T) {
	pictures := filepath.Join(ownFolder(t), "Pictures")
	rig.Write(t, filepath.Join(pictures, "cat.jpg"), "cat")
	for i := range 120 {
		rig.Write(t, filepath.Join(pictures, "Holiday", fmt.Sprintf("%d.jpg", i)), rig.Random(100))
	}
	me, _ := devices.Found(t, "laptop", 1)
	devices.Do(me, api.ConfirmPhrase, api.ConfirmRequest{})
	me.Add("nas")
	me.BackUp(pictures)
	remove(t, filepath.Join(pictures, "Holiday"))
	me.BackUp(pictures)
	u := sitDown(t, me, me.Home())
	u.sees("Your files are safe, but many changed at once", "Of the 121 files in Pictures, 120 were gone")
	u.inspect("home-sudden-change")

	u.press("I meant that")
	u.inspect("home-accept")
	if !slices.ContainsFunc(me.Status().Reasons, func(r api.Reason) bool { return r.Code == api.ReasonSuddenChange }) {
		t.Fatal("it was accepted before the user had answered")
	}
	u.press("Accept it")
	u.until("a green tray", func() bool { return u.icon.Name() == look.Good.TrayIcon().Name() })
	u.seesNo("I meant that")

	devices.Do(me, api.Drill, api.DrillRequest{})
	u.sees("Last recovery drill: ", "1 file came back")
	u.inspect("home-drilled")
	u.press("Activity")
	u.sees("The recovery drill passed", "Accepted ~/Pictures")
	u.inspect("activity-accepted")
}

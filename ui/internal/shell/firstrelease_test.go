package shell

import (
	"context"
	"encoding/json"
	"io"
	"testing"

	"kith/app/api"
	"kith/internal/rig/devices"
)

// A firstRelease transport answers as the first release does: it gives a status no
// reasons, and has no route for planning a removal.
type firstRelease struct{ api.Transport }

func (old firstRelease) Send(ctx context.Context, route string, request []byte, stream io.Reader, receive func(api.Frame) error) error {
	if route == api.PlanRemoval.Route {
		route = "unknown"
	}
	return old.Transport.Send(ctx, route, request, stream, func(f api.Frame) error {
		if route != api.GetStatus.Route || f.Result == nil {
			return receive(f)
		}
		var status api.Status
		if err := json.Unmarshal(f.Result, &status); err != nil {
			return err
		}
		status.Reasons = nil
		encoded, err := json.Marshal(status)
		if err != nil {
			return err
		}
		return receive(api.Frame{Result: encoded})
	})
}

func TestTheWindowWorksWithADaemonOfTheFirstRelease(t *testing.T) {
	ownFolder(t)
	me, _ := devices.Found(t, "laptop", 1)
	me.Add("nas")
	u := sitDown(t, firstRelease{me}, me.Home())
	u.sees("Not all your files are backed up yet", string(me.Status().Summary))
	u.press("Swarm")
	u.press("Remove")
	u.sees("Remove nas?", "with all of their computers")
	u.press("Remove it")
	u.sees("Removed nas.")
}

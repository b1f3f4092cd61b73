package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc"

	"kith/app/internal/home"
)

// maxLog is the size beyond which a start sets the log aside.
const maxLog = 10 << 20

// Run is the service's own process. It calls serve with the installed home and a
// log, and ends its context when Windows says to stop.
func Run(serve func(ctx context.Context, dir home.Dir, log io.Writer) error) error {
	err := svc.Run(serviceName, handler(serve))
	if errors.Is(err, windows.ERROR_FAILED_SERVICE_CONTROLLER_CONNECT) {
		return errors.New("only the service manager starts kith this way: run `kith service install`, or `kith serve`")
	}
	return err
}

type handler func(context.Context, home.Dir, io.Writer) error

// Execute implements svc.Handler.
func (h handler) Execute(_ []string, requests <-chan svc.ChangeRequest, changes chan<- svc.Status) (ownCode bool, code uint32) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- h.serve(ctx) }()
	changes <- svc.Status{State: svc.Running, Accepts: svc.AcceptStop | svc.AcceptShutdown}
	for {
		select {
		case err := <-ended:
			if err != nil && ctx.Err() == nil {
				return true, 1
			}
			return false, 0
		case request := <-requests:
			if request.Cmd == svc.Interrogate {
				changes <- request.CurrentStatus
			} else if request.Cmd == svc.Stop || request.Cmd == svc.Shutdown {
				changes <- svc.Status{State: svc.StopPending, WaitHint: uint32(patience.Milliseconds())}
				cancel()
			}
		}
	}
}

func (h handler) serve(ctx context.Context) error {
	dir, err := parameter(homeValue)
	if err != nil {
		return err
	}
	path := home.Dir(dir).Path(logName)
	if info, err := os.Stat(path); err == nil && info.Size() > maxLog {
		_ = os.Rename(path, path+".old") // If it is being read, the next start tries again.
	}
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	// In the settings, ~ means the folder of whoever installed the service.
	profile, err := parameter(profileValue)
	if err == nil {
		err = os.Setenv("USERPROFILE", profile)
	}
	if err == nil {
		err = h(ctx, home.Dir(dir), log)
	}
	if err != nil {
		fmt.Fprintln(log, "kith:", err)
	}
	return err
}

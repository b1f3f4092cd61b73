package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"kith/app/api"
	"kith/app/internal/cause"
)

const (
	// maxHookOutput is how much of the end of a command's output goes into its error.
	maxHookOutput = 2000
	// hookTimeout keeps a command that hangs from stopping all backups for good.
	hookTimeout = 6 * time.Hour
)

// runHook runs a folder's before or after command in the shell. The folder's path
// is passed in the environment, never in the command, so that it stays text.
func runHook(ctx context.Context, which, command, folder, outcome string) error {
	if command == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, hookTimeout)
	defer cancel()
	cmd := shell(ctx, command)
	cmd.Env = append(os.Environ(), "KITH_FOLDER="+folder, "KITH_RESULT="+outcome)
	var output tail
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.WaitDelay = time.Second // It may start something that keeps its output open.
	err := cmd.Run()
	if err == nil || errors.Is(err, exec.ErrWaitDelay) {
		return nil
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("it was stopped after %v", hookTimeout)
	}
	if said := strings.Join(strings.Fields(string(output)), " "); said != "" {
		err = fmt.Errorf("%w: %s", err, said)
	}
	return cause.Wrap(err, api.Reason{Code: api.ReasonHookFailed, Path: api.Text(folder), Names: []api.Text{api.Text(which)}})
}

// A tail is an io.Writer that keeps the last maxHookOutput bytes.
type tail []byte

func (t *tail) Write(data []byte) (int, error) {
	all := append(*t, data...)
	*t = all[max(0, len(all)-maxHookOutput):]
	return len(data), nil
}

//go:build !windows

package supervisor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"kith/app/internal/home"
)

func native() (manager, error) {
	uid := os.Geteuid()
	if runtime.GOOS != "darwin" && uid == 0 {
		return systemd{file: "/etc/systemd/system/" + unitName}, nil
	}
	if runtime.GOOS != "darwin" {
		config, err := os.UserConfigDir()
		if err != nil {
			return nil, fmt.Errorf("cannot tell where your systemd units are; set HOME: %w", err)
		}
		return systemd{file: filepath.Join(config, "systemd", "user", unitName), user: strconv.Itoa(uid)}, nil
	}
	me, err := user.Current()
	if err != nil {
		return nil, fmt.Errorf("cannot tell who you are: %w", err)
	}
	library, kind, domain := filepath.Join(me.HomeDir, "Library"), "LaunchAgents", "gui/"+me.Uid
	if uid == 0 {
		library, kind, domain = "/Library", "LaunchDaemons", "system"
	}
	return launchd{domain: domain, userHome: me.HomeDir,
		file: filepath.Join(library, kind, label+".plist"), log: filepath.Join(library, "Logs", "kith.log")}, nil
}

// Run is for Windows. Other service managers run `kith serve` itself.
func Run(func(context.Context, home.Dir, io.Writer) error) error {
	return errors.New("only Windows starts kith this way: run `kith serve`")
}

// output runs a manager's command. Its error has the command and what that complained of.
func output(ctx context.Context, program string, args ...string) (string, error) {
	out, err := exec.CommandContext(ctx, program, args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		err = errors.New(strings.TrimSuffix(strings.Join(strings.Fields(string(exit.Stderr)), " "), "."))
	}
	if err != nil {
		return "", fmt.Errorf("`%s %s` failed: %w", program, strings.Join(args, " "), err)
	}
	return string(out), nil
}

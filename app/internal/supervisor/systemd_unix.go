//go:build !windows

package supervisor

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"kith/app/api"
	"kith/app/internal/home"
)

const unitName = "kith.service"

type systemd struct {
	file string
	// user is the ID of the user whose manager this is, or "" for the system's.
	user string
}

func (s systemd) flags() []string {
	if s.user == "" {
		return nil
	}
	return []string{"--user"}
}

func (s systemd) systemctl(ctx context.Context, args ...string) (string, error) {
	return output(ctx, "systemctl", append(s.flags(), args...)...)
}

func (s systemd) status(ctx context.Context) (Status, error) {
	out, err := s.systemctl(ctx, "show", "--property=ActiveState,UnitFileState", unitName)
	if err != nil {
		next := "have this machine's own init run `kith serve`, or run `kith backup --quiet` from cron"
		if s.user != "" {
			next = "log in as this user directly, not through su or sudo; or, with no systemd, " + next
		}
		return Status{}, fmt.Errorf("systemd cannot be reached (%w): %s", err, next)
	}
	status, err := readDefinition("systemd", s.file)
	if err != nil || !status.Installed {
		return status, err
	}
	properties := strings.Fields(out)
	status.Running = slices.Contains(properties, "ActiveState=active")
	status.Logs = api.Text(strings.Join(slices.Concat([]string{"journalctl"}, s.flags(), []string{"-u", unitName}), " "))
	if slices.Contains(properties, "UnitFileState=disabled") {
		status.Advice = "It is disabled, so it will not start by itself: run `kith service install` again."
	} else if s.user != "" && !s.lingers(ctx) {
		status.Advice = "It runs only while you are logged in. To run it from boot: `loginctl enable-linger`."
	}
	return status, nil
}

func (s systemd) lingers(ctx context.Context) bool {
	out, _ := output(ctx, "loginctl", "show-user", s.user, "--property=Linger") // If it cannot say, the advice does no harm.
	return strings.TrimSpace(out) == "Linger=yes"
}

func (s systemd) install(ctx context.Context, program string, dir home.Dir) error {
	unit, err := s.unit(program, dir)
	if err != nil {
		return err
	}
	if err := writeDefinition(s.file, unit); err != nil {
		return err
	}
	for _, args := range [][]string{{"daemon-reload"}, {"enable", unitName}, {"restart", unitName}} {
		if _, err := s.systemctl(ctx, args...); err != nil {
			return fmt.Errorf("%w; mend that and install again, or run `kith service uninstall`", err)
		}
	}
	return nil
}

func (s systemd) uninstall(ctx context.Context) error {
	if _, err := s.systemctl(ctx, "disable", "--now", unitName); err != nil {
		return err
	}
	if err := os.Remove(s.file); err != nil {
		return err
	}
	_, err := s.systemctl(ctx, "daemon-reload")
	return err
}

// unit has no sandbox, since kith backs up and restores anywhere that its user can.
// It need not wait for the network, which the daemon watches.
func (s systemd) unit(program string, dir home.Dir) (string, error) {
	if strings.ContainsAny(program, `"'\`) || strings.ContainsFunc(program, unicode.IsControl) {
		return "", fmt.Errorf("systemd runs no program with quotes, backslashes or control characters in its path: move %s", program)
	}
	user, target := "", "default.target"
	if s.user == "" { // Without User= there is no $HOME, which ~ in the settings stands for.
		user, target = "User=root\n", "multi-user.target"
	}
	// Variables are expanded in the arguments, but not in the program's path.
	return fmt.Sprintf(`# %s
[Unit]
Description=kith peer-to-peer backup

[Service]
%sExecStart=%s serve --home %s
Restart=on-failure
RestartSec=30

[Install]
WantedBy=%s
`, mark(dir), user, unitWord(program), unitWord(strings.ReplaceAll(string(dir), "$", "$$")), target), nil
}

// unitWord quotes a word of a command line, by the rules of systemd.syntax(7).
func unitWord(word string) string {
	var b strings.Builder
	for len(word) > 0 {
		r, n := utf8.DecodeRuneInString(word)
		switch {
		case r == '%':
			b.WriteString("%%")
		case r == '"' || r == '\\':
			b.WriteString(`\` + word[:n])
		case r == utf8.RuneError || !unicode.IsPrint(r):
			for _, c := range []byte(word[:n]) {
				fmt.Fprintf(&b, `\x%02x`, c)
			}
		default:
			b.WriteString(word[:n])
		}
		word = word[n:]
	}
	return `"` + b.String() + `"`
}

//go:build !windows

package supervisor

import (
	"context"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"kith/app/api"
	"kith/app/internal/home"
)

const label = "kith"

type launchd struct {
	// domain is "system", or "gui/" and a user's ID.
	domain              string
	file, log, userHome string
}

func (l launchd) target() string { return l.domain + "/" + label }

func (l launchd) state(ctx context.Context) (loaded, running bool) {
	out, err := output(ctx, "launchctl", "print", l.target()) // It fails for a service that is not loaded.
	return err == nil, strings.Contains(out, "state = running")
}

func (l launchd) status(ctx context.Context) (Status, error) {
	status, err := readDefinition("launchd", l.file)
	if err != nil || !status.Installed {
		return status, err
	}
	_, status.Running = l.state(ctx)
	status.Logs = api.Text(l.log)
	status.Advice = "To back up Documents, Desktop or Photos, give kith Full Disk Access under Privacy & Security."
	return status, nil
}

func (l launchd) install(ctx context.Context, program string, dir home.Dir) error {
	plist, err := l.plist(program, dir)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(l.log), 0o755); err != nil {
		return err
	}
	if err := l.unload(ctx); err != nil {
		return err
	}
	if err := writeDefinition(l.file, plist); err != nil {
		return err
	}
	for _, args := range [][]string{{"enable", l.target()}, {"bootstrap", l.domain, l.file}, {"kickstart", l.target()}} {
		if _, err := output(ctx, "launchctl", args...); err != nil {
			return fmt.Errorf("%w; install again while logged in at the Mac's own screen, or run `kith service uninstall`", err)
		}
	}
	return nil
}

func (l launchd) uninstall(ctx context.Context) error {
	if err := l.unload(ctx); err != nil {
		return err
	}
	return os.Remove(l.file)
}

func (l launchd) unload(ctx context.Context) error {
	gone := func() bool {
		loaded, _ := l.state(ctx)
		return !loaded
	}
	if gone() {
		return ctx.Err()
	}
	if _, err := output(ctx, "launchctl", "bootout", l.target()); err != nil && !gone() {
		return err
	}
	return waitUntil(ctx, "stopped", gone)
}

func (l launchd) plist(program string, dir home.Dir) (string, error) {
	values := []any{mark(dir), label}
	for _, path := range []string{program, string(dir), l.userHome, l.log} {
		var b strings.Builder
		_ = xml.EscapeText(&b, []byte(path)) // Writing to memory does not fail.
		// What XML cannot hold has become U+FFFD, which would name another file.
		if strings.Count(b.String(), "\uFFFD") != strings.Count(path, "\uFFFD") {
			return "", fmt.Errorf("launchd cannot be given a path with control characters, or that is not UTF-8: rename %s", path)
		}
		values = append(values, b.String())
	}
	return fmt.Sprintf(xml.Header+`<!-- %s -->
<plist version="1.0">
<dict>
	<key>Label</key><string>%s</string>
	<key>ProgramArguments</key>
	<array><string>%s</string><string>serve</string><string>--home</string><string>%s</string></array>
	<key>EnvironmentVariables</key><dict><key>HOME</key><string>%s</string></dict>
	<key>StandardErrorPath</key><string>%s</string>
	<key>RunAtLoad</key><true/>
	<key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
	<key>ThrottleInterval</key><integer>30</integer>
</dict>
</plist>
`, values...), nil
}

//go:build !windows

package login

import (
	"encoding/xml"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

func entryPath() (string, error) {
	if runtime.GOOS == "darwin" {
		dir, err := os.UserHomeDir()
		return filepath.Join(dir, "Library", "LaunchAgents", "kith-gui.plist"), err
	}
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "autostart", "kith-gui.desktop"), err
}

// Enabled reports whether the app starts at login.
func Enabled() bool {
	path, err := entryPath()
	if err == nil {
		_, err = os.Stat(path)
	}
	return err == nil
}

func install(command []string) error {
	path, err := entryPath()
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err != nil {
		return err
	}
	entry := desktopEntry
	if runtime.GOOS == "darwin" {
		entry = launchAgent
	}
	return os.WriteFile(path, []byte(entry(command)), 0o644)
}

func remove() error {
	path, err := entryPath()
	if err == nil {
		err = os.Remove(path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// desktopEntry escapes twice, as the format is read twice: once as a value, and once as a command.
func desktopEntry(command []string) string {
	argument := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "`", "\\`", `$`, `\$`, `%`, `%%`)
	value := strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`, "\t", `\t`)
	var quoted []string
	for _, word := range command {
		quoted = append(quoted, `"`+value.Replace(argument.Replace(word))+`"`)
	}
	return "[Desktop Entry]\nType=Application\nName=kith\nComment=Keeps your backups up to date\nIcon=kith\nTerminal=false\nExec=" +
		strings.Join(quoted, " ") + "\n"
}

func launchAgent(command []string) string {
	var b strings.Builder
	b.WriteString(xml.Header + `<plist version="1.0"><dict><key>Label</key><string>kith-gui</string><key>RunAtLoad</key><true/><key>ProgramArguments</key><array>`)
	for _, word := range command {
		b.WriteString("<string>")
		_ = xml.EscapeText(&b, []byte(word)) // Writing to memory does not fail.
		b.WriteString("</string>")
	}
	return b.String() + "</array></dict></plist>\n"
}

package login

import (
	"errors"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

const valueName = "kith"

func withRunKey(use func(registry.Key) error) error {
	key, _, err := registry.CreateKey(registry.CURRENT_USER, `Software\Microsoft\Windows\CurrentVersion\Run`, registry.QUERY_VALUE|registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	return use(key)
}

// Enabled reports whether the app starts at login.
func Enabled() bool {
	return withRunKey(func(key registry.Key) error {
		_, _, err := key.GetStringValue(valueName)
		return err
	}) == nil
}

func install(command []string) error {
	return withRunKey(func(key registry.Key) error {
		return key.SetStringValue(valueName, windows.ComposeCommandLine(command))
	})
}

func remove() error {
	err := withRunKey(func(key registry.Key) error { return key.DeleteValue(valueName) })
	if errors.Is(err, registry.ErrNotExist) {
		return nil
	}
	return err
}

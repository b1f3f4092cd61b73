// Package login has the system start the desktop app, hidden, when its user logs in.
package login

import "os"

// Set turns starting at login on or off. A user has one such entry, for one home.
func Set(home string, on bool) error {
	if !on {
		return remove()
	}
	program, err := os.Executable()
	if err != nil {
		return err
	}
	return install([]string{program, "--hidden", "--home", home})
}

//go:build linux

// Package isolation runs a test binary with no network, and with its own mounts and
// processes, so that nothing its tests make can reach the machine or outlive them.
package isolation

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"
)

const insideVariable = "KITH_TEST_ISOLATED"

// Enter returns only inside the namespaces, where /run is an empty tmpfs. Outside,
// it runs the program again in them, and exits with its code. script is the one that
// installs what the tests need.
func Enter(script string) {
	if os.Getenv(insideVariable) == "" {
		code, err := runInside()
		if err != nil {
			fmt.Fprintf(os.Stderr, "these tests need root and the packages in %s: %v\n", script, err)
		}
		os.Exit(code)
	}
	if addrs, err := net.InterfaceAddrs(); err != nil || len(addrs) > 0 || os.Getpid() != 1 {
		panic("the tests are not isolated: unset " + insideVariable)
	}
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		panic(err)
	}
}

func runInside() (code int, err error) {
	self, err := os.Executable()
	if err != nil {
		return 1, err
	}
	cmd := exec.Command("unshare", append([]string{"--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", self}, os.Args[1:]...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), insideVariable+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err = cmd.Run()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		return 1, err
	}
	return cmd.ProcessState.ExitCode(), nil
}

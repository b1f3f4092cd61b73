//go:build linux

package isolation

import (
	"errors"
	"os"
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"
)

// A Network is a network namespace in which commands can be started.
type Network struct{ namespace *os.File }

// NewNetwork makes a namespace with nothing but loopback.
func NewNetwork() (n Network, err error) {
	err = onOwnThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		if err := raiseLoopback(); err != nil {
			return err
		}
		n.namespace, err = os.Open("/proc/thread-self/ns/net")
		return err
	})
	return n, err
}

// OpenNetwork opens a namespace that "ip netns add" has made.
func OpenNetwork(name string) (Network, error) {
	namespace, err := os.Open("/run/netns/" + name)
	return Network{namespace}, err
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	request, err := unix.NewIfreq("lo")
	if err == nil {
		request.SetUint16(unix.IFF_UP)
		err = unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
	}
	return errors.Join(err, unix.Close(socket))
}

// Start starts a command inside the network.
func (n Network) Start(cmd *exec.Cmd) error {
	return onOwnThread(func() error {
		if err := unix.Setns(int(n.namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			return err
		}
		return cmd.Start()
	})
}

// Close lets the namespace end with the last process in it.
func (n Network) Close() error { return n.namespace.Close() }

// onOwnThread runs work on a thread that nothing else uses afterwards, so that it may change namespaces.
func onOwnThread(work func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		result <- work()
	}()
	return <-result
}

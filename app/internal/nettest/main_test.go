//go:build netns

package nettest

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"
	"time"

	"kith/app/internal/cli"
)

// The test binary plays every part. This variable says which.
const roleVariable = "KITH_NETTEST_ROLE"

// announcedName resolves to the first home's router, for as long as the tests run.
const announcedName = "nas.example.org"

var self = must(os.Executable())

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "kith":
		os.Exit(cli.Main(os.Args[1:]))
	case "source":
		sendZeros()
	case "sink":
		receiveZeros(os.Args[1], must(strconv.ParseInt(os.Args[2], 10, 64)))
	case "tests":
		furnish()
		os.Exit(m.Run())
	default:
		os.Exit(isolate())
	}
}

// isolate runs the tests with no network, and with their own mounts and processes,
// so that nothing they make can reach the machine's network or outlive them.
func isolate() int {
	cmd := exec.Command("unshare", append([]string{"--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", self}, os.Args[1:]...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), roleVariable+"=tests"), os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	err := cmd.Run()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		fmt.Fprintln(os.Stderr, "these tests need root and the packages in .ci/network:", err)
		return 1
	}
	return cmd.ProcessState.ExitCode()
}

func furnish() {
	if os.Getpid() != 1 || len(must(net.InterfaceAddrs())) > 0 {
		panic("the tests are not isolated: unset " + roleVariable)
	}
	check(syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""))
	check(os.WriteFile("/run/hosts", []byte(publicIP(firstPublic)+" "+announcedName+"\n"), 0o644))
	check(syscall.Mount("/run/hosts", "/etc/hosts", "", syscall.MS_BIND, ""))
}

const plainPort = ":9000"

// sendZeros is the sending end of a plain TCP transfer.
func sendZeros() {
	listener := must(net.Listen("tcp", plainPort))
	for {
		conn := must(listener.Accept())
		_, _ = io.Copy(conn, must(os.Open("/dev/zero"))) // Until the other end has had enough.
		conn.Close()
	}
}

// receiveZeros prints how many seconds it took to connect and receive size bytes.
func receiveZeros(host string, size int64) {
	start := time.Now()
	must(io.CopyN(io.Discard, must(net.Dial("tcp", host+plainPort)), size))
	fmt.Print(time.Since(start).Seconds())
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// within fails unless done comes true in time, and returns how long that took.
func within(t testing.TB, limit time.Duration, what string, done func() bool) time.Duration {
	t.Helper()
	start := time.Now()
	for gap := 10 * time.Millisecond; !done(); gap = min(2*gap, 500*time.Millisecond) {
		if time.Since(start) > limit {
			t.Fatalf("after %s, still waiting until %s", limit, what)
		}
		time.Sleep(gap)
	}
	return time.Since(start).Round(100 * time.Millisecond)
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	within(t, 2*time.Minute, what, done)
}

//go:build netns

package network

import (
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"syscall"
	"testing"
	"time"

	"kith/app/internal/cli"
	"kith/internal/isolation"
	"kith/internal/must"
)

// The test binary plays every part. This variable says which.
const roleVariable = "KITH_NETTEST_ROLE"

// announcedName resolves to the first home's router, for as long as the tests run.
const announcedName = "nas.example.org"

var self = must.Get(os.Executable())

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "kith":
		os.Exit(cli.Main(os.Args[1:]))
	case "source":
		sendZeros()
	case "sink":
		receiveZeros(os.Args[1], must.Get(strconv.ParseInt(os.Args[2], 10, 64)))
	case "introducer":
		serveAsIntroducer(os.Args[1], os.Args[2:])
	default:
		isolation.Enter(".ci/network")
		must.Do(os.WriteFile("/run/hosts", []byte(publicIP(firstPublic)+" "+announcedName+"\n"), 0o644))
		must.Do(syscall.Mount("/run/hosts", "/etc/hosts", "", syscall.MS_BIND, ""))
		os.Exit(m.Run())
	}
}

const plainPort = ":9000"

// sendZeros is the sending end of a plain TCP transfer.
func sendZeros() {
	listener := must.Get(net.Listen("tcp", plainPort))
	for {
		conn := must.Get(listener.Accept())
		_, _ = io.Copy(conn, must.Get(os.Open("/dev/zero"))) // Until the other end has had enough.
		conn.Close()
	}
}

// receiveZeros prints how many seconds it took to connect and receive size bytes.
func receiveZeros(host string, size int64) {
	start := time.Now()
	must.Get(io.CopyN(io.Discard, must.Get(net.Dial("tcp", host+plainPort)), size))
	fmt.Print(time.Since(start).Seconds())
}

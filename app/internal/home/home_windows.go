package home

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"net"
	"os"

	"github.com/Microsoft/go-winio"
	"golang.org/x/sys/windows"

	"kith/backup/durable"
)

// pipePrefix starts the name of the pipe that stands in for a socket whose path is too
// long, or on a system that has none. The socket's place then holds the rest of the name.
const pipePrefix = `\\.\pipe\kith-`

// create gives a new home to this user alone. Windows ignores modes, and outside
// the user's profile a folder is open to everyone.
func (d Dir) create() error {
	if _, err := os.Stat(string(d)); errors.Is(err, fs.ErrNotExist) {
		if err := durable.MkdirAll(string(d)); err != nil {
			return err
		}
		_ = d.keepPrivate() // FAT has no access lists.
	}
	return durable.MkdirAll(d.Path("run"))
}

func (d Dir) keepPrivate() error {
	me, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	// All access, to the folder and what is made in it, for the user, SYSTEM and the administrators.
	descriptor, err := windows.SecurityDescriptorFromString("D:P(A;OICI;FA;;;" + me.User.Sid.String() + ")(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)")
	if err != nil {
		return err
	}
	list, _, err := descriptor.DACL()
	if err != nil {
		return err
	}
	return windows.SetNamedSecurityInfo(string(d), windows.SE_FILE_OBJECT,
		windows.DACL_SECURITY_INFORMATION|windows.PROTECTED_DACL_SECURITY_INFORMATION, nil, nil, list, nil)
}

func (d Dir) listen() (net.Listener, error) {
	path := d.Path("run", socketName)
	if len(path) <= maxSocketPath {
		if listener, err := listenSocket(path); err == nil {
			return listener, nil
		}
	}
	// The pipe is open to whoever the folder is open to.
	access, err := windows.GetNamedSecurityInfo(d.Path("run"), windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if err != nil {
		return nil, err
	}
	name := rand.Text() // Random, so that no other process can create the pipe first.
	listener, err := winio.ListenPipe(pipePrefix+name, &winio.PipeConfig{SecurityDescriptor: access.String(), InputBufferSize: 64 << 10, OutputBufferSize: 64 << 10})
	if err != nil {
		return nil, err
	}
	// winio keeps an instance of the pipe that it never serves. Windows connects nobody to
	// that, and this fails. Wine would connect the first client, who would wait for ever.
	if conn, err := os.OpenFile(pipePrefix+name, os.O_RDWR, 0); err == nil {
		_ = conn.Close()
	}
	if err := durable.WriteFile(path, []byte(name)); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// Dial connects to the process that owns the home.
func (d Dir) Dial(ctx context.Context) (net.Conn, error) {
	path := d.Path("run", socketName)
	if name, err := os.ReadFile(path); err == nil && len(name) > 0 { // A real socket cannot be read.
		return winio.DialPipeContext(ctx, pipePrefix+string(name))
	}
	return dialSocket(ctx, path)
}

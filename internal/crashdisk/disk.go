//go:build crash

package crashdisk

import (
	"io"
	"net/rpc"
	"path/filepath"
	"strconv"
)

// A Disk controls a mounted disk. Its methods panic if the server has gone.
type Disk struct {
	dir    string
	client *rpc.Client
}

// Attach returns the Disk that Serve has mounted on dir.
func Attach(dir string, conn io.ReadWriteCloser) *Disk { return &Disk{dir, rpc.NewClient(conn)} }

// Close has the server unmount the disk.
func (d *Disk) Close() error { return d.client.Close() }

func call[Reply any](d *Disk, method string, request any) (reply Reply) {
	if err := d.client.Call("disk."+method, request, &reply); err != nil {
		panic(err)
	}
	return reply
}

// A Recording is all that had been done to the disk by some moment.
type Recording struct {
	ID        int
	Changes   int
	ByMachine map[string]int
}

// Record returns the recording up to now.
func (d *Disk) Record() Recording { return call[Recording](d, "Record", true) }

// Boot replaces all that is on the disk by what a crash leaves of a recording, and
// returns the folder that has it. Nothing may be using the disk.
func (d *Disk) Boot(from Recording, crash Crash) string {
	return filepath.Join(d.dir, strconv.FormatUint(call[uint64](d, "Boot", BootRequest{from, crash}), 10))
}

// Crashes lists a machine's crashes in a recording after its first changes, one for
// each different result. At each moment it tries so many of kind Mix.
func (d *Disk) Crashes(in Recording, machine string, first, mixes int, seed uint64) []Crash {
	return call[[]Crash](d, "Crashes", CrashesRequest{in, machine, first, mixes, seed})
}

// Break starts a fault.
func (d *Disk) Break(f Fault) { call[string](d, "SetFault", f) }

// Mend ends the fault, and names the first change that it failed, if any.
func (d *Disk) Mend() string { return call[string](d, "SetFault", Fault{}) }

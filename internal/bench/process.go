//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"time"

	"kith/internal/rig/processes"
)

// A command is a program with its arguments and its whole environment.
type command struct {
	args, env []string
	dir       string
}

// isolated returns a command that sees none of the user's settings, caches or proxies.
func isolated(home, program string, env ...string) command {
	return command{args: []string{program}, env: append(env, "HOME="+home, "PATH="+os.Getenv("PATH"), "LANG=C.UTF-8")}
}

func (c command) with(args ...string) command {
	c.args = append(c.args[:len(c.args):len(c.args)], args...)
	return c
}

func (c command) prepare(ctx context.Context) *exec.Cmd {
	cmd := exec.CommandContext(ctx, c.args[0], c.args[1:]...)
	cmd.Env, cmd.Dir = c.env, c.dir
	return cmd
}

// An outcome is what a command printed, and what it cost.
type outcome struct {
	stdout    []byte
	wall, cpu time.Duration
	peak      int64 // resident bytes
}

func (c command) run(ctx context.Context) (outcome, error) {
	start := time.Now()
	p, err := processes.Start(c.prepare(ctx))
	if err != nil {
		return outcome{}, err
	}
	<-p.Ended()
	wall := time.Since(start)
	state := p.Cmd.ProcessState
	if !state.Success() {
		return outcome{}, fmt.Errorf("%s: %s: %s", p, state, p.Stderr())
	}
	peak := int64(state.SysUsage().(*syscall.Rusage).Maxrss) << 10 //nolint:unconvert // It has 32 bits on some systems.
	return outcome{[]byte(p.Stdout()), wall, state.UserTime() + state.SystemTime(), peak}, nil
}

// measure runs a command with these paths in the page cache, and nothing left for the disk to write.
func (c command) measure(ctx context.Context, warmPaths ...string) (outcome, error) {
	syscall.Sync()
	for _, path := range warmPaths {
		if err := warm(path); err != nil {
			return outcome{}, err
		}
	}
	// A child's peak memory starts at its parent's, so reset that.
	debug.FreeOSMemory()
	if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil {
		return outcome{}, err
	}
	return c.run(ctx)
}

func runAll(ctx context.Context, commands ...command) error {
	for _, c := range commands {
		if _, err := c.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

// A daemon is a command that runs until it is stopped.
type daemon struct{ *processes.Process }

// start returns once the daemon's output contains ready.
func (c command) start(ctx context.Context, ready string) (*daemon, error) {
	p, err := processes.Start(c.prepare(ctx))
	if err != nil {
		return nil, err
	}
	d := &daemon{p}
	for !strings.Contains(d.output(), ready) {
		select {
		case <-d.Ended():
			return nil, fmt.Errorf("%s ended: %s", p, d.output())
		case <-time.After(5 * time.Millisecond): // A start is timed, so this looks often.
		}
	}
	return d, nil
}

func (d *daemon) output() string { return d.Stdout() + d.Stderr() }

// stop may be called again.
func (d *daemon) stop() { d.Stop() }

// memory returns a field of /proc/PID/status, such as VmRSS, in bytes.
func (d *daemon) memory(field string) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.Cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	var kib int64
	_, err = fmt.Sscan(rest, &kib)
	return kib << 10, err
}

// cpu returns the processor time that the daemon has used, to a hundredth of a second.
func (d *daemon) cpu() (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", d.Cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, userErr := strconv.Atoi(fields[11])
	system, systemErr := strconv.Atoi(fields[12])
	return time.Duration(user+system) * 10 * time.Millisecond, errors.Join(userErr, systemErr)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"kith/internal/rig"
)

// TestScripts plays the transcripts in testdata/script. Each starts with $KITH_HOME
// at a home that has only settings, which keep it on loopback.
func TestScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("KITH_HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("LOOPBACK", "/ip4/127.0.0.1/tcp/0")
			rig.Configure(t, filepath.Join(env.WorkDir, "home"), "laptop")
			return nil
		},
		Condition: func(name string) (bool, error) {
			switch name {
			case "root":
				return os.Geteuid() == 0, nil
			case "fuse":
				device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
				_, helperErr := exec.LookPath("fusermount3")
				return err == nil && device.Close() == nil && (os.Geteuid() == 0 || helperErr == nil), nil
			}
			return false, os.ErrInvalid
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "field": field, "until": until, "unquoted": unquoted},
	})
}

// exits CODE ARGS... runs kith, which must exit with that code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if err := ts.Exec("kith", args[1:]...); err != nil {
		code = -1
		if exit, ok := err.(*exec.ExitError); ok { //nolint:errorlint // Exec returns it bare.
			code = exit.ExitCode()
		}
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d", code)
	}
}

// field VARIABLE KEY... sets a variable from the last standard output, which must be one JSON value.
func field(ts *testscript.TestScript, _ bool, args []string) {
	value := json.RawMessage(ts.ReadFile("stdout"))
	for _, key := range args[1:] {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		if i, err := strconv.Atoi(key); err == nil && json.Unmarshal(value, &list) == nil && i < len(list) {
			value = list[i]
		} else if ts.Check(json.Unmarshal(value, &object)); object[key] != nil {
			value = object[key]
		} else {
			ts.Fatalf("no %s in %s", key, value)
		}
	}
	ts.Setenv(args[0], strings.Trim(string(value), `"`))
}

// until PATTERN PROGRAM ARGS... runs a program until its standard output matches.
func until(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	matches := func() bool { return ts.Exec(args[1], args[2:]...) == nil && pattern.MatchString(ts.ReadFile("stdout")) }
	if !rig.Await(rig.Patience, matches) {
		ts.Fatalf("gave up waiting")
	}
}

// unquoted PATH CONTENT writes a file whose path and content have Go's escapes.
func unquoted(ts *testscript.TestScript, _ bool, args []string) {
	for i, arg := range args {
		var err error
		args[i], err = strconv.Unquote(`"` + arg + `"`)
		ts.Check(err)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(args[1]), 0o600))
}

//go:build window

package e2e

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"kith/internal/rig"
	"kith/internal/rig/processes"
)

var (
	binaries    = flag.String("bin", "", "the `folder` that has kith and kith-gui")
	screenshots = flag.String("screenshots", "", "save the documentation's screenshots in this `folder`")
)

// The window has the whole screen: 800×560 points, at two pixels a point.
const width, height = 1600, 1120

// A desktop is an X server, a window manager, a session bus and a user's folder.
type desktop struct {
	t   *testing.T
	own string
	env []string
}

func newDesktop(t *testing.T) *desktop {
	d := &desktop{t: t, own: t.TempDir()}
	d.env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + d.own, "LANG=en_US.UTF-8", "FYNE_SCALE=2", "FYNE_DISABLE_DPI_DETECTION=1", "OMP_THREAD_LIMIT=1"}
	d.env = append(d.env, "DISPLAY=:"+d.firstLine("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", fmt.Sprintf("%dx%dx24", width, height)))
	d.env = append(d.env, "DBUS_SESSION_BUS_ADDRESS="+d.firstLine("dbus-daemon", "--config-file=testdata/bus.conf", "--print-address"))
	config, err := filepath.Abs("testdata/openbox.xml")
	if err != nil {
		t.Fatal(err)
	}
	d.firstLine("openbox", "--config-file", config, "--startup", "echo ready")
	return d
}

// start starts a program, which ends with the test.
func (d *desktop) start(stdout io.Writer, name string, args ...string) *processes.Process {
	d.t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Env = d.env
	cmd.Stdout = stdout
	cmd.WaitDelay = time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p, err := processes.Start(cmd)
	if err != nil {
		d.t.Fatalf("%v: run this test through .ci/desktop", err)
	}
	d.t.Cleanup(func() {
		defer time.AfterFunc(10*time.Second, p.Kill).Stop()
		p.Stop()
		if d.t.Failed() && p.Stderr() != "" {
			d.t.Logf("%s said:\n%s", name, p.Stderr())
		}
	})
	return p
}

// firstLine starts a server, and returns what it prints once it is ready.
func (d *desktop) firstLine(name string, args ...string) string {
	r, w, err := os.Pipe()
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = r.Close() })
	d.start(w, name, args...)
	_, _ = w.Close(), r.SetReadDeadline(time.Now().Add(rig.Patience))
	line, err := bufio.NewReader(r).ReadString('\n')
	if err != nil {
		d.t.Fatalf("%s did not start: %v", name, err)
	}
	return strings.TrimSpace(line)
}

func (d *desktop) run(stdin io.Reader, name string, args ...string) []byte {
	d.t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Env, cmd.Stdin = d.env, stdin
	out, err := cmd.Output()
	if err != nil {
		d.t.Fatalf("%s %q: %v", name, args, err)
	}
	return out
}

func (d *desktop) launch(home, shade string) *processes.Process {
	d.env = append(d.env, "FYNE_THEME="+shade)
	return d.start(nil, filepath.Join(*binaries, "kith-gui"), "--home", home)
}

func (d *desktop) until(what string, condition func() bool) {
	d.t.Helper()
	if !rig.Await(rig.Patience, condition) {
		path := filepath.Join(os.TempDir(), "kith-window-failure.png")
		_ = os.WriteFile(path, d.capture(), 0o600)
		d.t.Fatalf("waited in vain for %s. The window, saved as %s, says: %s", what, path, d.look())
	}
}

func (d *desktop) exits(p *processes.Process) {
	d.t.Helper()
	d.until("the app to end", p.HasEnded)
	p.Expect(d.t, 0)
}

// title is that of the window, or "" if it is not on show.
func (d *desktop) title() string {
	cmd := exec.Command("xdotool", "search", "--onlyvisible", "--name", "kith$", "getwindowname")
	cmd.Env = d.env
	out, _ := cmd.Output()
	return string(out)
}

// sees waits until the window says all the texts at once.
func (d *desktop) sees(texts ...string) (s sight) {
	d.t.Helper()
	d.until(strings.Join(texts, ", "), func() bool {
		s = d.look()
		for _, text := range texts {
			if _, found := s.find(text); !found {
				return false
			}
		}
		return true
	})
	return s
}

// click waits for the texts, and clicks the last.
func (d *desktop) click(texts ...string) {
	d.t.Helper()
	at, _ := d.sees(texts...).find(texts[len(texts)-1])
	// The pointer stays, since a busy app may look where it is only later.
	d.run(nil, "xdotool", "mousemove", fmt.Sprint(at.X), fmt.Sprint(at.Y), "click", "1")
}

func (d *desktop) keys(keys ...string) { d.run(nil, "xdotool", append([]string{"key"}, keys...)...) }

func (d *desktop) write(text string) { d.run(nil, "xdotool", "type", "--delay", "2", "--", text) }

// photograph saves a screenshot for the documentation, once the window has come to rest.
func (d *desktop) photograph(name string) {
	if *screenshots == "" {
		return
	}
	d.run(nil, "xdotool", "mousemove", "1", "1")
	var picture []byte
	d.until("the window to rest", func() bool {
		before := picture
		picture = d.run(nil, "import", "-silent", "-window", "root", "ppm:-")
		return bytes.Equal(before, picture)
	})
	d.run(bytes.NewReader(picture), "convert", "-", "-bordercolor", "#B8B5C6", "-border", "2", "-strip", "+dither", "-colors", "255",
		"png8:"+filepath.Join(*screenshots, "desktop-"+name+".png"))
}

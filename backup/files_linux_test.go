package backup

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"kith/backup/internal/listing"
	"kith/backup/internal/restore"
	"kith/crypto"
	"kith/internal/must"
)

// describeTree says all that a restore must preserve, without the code under test.
func describeTree(t *testing.T, dir string) files {
	t.Helper()
	described, firstNames := files{}, map[uint64]string{}
	must.Pass(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var st unix.Stat_t
		if err := errors.Join(err, unix.Lstat(path, &st)); err != nil {
			return err
		}
		name, buf := path[len(dir):], make([]byte, 4096)
		if firstNames[st.Ino] == "" {
			firstNames[st.Ino] = name
		}
		target, _ := os.Readlink(path)
		text := fmt.Sprintf("%o %d:%d %v %d %q %q", st.Mode, st.Uid, st.Gid, st.Mtim, st.Rdev, firstNames[st.Ino], target)
		for _, attribute := range []string{"user.colour", "system.posix_acl_access", "system.posix_acl_default"} {
			if n, err := unix.Lgetxattr(path, attribute, buf); err == nil {
				text += fmt.Sprintf(" %s=%x", attribute, buf[:n])
			}
		}
		if st.Mode&unix.S_IFMT == unix.S_IFREG {
			content, err := os.ReadFile(path)
			must.Pass(t, err)
			text += fmt.Sprintf(" %x holes:%t", crypto.Hash(content), st.Blocks*512 < st.Size/4)
		}
		described[name] = text
		return nil
	}))

	return described
}

func sameTree(t *testing.T, got, want string) {
	t.Helper()
	a, b := describeTree(t, got), describeTree(t, want)
	for name := range b {
		if a[name] != b[name] {
			t.Errorf("%q:\n got %s\nwant %s", name, a[name], b[name])
		}
	}
	a.equal(t, b)
}

// acl lets one more user read.
func acl(user uint32) []byte {
	b := []byte{2, 0, 0, 0}
	for _, e := range [][3]uint32{{1, 7, 0}, {2, 4, user}, {4, 0, 0}, {0x10, 4, 0}, {0x20, 0, 0}} {
		b = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, e[0]|e[1]<<16), e[2])
	}
	return b
}

// ifSupported lets a test go on where the file system or a sandbox lacks a feature.
func ifSupported(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.EINVAL) {
		t.Log("not tested here:", err)
	} else {
		must.Pass(t, err)
	}
}

func awkwardTree(t *testing.T) *device {
	f := files{strings.Repeat("deep/", 80) + "file": "deep", "locked/file": "1", "acl/plain": "2", "linked large": noise(1, 1<<20)}
	for _, name := range []string{
		"caf\xe9", "caf\xe8", "caf\u00e9", "cafe\u0301", "Notes", "notes", "NOTES", "new\nline", "\x1b[31m", "-rf", "a:b?*", `a\b`, "end ", "nul",
		strings.Repeat("n", 255), "linked", "1960", "2300", "tagged", "script", "owned",
	} {
		f[name] = "content of " + name
	}
	d := newDevice(t, f)
	sparse, err := os.Create(d.path("sparse"))
	must.Pass(t, err)
	_, err = sparse.WriteAt([]byte("middle"), 5<<20+17)
	must.Pass(t, errors.Join(err, sparse.Truncate(12<<20), sparse.Close(),
		os.Mkdir(d.path("empty"), 0o700), unix.Mkfifo(d.path("pipe"), 0o640),
		os.Link(d.path("linked"), d.path("locked/linked")), os.Link(d.path("linked large"), d.path("deep/linked")),
		os.Symlink("nowhere", d.path("dangling")), os.Symlink("caf\xe9", d.path("link")), os.Symlink(".", d.path("loop"))))

	for name, seconds := range map[string]int64{"1960": -315619200, "2300": 10413792000, "dangling": 5} {
		var at unix.Timespec
		if at, err = unix.TimeToTimespec(time.Unix(seconds, 123456789)); err == nil {
			must.Pass(t, unix.UtimesNanoAt(unix.AT_FDCWD, d.path(name), []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW))
		}
	}
	for _, name := range []string{"tagged", "locked"} {
		ifSupported(t, unix.Setxattr(d.path(name), "user.colour", []byte("\x00\xffblue"), 0))
	}
	ifSupported(t, unix.Setxattr(d.path("tagged"), "system.posix_acl_access", acl(1234), 0))
	ifSupported(t, unix.Setxattr(d.path("pipe"), "system.posix_acl_access", acl(1234), 0))
	ifSupported(t, unix.Setxattr(d.path("acl"), "system.posix_acl_default", acl(4321), 0))
	for _, name := range []string{"owned", "script", "link", "empty"} {
		ifSupported(t, os.Lchown(d.path(name), 1234, 5678))
	}
	ifSupported(t, unix.Mknod(d.path("device"), unix.S_IFCHR|0o600, int(unix.Mkdev(1, 5))))
	must.Pass(t, errors.Join(unix.Chmod(d.path("script"), 0o6751), unix.Chmod(d.path("tagged"), 0o440), unix.Chmod(d.path("locked"), 0o555)))
	unlockAtEnd(t, d.tree)
	return d
}

func unlockAtEnd(t *testing.T, tree string) {
	t.Cleanup(func() { _ = os.Chmod(filepath.Join(tree, "locked"), 0o755) })
}

func TestAwkwardTreeComesBackExactly(t *testing.T) {
	d := awkwardTree(t)
	saved := d.save()
	options := RestoreOptions{Target: t.TempDir(), Secrets: testSecrets}
	tree := filepath.Join(options.Target, "tree")
	unlockAtEnd(t, tree)
	ifSupported(t, unix.Setxattr(options.Target, "system.posix_acl_default", acl(99), 0))
	for run, before := range []func(){
		func() {},
		func() {},
		func() {
			options.Overwrite = true
			must.Pass(t, errors.Join(os.Chmod(tree+"/owned", 0o600), os.WriteFile(tree+"/linked", []byte("spoilt"), 0)))
		},
		func() {
			options.Overwrite = false
			must.Pass(t, errors.Join(os.Chmod(tree+"/locked", 0o755), os.Remove(tree+"/locked/file"), os.Chmod(tree+"/locked", 0o555)))
		},
	} {
		before()
		restored := d.restore(saved.Root, options)
		if saved.Skipped.Count+saved.Warnings.Count+restored.Failed.Count+restored.Warnings.Count > 0 || restored.Files != saved.Files {
			t.Fatalf("run %d: %+v\n%+v", run, saved, restored)
		}
		sameTree(t, tree, d.tree)
	}
	if again := d.save(); again.Root != saved.Root {
		t.Fatal("the root changed")
	}
}

func TestHolesAreNotReadAndDoNotChangeChunks(t *testing.T) {
	content := noise(1, 1<<20) + string(make([]byte, 5<<20+123)) + noise(2, 1<<20)
	d := newDevice(t, files{"dense": content})
	for name, gap := range map[string]int64{"sparse": 5<<20 + 123, "vast": 1 << 40} {
		file, err := os.Create(d.path(name))
		must.Pass(t, err)
		_, errStart := file.WriteString(content[:1<<20])
		_, errEnd := file.WriteAt([]byte(noise(2, 1<<20)), 1<<20+gap)
		must.Pass(t, errors.Join(errStart, errEnd, file.Close()))
	}
	root := d.save().Root
	dense, _ := d.open(root).Stat(t.Context(), "tree/dense")
	sparse, _ := d.open(root).Stat(t.Context(), "tree/sparse")
	if !dense.SameContent(sparse) {
		t.Fatal("holes changed the chunks")
	}
	options := RestoreOptions{Target: t.TempDir()}
	if first, again := d.restore(root, options), d.restore(root, options); first.Bytes < 1<<40 || again.Present != 3 {
		t.Fatalf("got %+v, then %+v", first, again)
	}
}

func TestSocketsAreLeftOutAndFIFOsNeverOpened(t *testing.T) {
	d := newDevice(t, files{"swapped": "x", "z": ""})
	must.Pass(t, errors.Join(unix.Mknod(d.path("socket"), unix.S_IFSOCK|0o600, 0), unix.Mkfifo(d.path(".kithignore"), 0o600)))
	d.options.Changed = func(path string, _ int64) {
		if path == d.path("swapped") {
			must.Pass(t, errors.Join(os.Remove(path), unix.Mkfifo(path, 0o600)))
		}
	}
	saved := d.save()
	wantStrings(t, listed(t, d.open(saved.Root).List(t.Context(), "tree")), "tree/.kithignore", "tree/z")
	wantStrings(t, paths(saved.Skipped), d.path("swapped"))
}

func TestSourceThatIsALinkIsFollowed(t *testing.T) {
	d := newDevice(t, files{"disk/photo": "1", "disk/home/key": "2"})
	must.Pass(t, os.Symlink("disk", d.path("photos")))
	d.options.Paths, d.options.LeaveOut = []string{d.path("photos")}, []string{d.path("photos/home")}
	d.restored(d.save().Root).equal(t, files{"photos/photo": "1"})
}

func TestOneFileSystemKeepsWhatIsOnIt(t *testing.T) {
	d := newDevice(t, files{"mount/file": "", "other": ""})
	d.options.OneFileSystem = true
	d.checkRestores(d.save().Root)
}

func TestNothingIsWrittenOutsideTheTarget(t *testing.T) {
	d := newDevice(t, nil)
	outside := t.TempDir()
	files{"file": "precious", "twin": "precious"}.write(t, outside)
	before := describeTree(t, outside)
	link := listing.Entry{Path: "made", Kind: listing.Symlink, Mode: 0o777, UID: 1234, Target: outside + "/file"}
	root := d.handMade(fileEntry("file", "new"), folderEntry("folder"), fileEntry("folder/file", "new"), link, fileEntry("scratch", "new"), fileEntry("twin", "precious"))
	for _, overwrite := range []bool{false, true} {
		target := t.TempDir()
		scratch := restore.ScratchName(root.head, "scratch")
		must.Pass(t, errors.Join(os.Symlink(outside+"/file", target+"/file"), os.Symlink(outside, target+"/folder"),
			os.Symlink(outside+"/file", target+"/"+scratch), os.Link(outside+"/twin", target+"/twin")))

		d.restore(root, RestoreOptions{Target: target, Overwrite: overwrite, Secrets: testSecrets})
		describeTree(t, outside).equal(t, before)
		if overwrite {
			readFiles(t, target).equal(t, files{"file": "new", "folder/file": "new", "scratch": "new", "twin": "precious"})
		}
	}
}

func TestUnreadablePathsAreNamedAndTheRestIsSaved(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root reads everything; TestAsAnOrdinaryUser runs this")
	}
	d := newDevice(t, files{"locked/file": "", "secret": "x", "readable": "y"})
	must.Pass(t, errors.Join(os.Chmod(d.path("locked"), 0), os.Chmod(d.path("secret"), 0)))
	unlockAtEnd(t, d.tree)
	saved := d.save()
	wantStrings(t, paths(saved.Skipped), d.path("locked"), d.path("secret"))
	wantStrings(t, listed(t, d.open(saved.Root).Walk(t.Context(), "tree")), "tree/locked", "tree/readable")
	if !errors.Is(saved.Skipped.List[0], fs.ErrPermission) {
		t.Fatalf("got %v", saved.Skipped.List[0])
	}
}

func TestWhatAUserMayNotSetIsOneWarning(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root sets everything; TestAsAnOrdinaryUser runs this")
	}
	d := newDevice(t, nil)
	program := fileEntry("program", "x")
	program.Mode, program.Attributes = 0o6755, []listing.Attribute{{Name: "trusted.x", Value: "y"}}
	target := t.TempDir()
	restored := d.restore(d.handMade(listing.Entry{Path: "device", Kind: listing.BlockDevice, Major: 8}, fileEntry("file", "y"), program), RestoreOptions{Target: target})
	if restored.Failed.Count > 0 || restored.Warnings.Count != 1 {
		t.Fatalf("got %+v", restored)
	}
	wantError(t, restored.Warnings.List[0], "owners (2), extended attributes or ACLs (1), devices or FIFOs (1)")
	if info, err := os.Stat(target + "/program"); err != nil || info.Mode() != 0o755 {
		t.Fatalf("a set-ID program of root's came back as %v: %v", info.Mode(), err)
	}
}

func TestAsAnOrdinaryUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("all tests already run as one")
	}
	dir := t.TempDir()
	self, err := os.Executable()
	must.Pass(t, err)
	program, err := os.ReadFile(self)
	must.Pass(t, errors.Join(err, os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o777), os.WriteFile(dir+"/test", program, 0o755)))
	cmd := exec.CommandContext(t.Context(), dir+"/test", "-test.v", "-test.run", "Awkward|Unreadable|MayNotSet|Outside|OverExisting")
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	out, err := cmd.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		t.Skip("cannot become another user here:", err)
	}
	if err != nil || strings.Count(string(out), "--- PASS") != 5 {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestInterruptionsLeaveNothingOpen(t *testing.T) {
	d := newDevice(t, manyFiles(150, 30_000))
	root := d.save().Root
	d.options.Parents = nil
	open := func() int {
		descriptors, err := os.ReadDir("/proc/self/fd")
		must.Pass(t, err)
		return len(descriptors)
	}
	before := open()
	for _, after := range []int{1, 70, 140} {
		interrupt := func() (context.Context, func(string, int64)) {
			ctx, cancel := context.WithCancel(t.Context())
			t.Cleanup(cancel)
			seen := 0
			return ctx, func(string, int64) {
				if seen++; seen == after {
					cancel()
				}
			}
		}
		ctx, changed := interrupt()
		d.options.Changed = changed
		_, errSave := Save(ctx, d.space, d.options)
		ctx, changed = interrupt()
		_, errRestore := Restore(ctx, d.space, root, RestoreOptions{Target: t.TempDir(), Changed: changed})
		if !errors.Is(errSave, context.Canceled) || !errors.Is(errRestore, context.Canceled) || open() > before {
			t.Fatalf("got %v and %v, with %d more descriptors open", errSave, errRestore, open()-before)
		}
	}
}

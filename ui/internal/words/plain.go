package words

import (
	"regexp"
	"strconv"
	"strings"

	"kith/app/api"
)

// rewording turns the next steps that the service gives for a terminal into those
// of the window. It matches whole phrases, so that a file's name is left alone.
// Only wording rests on it: what the window does goes by an error's code.
var rewording = strings.NewReplacer(phrases...)

// phrases are pairs: what the service or the system says, and what the window says.
var phrases = []string{
	"is its disk mounted? To back it up as it is, use --allow-empty", "is its disk plugged in?",
	"check the path, or mount its disk first", "is its disk plugged in?",
	"something different is already there: use --overwrite to replace it", "a different file is already there",
	", which --overwrite would replace", "",
	"name a folder, or configure one with `kith folder add`", "add a folder under Folders",
	"restore it with --target", "restore it to another folder",
	"comes from `kith invite`", "comes from a member's Swarm screen",
	"start `kith serve` on the machine", "start kith on the computer",
	"check that `kith serve` is running there", "check that kith is running there",
	", or to run `kith member promote` for you", "",
	"give --peer one of the addresses that `kith status` shows on any member's machine", "enter the address that any member's Swarm screen shows",
	"use one that `kith status` shows on a member's machine, or HOST:PORT", "use the one that a member's Swarm screen shows",
	" (this device listens only on loopback, so it dials only loopback)", "",
	"bring more hosts online, or use --force", "switch on more of your swarm's computers first",
	", or use --force to leave without them", "", ", or use --force to leave anyway", "", ", or use --force", "",
	"This machine takes no more from now on (public is 0)", "This computer takes no more until you give space again under Storage",
	"too few other hosts", "too few other computers", "no other host", "no other computer", "only on hosts", "only on other computers",
	"the hosts that keep them", "the computers that keep them", "their undo window has passed", "they were deleted too long ago",
	"cannot open the snapshot", "the backup cannot be opened", "cannot keep its 1 copies", "cannot keep its copy", "without this machine", "without this computer",
	"the forgotten snapshots", "the deleted backups", "is not in that snapshot", "is not in that backup", "is in no snapshot", "is in no backup",
	"the kith process that was doing this stopped: run it again, and it will resume", "kith stopped in the middle of this. Try again, and it carries on where it was",
	"no space left on device", "the disk is full", "permission denied", "kith is not allowed to open it",
	"no such file or directory", "it is not there", "input/output error", "the disk could not be read",
}

// rewriting does the same for phrases with a part that varies.
var rewriting = []struct {
	pattern *regexp.Regexp
	with    string
}{
	{regexp.MustCompile(` (as|from) snapshot [0-9a-f]{8}`), ""},
	{regexp.MustCompile(`snapshot [0-9a-f]{8}\b`), "a backup"},
	{regexp.MustCompile(`\bno host that is online has chunk [0-9a-f]+`), "no computer that is on has this part"},
	{regexp.MustCompile(`^Forgot (\S+) snapshot`), "Deleted $1 old backup"},
	{regexp.MustCompile(`(\d) snapshot(s?)\b`), "$1 backup$2"},
	{regexp.MustCompile(`(\d) chunk(s?)\b`), "$1 piece$2"},
	{regexp.MustCompile(`(\d) path(s?) could`), "$1 item$2 could"},
	{regexp.MustCompile(`no member answered at /\S+( /\S+)*:`), "no member answered:"},
	{regexp.MustCompile(`^(public|private|exclude|name|(up|down)load_limit): `), ""},
	// Any other last clause that names a command.
	{regexp.MustCompile("[:;] [^:;]*`kith [^`]*`[^:;]*$"), ""},
}

// Plain rewords a message of the service as a sentence for the window.
func Plain(message api.Text) string {
	s := rewording.Replace(message.String())
	for _, r := range rewriting {
		s = r.pattern.ReplaceAllString(s, r.with)
	}
	if s != "" && !strings.ContainsAny(s[len(s)-1:], ".?!") {
		s += "."
	}
	return Capital(s)
}

// Error is Plain for an error.
func Error(err error) string { return Plain(api.Text(strings.ReplaceAll(err.Error(), "\n", "; "))) }

// Failure says why a folder's backup failed, where the folder has been named already.
func Failure(f api.Folder) string {
	if rest, ok := strings.CutPrefix(string(f.Failure), strconv.Quote(string(f.Path))); ok {
		return Plain("It" + api.Text(rest))
	}
	return Plain(f.Failure)
}

package words

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"kith/app/api"
)

// commandLineOnly are the codes that come of calls, or of options, that the window does not use.
var commandLineOnly = []api.ReasonCode{
	api.ReasonWouldRead, api.ReasonWouldWrite, // Dry runs of backups and restores.
	api.ReasonLatestLacks, api.ReasonLatestLacksMore, // The window names a snapshot by its ID,
	api.ReasonAmbiguousMember,                         // and a member too.
	api.ReasonKeptElsewhere,                           // It forgets no snapshot by name.
	api.ReasonRosterGone,                              // It never sets a home up in passing.
	api.ReasonNotServing, api.ReasonInviteNeedsDaemon, // It always has a daemon.
	api.ReasonAddressNeedsDaemon, api.ReasonRestoreNeedsDaemon,
}

// declaredCodes reads the constants of type ReasonCode from the source of package api.
func declaredCodes(t *testing.T) (codes []api.ReasonCode) {
	t.Helper()
	paths, err := filepath.Glob("../../../app/api/*.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			spec, ok := node.(*ast.ValueSpec)
			if !ok || fmt.Sprint(spec.Type) != "ReasonCode" {
				continue
			}
			code, err := strconv.Unquote(spec.Values[0].(*ast.BasicLit).Value)
			if err != nil {
				t.Fatal(err)
			}
			codes = append(codes, api.ReasonCode(code))
		}
	}
	if !slices.Contains(codes, api.ReasonOther) {
		t.Fatalf("found only %q", codes)
	}
	return codes
}

var jargon = regexp.MustCompile(`(?i)\b(chunk|claim|snapshot|host|device|ledger|roster|catalog|mount)(s|ed)?\b|` + "`|\\s--[a-z]|%!")

func TestEveryCodeHasTheWindowsOwnWords(t *testing.T) {
	const english = "The service's English."
	seen := map[api.ReasonCode]bool{}
	for _, code := range declaredCodes(t) {
		if seen[code] {
			t.Errorf("two constants are %q", code)
		}
		seen[code] = true
		text := Reason(api.Reason{Code: code, Text: english, Path: "/photos", Names: []api.Text{"nas"}, Count: 2, Total: 3,
			Cause: &api.Reason{Code: api.ReasonDiskFull}})
		if expected := code != api.ReasonOther && !slices.Contains(commandLineOnly, code); expected == (text == english) {
			t.Errorf("%s should have words of its own: %v. It gives %q", code, expected, text)
		}
		if word := jargon.FindString(text); word != "" {
			t.Errorf("%s says %q: %s", code, word, text)
		}
		// A later release may leave out any value.
		if bare := Reason(api.Reason{Code: code, Text: english}); bare == "" {
			t.Errorf("%s with no values gives nothing", code)
		}
	}
}

func TestNamesAndPathsStayText(t *testing.T) {
	const odd = "a\u202egpj\xff\n"
	for _, code := range declaredCodes(t) {
		text := Reason(api.Reason{Code: code, Text: odd, Path: odd, Names: []api.Text{odd, odd}, Cause: &api.Reason{Text: odd}})
		if api.Text(text).String() != text {
			t.Errorf("%s gives %q", code, text)
		}
	}
}

func TestWordsComeFromTheCodeAndNeverFromTheEnglish(t *testing.T) {
	denied := &api.Reason{Code: api.ReasonNoPermission, Path: "/my snapshot --force", Text: "open: permission denied"}
	for _, c := range [][2]string{
		{Error(&api.Error{Message: denied.Text, Cause: denied}), "kith is not allowed to open /my snapshot --force."},
		{Error(&fs.PathError{Op: "open", Path: "/a", Err: fs.ErrNotExist}), "/a is not there."},
		{Problem(api.Problem{Path: "/a", Reason: denied.Text, Cause: denied}), "kith is not allowed to open it."},
		{Failure(api.Folder{Path: "/a", FailureCause: denied}), "kith is not allowed to open /my snapshot --force."},
		// A daemon of the first release sends no cause.
		{Error(&api.Error{Message: denied.Text}), "Open: permission denied."},
		{Happening(api.Happening{Message: "Forgot 3 snapshots."}), "Forgot 3 snapshots."},
		{Warning(api.Frame{Warning: "use --force"}), "Use --force."},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestTheLastDrillTakesOneLine(t *testing.T) {
	if got := LastDrill(nil); got != "" {
		t.Errorf("with no drill: %q", got)
	}
	if got := LastDrill(&api.DrillResult{Outcome: api.DrillFailed, Files: 9, Failed: 2}); !strings.HasSuffix(got, ". 2 items did not come back.") {
		t.Errorf("got %q", got)
	}
}

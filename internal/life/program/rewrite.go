//go:build life

package program

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path"
	"slices"
	"strings"
)

// realTime has the packages that stay on the real clock, because they set deadlines,
// time the network or compare with the times of files. Every other one, and so every
// new one, goes by the test's clock.
var realTime = []string{
	"app",
	"app/internal/cli",
	"app/internal/rpc",
	"backup",
	"backup/internal/disk",
	"p2p/internal/fetch",
	"p2p/internal/introduce",
	"p2p/internal/mesh",
	"p2p/internal/wire",
}

// needsClock takes the path of a file from the top of the source tree.
func needsClock(file string) bool {
	isSource := strings.HasSuffix(file, ".go") && !strings.HasSuffix(file, "_test.go")
	return isSource && path.Dir(file) != clockPackage && !slices.Contains(realTime, path.Dir(file))
}

// withClock returns Go source in which package clock stands for time.Now, time.Since
// and time.Until. Every line keeps its number.
func withClock(source string) (string, error) {
	files := token.NewFileSet()
	parsed, err := parser.ParseFile(files, "", source, parser.SkipObjectResolution)
	if err != nil {
		return "", err
	}
	var uses []int
	ast.Inspect(parsed, func(node ast.Node) bool {
		if readsTime(node) {
			uses = append(uses, files.Position(node.Pos()).Offset)
		}
		return true
	})
	if len(uses) == 0 {
		return source, nil
	}
	slices.Sort(uses)
	for _, at := range slices.Backward(uses) {
		source = source[:at] + "lifeclock" + source[at+len("time"):]
	}
	afterName := files.Position(parsed.Name.End()).Offset
	const (
		importClock = `; import lifeclock "kith/` + clockPackage + `"`
		stillUsed   = "\nvar _ time.Time\n"
	)
	return source[:afterName] + importClock + source[afterName:] + stillUsed, nil
}

func readsTime(node ast.Node) bool {
	selector, ok := node.(*ast.SelectorExpr)
	if !ok {
		return false
	}
	from, ok := selector.X.(*ast.Ident)
	return ok && from.Name == "time" && slices.Contains([]string{"Now", "Since", "Until"}, selector.Sel.Name)
}

//go:build guard

package guard

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"kith/internal/must"

	"golang.org/x/tools/go/packages"
)

const (
	appPath = "kith/app"
	apiPath = "kith/app/api"
)

// isInternal reports whether a path is of one of kith's packages that no other module can import.
func isInternal(path string) bool {
	folders := strings.Split(path, "/")
	return folders[0] == "kith" && slices.Contains(folders, "internal")
}

// loadPublicPackages type-checks the packages that another module can import, and returns them by path.
func (v *version) loadPublicPackages() (map[string]*packages.Package, error) {
	// Listing them first saves compiling the desktop app, which exports nothing.
	listed, err := v.goCommand("list", "-e", "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	if err != nil {
		return nil, err
	}
	paths := slices.DeleteFunc(strings.Fields(string(listed)), isInternal)
	loaded, err := packages.Load(&packages.Config{Dir: v.source, Mode: packages.LoadSyntax}, paths...)
	if err != nil {
		return nil, err
	}
	public := map[string]*packages.Package{}
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			return nil, fmt.Errorf("%s of %s: %w", pkg.PkgPath, v.name, pkg.Errors[0])
		}
		public[pkg.PkgPath] = pkg
	}
	return public, nil
}

// apiPackage returns the version's app/api.
func (v *version) apiPackage(t *testing.T) *packages.Package {
	t.Helper()
	public, err := v.publicPackages()
	must.Pass(t, err)
	if public[apiPath] == nil {
		t.Fatalf("%s has no package %s", v.name, apiPath)
	}
	return public[apiPath]
}

//go:build guard

package guard

import (
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/types"
	"net/http"
	"strings"
	"testing"

	"kith/app/api"
	"kith/internal/must"
	"kith/internal/rig"
	"kith/internal/rig/processes"
)

// TestRoutes wants each api.Method variable to keep its route.
func TestRoutes(t *testing.T) { wantFactsKept(t, routesOf) }

// TestServing wants the current daemon to answer on each route of a release.
func TestServing(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release *version) {
		m := newMachine(t, current, "nas")
		m.Run("init")
		processes.Serve(m)
		client := &http.Client{Timeout: rig.Patience, Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext:       m.DialAPI,
		}}
		for _, route := range routesOf(t, release) {
			// A route that exists refuses this request, so nothing is done to the device.
			response, err := client.Post("http://kith/v1/"+route, "application/json", strings.NewReader("not JSON\n"))
			must.Pass(t, err)
			var frame api.Frame
			err = json.NewDecoder(response.Body).Decode(&frame)
			must.Pass(t, response.Body.Close())
			if err != nil || !frame.End || frame.Error == nil || frame.Error.Code != api.BadRequest {
				t.Errorf("POST /v1/%s: want a last frame with %s, got %s and %+v", route, api.BadRequest, response.Status, frame)
			}
		}
	})
}

// routesOf reads the route of each api.Method variable from the source.
func routesOf(t *testing.T, v *version) facts {
	pkg := v.apiPackage(t)
	routes := facts{}
	for _, initializer := range pkg.TypesInfo.InitOrder {
		variable := initializer.Lhs[0]
		named, isNamed := types.Unalias(variable.Type()).(*types.Named)
		if !variable.Exported() || !isNamed || named.Obj().Name() != "Method" {
			continue
		}
		route, found := routeIn(pkg.TypesInfo, initializer.Rhs)
		if !found {
			t.Fatalf("api.%s of %s is not a literal that starts with a constant route", variable.Name(), v.name)
		}
		routes["the route of api."+variable.Name()] = route
	}
	return routes
}

// routeIn finds "status" in Method[…]{"status"} or Method[…]{Route: "status"}.
func routeIn(info *types.Info, expression ast.Expr) (route string, found bool) {
	literal, isLiteral := expression.(*ast.CompositeLit)
	if !isLiteral || len(literal.Elts) == 0 {
		return "", false
	}
	element := literal.Elts[0]
	if keyed, isKeyed := element.(*ast.KeyValueExpr); isKeyed {
		element = keyed.Value
	}
	value := info.Types[element].Value
	if value == nil || value.Kind() != constant.String {
		return "", false
	}
	return constant.StringVal(value), true
}

//go:build guard

package guard

import "go/types"

// reachableInternalTypes returns, by package, the names of the internal types that an
// importer of pkg can get hold of: through an alias, a field, a parameter or a result.
func reachableInternalTypes(pkg *types.Package) map[*types.Package]map[string]bool {
	w := typeWalk{start: pkg, seen: map[*types.TypeName]bool{}}
	for _, name := range pkg.Scope().Names() {
		w.visitIfExported(pkg.Scope().Lookup(name))
	}
	reachable := map[*types.Package]map[string]bool{}
	for name := range w.seen {
		if name.Pkg() == pkg {
			continue
		}
		if reachable[name.Pkg()] == nil {
			reachable[name.Pkg()] = map[string]bool{}
		}
		reachable[name.Pkg()][name.Name()] = true
	}
	return reachable
}

// A typeWalk follows exported names through one package and through internal ones.
// It stops at other public packages, which are compared in their own right.
type typeWalk struct {
	start *types.Package
	seen  map[*types.TypeName]bool
}

func (w typeWalk) visitIfExported(object types.Object) {
	if object.Exported() {
		w.visit(object.Type())
	}
}

func (w typeWalk) visit(typ types.Type) {
	switch typ := types.Unalias(typ).(type) {
	case *types.Named:
		w.visitNamed(typ)
	case *types.Struct:
		for field := range typ.Fields() {
			if field.Exported() || field.Embedded() {
				w.visit(field.Type())
			}
		}
	case *types.Interface:
		for method := range typ.Methods() {
			w.visitIfExported(method)
		}
	case *types.Signature:
		w.visit(typ.Params())
		w.visit(typ.Results())
	case *types.Tuple:
		for variable := range typ.Variables() {
			w.visit(variable.Type())
		}
	case *types.Map:
		w.visit(typ.Key())
		w.visit(typ.Elem())
	case interface{ Elem() types.Type }: // A pointer, slice, array or channel.
		w.visit(typ.Elem())
	}
}

func (w typeWalk) visitNamed(typ *types.Named) {
	for argument := range typ.TypeArgs().Types() {
		w.visit(argument)
	}
	name := typ.Obj()
	followed := name.Pkg() == w.start || name.Pkg() != nil && isInternal(name.Pkg().Path())
	if !followed || w.seen[name] {
		return
	}
	w.seen[name] = true
	w.visit(typ.Underlying())
	for method := range typ.Methods() {
		w.visitIfExported(method)
	}
}

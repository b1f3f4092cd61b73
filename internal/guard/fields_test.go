//go:build guard

package guard

import (
	"cmp"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// TestJSONFields wants each key of each type in app/api to keep its name and its JSON type,
// and a key that was always there to be so still. apidiff does not read struct tags.
func TestJSONFields(t *testing.T) { wantFactsKept(t, jsonFieldsOf) }

func jsonFieldsOf(t *testing.T, v *version) facts {
	scope := v.apiPackage(t).Types.Scope()
	found := facts{}
	for _, name := range scope.Names() {
		declared, isType := scope.Lookup(name).(*types.TypeName)
		if !isType || !declared.Exported() {
			continue
		}
		found["api."+name] = jsonType(declared.Type())
		if fields, isStruct := declared.Type().Underlying().(*types.Struct); isStruct {
			addJSONFields(found, "api."+name, fields)
		}
	}
	return found
}

// addJSONFields adds the keys that encoding/json gives a struct.
func addJSONFields(found facts, object string, fields *types.Struct) {
	for i := range fields.NumFields() {
		field := fields.Field(i)
		tag := reflect.StructTag(fields.Tag(i)).Get("json")
		name, rest, _ := strings.Cut(tag, ",")
		options := strings.Split(rest, ",")
		embedded, isStruct := field.Type().Underlying().(*types.Struct)
		if field.Embedded() && isStruct && name == "" {
			addJSONFields(found, object, embedded)
			continue
		}
		if !field.Exported() || tag == "-" {
			continue
		}
		key := object + "." + cmp.Or(name, field.Name())
		// A second field with the same key would hide the first, so it changes the fact.
		found[key] += field.Name() + ": " + jsonType(field.Type())
		if slices.Contains(options, "string") {
			found[key] += " in a string"
		}
		if !slices.Contains(options, "omitempty") && !slices.Contains(options, "omitzero") {
			found[key+", even when empty"] = present
		}
	}
}

// jsonType says what encoding/json makes of a Go type.
func jsonType(typ types.Type) string {
	if pointer, isPointer := typ.Underlying().(*types.Pointer); isPointer {
		return jsonType(pointer.Elem()) + " or null"
	}
	for _, marshaler := range []string{"MarshalJSON", "MarshalText"} {
		if method, _, _ := types.LookupFieldOrMethod(typ, true, nil, marshaler); method != nil {
			return "the result of " + marshaler
		}
	}
	switch typ := typ.Underlying().(type) {
	case *types.Struct:
		return "object"
	case *types.Map:
		return "object of " + jsonType(typ.Elem())
	case *types.Slice:
		return "list of " + jsonType(typ.Elem())
	default:
		return typ.String()
	}
}

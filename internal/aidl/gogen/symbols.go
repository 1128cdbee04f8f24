package gogen

import (
	"fmt"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// symbol is something with a package-level name.
type symbol struct {
	node *aidl.Node
	role role
}

// role is a part that a symbol plays for its node. It is also the pattern of
// the name, with the name of the type for %s.
type role string

const (
	itself        role = "%s"
	constructor   role = "New%s"
	server        role = "%sServer"
	stub          role = "%sStub"
	newStub       role = "New%sStub"
	cast          role = "As%s"
	unimplemented role = "Unimplemented%s"
	descriptor    role = "%sDescriptor"
	version       role = "%sVersion"
	hash          role = "%sHash"
	proxy         role = "%sProxy"
	code          role = "code%s"
)

// roles returns those that d has besides itself.
func (g *generator) roles(d *aidl.Decl) []role {
	if d.Kind != aidl.Interface {
		if g.needsConstructor(d) {
			return []role{constructor}
		}
		return nil
	}
	roles := []role{server, stub, newStub, cast, unimplemented, descriptor}
	if d.File.Version != 0 {
		roles = append(roles, version)
	}
	if d.File.Hash != "" {
		roles = append(roles, hash)
	}
	return roles
}

// assignNames settles clashes in a fixed order: the user's own Go types, then
// the types of the source, then its constants, and last the names that are
// made up here.
func (g *generator) assignNames() {
	for name, mapped := range g.Types {
		if d := g.set.Lookup(name); d != nil && g.besideGenerated(d) {
			g.packages[d.File.Package].scope[mapped.Name] = 1
		}
	}
	for _, pkg := range g.ordered {
		decls := pkg.decls()
		for _, d := range decls {
			pkg.nameType(d)
		}
		for _, d := range decls {
			for _, c := range d.Consts {
				pkg.assign(&c.Node, itself, pkg.nameOf(&d.Node, itself)+camelCase(c.Name))
			}
		}
		for _, d := range decls {
			g.nameHelpers(pkg, d)
		}
	}
}

func (pkg *goPackage) assign(node *aidl.Node, r role, base string) {
	pkg.names[symbol{node, r}] = pkg.scope.claim(fmt.Sprintf(string(r), base))
}

func (pkg *goPackage) nameOf(node *aidl.Node, r role) string { return pkg.names[symbol{node, r}] }

func (pkg *goPackage) nameType(d *aidl.Decl) {
	switch {
	case !d.HasBody():
	case d.Parent == nil:
		pkg.assign(&d.Node, itself, exported(d.Name))
	default:
		pkg.assign(&d.Node, itself, pkg.nameOf(&d.Parent.Node, itself)+upperFirst(d.Name))
	}
}

func (g *generator) nameHelpers(pkg *goPackage, d *aidl.Decl) {
	name := pkg.nameOf(&d.Node, itself)
	for _, r := range g.roles(d) {
		pkg.assign(&d.Node, r, name)
	}
	switch d.Kind {
	case aidl.Interface:
		pkg.assign(&d.Node, proxy, unexported(name))
		for _, m := range d.Methods {
			pkg.assign(&m.Node, code, name+camelCase(m.Name))
		}
	case aidl.Union:
		for _, f := range d.Fields {
			pkg.assign(&f.Node, constructor, name+camelCase(f.Name))
		}
	}
}

// liveFields returns the fields that a new value of d has set.
func liveFields(d *aidl.Decl) []*aidl.Field {
	if d.Kind == aidl.Union {
		return d.Fields[:1]
	}
	return d.Fields
}

// needsConstructor reports whether Go's zero value is not the default of d.
func (g *generator) needsConstructor(d *aidl.Decl) bool {
	needs, known := g.hasDefaults[d]
	if !known {
		for _, f := range liveFields(d) {
			needs = needs || f.Default != nil || g.typeHasDefaults(f.Type)
		}
		g.hasDefaults[d] = needs
	}
	return needs
}

func (g *generator) typeHasDefaults(t *aidl.Type) bool {
	switch {
	case t.Nullable:
		return false
	case t.Kind == aidl.FixedArray:
		return g.typeHasDefaults(t.Elem)
	}
	return (t.Kind == aidl.Parcelable || t.Kind == aidl.Union) && g.needsConstructor(t.Decl)
}

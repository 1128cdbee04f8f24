package gogen

import (
	"cmp"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

type generator struct {
	Options
	set         *aidl.Set
	packages    map[string]*goPackage // by the name of the AIDL package
	ordered     []*goPackage
	hasDefaults map[*aidl.Decl]bool
}

// goPackage is a package to be generated.
type goPackage struct {
	dir, name, importPath string
	sources               []*aidl.File
	// home holds the definitions. It is the package itself, unless that is in
	// an import cycle, which Go forbids. Then the members of the cycle share an
	// internal home, and hold only aliases.
	home    *goPackage
	imports []*goPackage
	scope   scope
	names   map[symbol]string
}

func newGenerator(set *aidl.Set, options Options) *generator {
	g := &generator{Options: options, set: set, packages: map[string]*goPackage{}, hasDefaults: map[*aidl.Decl]bool{}}
	sources := map[string][]*aidl.File{}
	for _, file := range set.Files {
		if len(file.Decls) > 0 {
			sources[file.Package] = append(sources[file.Package], file)
		}
	}
	for name := range options.Types {
		if d := set.Lookup(name); d != nil && sources[d.File.Package] == nil {
			sources[d.File.Package] = nil // a package with nothing but the user's own code
		}
	}
	dirs := scope{}
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		slices.SortFunc(sources[name], func(a, b *aidl.File) int { return cmp.Compare(a.Decls[0].Name, b.Decls[0].Name) })
		g.packages[name] = g.addPackage(g.dirOf(name), dirs)
		g.packages[name].sources = sources[name]
	}
	for _, pkg := range g.ordered {
		g.findImports(pkg)
	}
	for _, cycle := range cycles(g.ordered) {
		home := g.addPackage(path.Join("internal", cycle[0].dir, "cycle"), dirs)
		for _, pkg := range cycle {
			pkg.home, home.sources = home, append(home.sources, pkg.sources...)
		}
	}
	return g
}

func (g *generator) dirOf(aidlPackage string) string {
	if rest, ok := strings.CutPrefix(aidlPackage+".", g.TrimPrefix+"."); ok {
		aidlPackage = rest
	}
	var dir string
	for part := range strings.FieldsFuncSeq(aidlPackage, func(r rune) bool { return r == '.' }) {
		dir = path.Join(dir, pathElement(part))
	}
	return dir
}

func (g *generator) addPackage(dir string, taken scope) *goPackage {
	if dir == "" && taken.has(dir) {
		dir = "x"
	}
	pkg := &goPackage{dir: taken.claim(dir), scope: scope{}, names: map[symbol]string{}}
	pkg.home, pkg.importPath = pkg, path.Join(g.ImportPath, pkg.dir)
	pkg.name = path.Base(pkg.dir)
	if pkg.dir == "" {
		pkg.name = cmp.Or(g.Package, packageName(g.ImportPath))
	}
	g.ordered = append(g.ordered, pkg)
	return pkg
}

var (
	majorVersion = regexp.MustCompile(`/v[0-9]+$`)
	notInName    = regexp.MustCompile(`^[^A-Za-z]+|\W`)
)

// packageName makes a name for a package from its import path.
func packageName(importPath string) string {
	name := notInName.ReplaceAllString(path.Base(majorVersion.ReplaceAllString(importPath, "")), "")
	if name == "internal" {
		return name
	}
	return pathElement(cmp.Or(name, "x"))
}

// decls returns the declarations in the package's sources, outer ones first.
func (pkg *goPackage) decls() []*aidl.Decl {
	var decls []*aidl.Decl
	for _, source := range pkg.sources {
		decls = append(decls, source.Decls...)
	}
	for i := 0; i < len(decls); i++ {
		decls = append(decls, decls[i].Nested...)
	}
	return decls
}

// uses returns the declared types that the code for d mentions, other than the SDK's.
func (g *generator) uses(d *aidl.Decl) []*aidl.Decl {
	types := d.Types()
	for _, c := range d.Consts {
		types = append(types, c.Type)
	}
	var used []*aidl.Decl
	var visit func(*aidl.Type)
	visit = func(t *aidl.Type) {
		if t == nil || g.unknown(t) || g.sdk(t) != aidl.NotSDK {
			return
		}
		if t.Decl != nil {
			used = append(used, t.Decl)
		}
		visit(t.Elem)
		for _, arg := range t.Args {
			visit(arg)
		}
	}
	for _, t := range types {
		visit(t)
	}
	return used
}

// besideGenerated reports whether d is mapped to a Go type that the user keeps
// in the generated package.
func (g *generator) besideGenerated(d *aidl.Decl) bool {
	mapped, ok := g.Types[d.FullName()]
	return ok && (mapped.ImportPath == "" || mapped.ImportPath == g.packages[d.File.Package].importPath)
}

func (g *generator) findImports(pkg *goPackage) {
	for _, d := range pkg.decls() {
		for _, used := range g.uses(d) {
			target := g.packages[used.File.Package]
			if (used.Kind != aidl.Unstructured || g.besideGenerated(used)) && !slices.Contains(pkg.imports, target) {
				pkg.imports = append(pkg.imports, target)
			}
		}
	}
}

// cycles returns the groups of two or more packages that all reach each other,
// by Tarjan's algorithm.
func cycles(packages []*goPackage) (groups [][]*goPackage) {
	var stack []*goPackage
	low := map[*goPackage]int{} // the lowest place on the stack that each reaches
	var visit func(*goPackage) int
	visit = func(pkg *goPackage) int {
		if place, seen := low[pkg]; seen {
			return place
		}
		place := len(stack)
		stack, low[pkg] = append(stack, pkg), place
		for _, next := range pkg.imports {
			low[pkg] = min(low[pkg], visit(next))
		}
		if low[pkg] == place {
			group := slices.SortedFunc(slices.Values(stack[place:]), func(a, b *goPackage) int { return cmp.Compare(a.dir, b.dir) })
			for _, member := range group {
				low[member] = len(packages)
			}
			stack = stack[:place]
			if len(group) > 1 {
				groups = append(groups, group)
			}
		}
		return low[pkg]
	}
	for _, pkg := range packages {
		visit(pkg)
	}
	return groups
}

package gogen

import (
	"bytes"
	"fmt"
	"go/format"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// printer writes one Go file.
type printer struct {
	*generator
	pkg  *goPackage
	body bytes.Buffer

	importNames map[string]string // by path
	used        map[string]bool   // the paths that body needs
	fileScope   scope

	typeParams []string // of the declaration being written
	vintf      bool     // likewise
}

// The packages that generated code always knows by their own names.
var standardImports = []string{"context", "fmt", "os", "reflect", libbinderPath, runtimePath}

// locals holds the names of the variables in generated code.
var locals = strings.Fields("ctx data reply result err p s v u i b ok start end other")

func newPrinter(g *generator, pkg *goPackage) *printer {
	p := &printer{
		generator: g, pkg: pkg, importNames: map[string]string{}, used: map[string]bool{},
		fileScope: newScope(slices.Concat(predeclared, locals)...),
	}
	for _, importPath := range standardImports {
		p.importNames[importPath] = p.fileScope.claim(path.Base(importPath))
	}
	return p
}

// file returns the Go file for source, or none if it would be empty.
func (p *printer) file(name string, source *aidl.File) ([]File, error) {
	var decls []*aidl.Decl
	for _, d := range source.Decls {
		d.Walk(func(d *aidl.Decl) { decls = append(decls, d) })
	}
	decls = slices.DeleteFunc(decls, func(d *aidl.Decl) bool { return !d.HasBody() })
	if len(decls) == 0 {
		return nil, nil
	}
	// Imports get their names first, so that arguments can keep out of their way.
	for _, d := range decls {
		for _, used := range p.uses(d) {
			p.ref(used, &used.Node, itself)
		}
		for _, t := range d.Types() {
			t.Walk(func(t *aidl.Type) {
				if p.sdk(t) != aidl.NotSDK {
					p.qualified(sdkPath, "")
				}
			})
		}
	}
	clear(p.used)
	for _, d := range decls {
		p.decl(d)
	}
	origin := strings.ReplaceAll(decls[0].FullName(), ".", "/") + ".aidl"
	text := fmt.Sprintf("%s from %s. DO NOT EDIT.\n\npackage %s\n\n%s\n%s", generatedMark, origin, p.pkg.name, p.imports(), &p.body)
	content, err := format.Source([]byte(text))
	if err != nil {
		return nil, fmt.Errorf("internal error: the Go code for %s does not parse: %w", source.Path, err)
	}
	return []File{{Path: path.Join(p.pkg.dir, name), Content: content}}, nil
}

func (p *printer) decl(d *aidl.Decl) {
	p.typeParams, p.vintf = nil, d.VINTF()
	params := scope{}
	for _, param := range d.TypeParams {
		p.typeParams = append(p.typeParams, params.claimWith(exported(param), "_", p.pkg.scope.has))
	}
	switch {
	case p.pkg.home != p.pkg:
		p.aliases(d)
	case d.Kind == aidl.Enum:
		p.enum(d)
	case d.Kind == aidl.Parcelable:
		p.parcelable(d)
	case d.Kind == aidl.Union:
		p.union(d)
	default:
		p.iface(d)
	}
}

func (p *printer) imports() string {
	var groups [3]string // the standard library, ours, and the user's
	for _, importPath := range slices.Sorted(maps.Keys(p.used)) {
		name, group := p.importNames[importPath], 2
		if isStandard(importPath) {
			group = min(1, strings.Count(importPath, "/"))
		}
		if p.knownAs(importPath, name) {
			name = ""
		}
		groups[group] += fmt.Sprintf("%s %q\n", name, importPath)
	}
	switch len(p.used) {
	case 0:
		return ""
	case 1:
		return "import " + strings.Join(groups[:], "")
	}
	return "import (\n" + strings.Join(groups[:], "\n") + ")\n"
}

// knownAs reports whether importing a path is sure to declare name.
func (p *printer) knownAs(importPath, name string) bool {
	generated := slices.ContainsFunc(p.ordered, func(pkg *goPackage) bool { return pkg.importPath == importPath && pkg.name == name })
	return path.Base(importPath) == name && (generated || isStandard(importPath))
}

func isStandard(importPath string) bool {
	return importPath == sdkPath || slices.Contains(standardImports, importPath)
}

// qualified returns how this file refers to a name in another package.
func (p *printer) qualified(importPath, name string) string {
	if importPath == p.pkg.importPath {
		return name
	}
	if p.importNames[importPath] == "" {
		local := packageName(importPath)
		if p.fileScope.has(local) {
			local = packageName(path.Dir(importPath)) + local
		}
		p.importNames[importPath] = p.fileScope.claim(local)
	}
	p.used[importPath] = true
	return p.importNames[importPath] + "." + name
}

func (p *printer) lib(name string) string { return p.qualified(libbinderPath, name) }
func (p *printer) rt(name string) string  { return p.qualified(runtimePath, name) }

// ref returns how this file refers to a symbol of d, or of its member node.
func (p *printer) ref(d *aidl.Decl, node *aidl.Node, r role) string {
	pkg := p.packages[d.File.Package]
	if d.Kind == aidl.Unstructured {
		mapped := p.Types[d.FullName()]
		if mapped.ImportPath == "" {
			mapped.ImportPath = pkg.importPath
		}
		return p.qualified(mapped.ImportPath, mapped.Name)
	}
	if pkg != p.pkg && pkg.home == p.pkg.home {
		pkg = pkg.home
	}
	return p.qualified(pkg.importPath, pkg.nameOf(node, r))
}

// own returns the name of a symbol of d, which is being written.
func (p *printer) own(d *aidl.Decl, r role) string { return p.pkg.nameOf(&d.Node, r) }

// line writes a line. Indentation is left to gofmt.
func (p *printer) line(format string, args ...any) { fmt.Fprintf(&p.body, format+"\n", args...) }

// comment writes a comment of several paragraphs, any of which may be empty.
func (p *printer) comment(paragraphs ...string) {
	for _, line := range docLines(strings.Join(paragraphs, "\n\n")) {
		p.line("// %s", line)
	}
}

// typeComment writes the comment of the type for d.
func (p *printer) typeComment(d *aidl.Decl, more ...string) {
	summary := fmt.Sprintf("%s is the AIDL %s %s.", p.own(d, itself), d.Kind, d.FullName())
	p.line("")
	p.comment(append([]string{summary, d.Doc}, more...)...)
}

// memberComment writes the comment of the i-th entry in a list.
func (p *printer) memberComment(i int, paragraphs ...string) {
	if i > 0 && strings.Join(paragraphs, "") != "" {
		p.line("")
	}
	p.comment(paragraphs...)
}

// generic returns the brackets that declare and that pass the type parameters.
func (p *printer) generic() (params, args string) {
	if len(p.typeParams) == 0 {
		return "", ""
	}
	list := strings.Join(p.typeParams, ", ")
	return "[" + list + " any]", "[" + list + "]"
}

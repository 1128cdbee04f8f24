package gogen

import (
	"bytes"
	"errors"
	"fmt"
	"go/ast"
	"go/format"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

const testImportPath = "example.com/gen"

// compile compiles each source as a file of its own.
func compile(t testing.TB, options Options, sources ...string) ([]File, error) {
	t.Helper()
	dir := t.TempDir()
	var paths []string
	for i, source := range sources {
		paths = append(paths, filepath.Join(dir, fmt.Sprint(i, ".aidl")))
		if err := os.WriteFile(paths[i], []byte(source), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if options.ImportPath == "" {
		options.ImportPath = testImportPath
	}
	output, err := Compile(aidl.Options{Version: 1, Hash: "\"\n"}, options, paths...)
	return output.Files, err
}

// libraries imports what generated code needs, from the build cache.
var libraries = sync.OnceValue(func() types.Importer {
	list, err := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", runtimePath, sdkPath).Output()
	exports := map[string]string{}
	for line := range strings.Lines(string(list)) {
		importPath, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[importPath] = file
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(importPath string) (io.ReadCloser, error) {
		if err != nil {
			return nil, err
		}
		return os.Open(exports[importPath])
	})
})

// typeChecker imports generated packages from memory.
type typeChecker struct {
	files   []File
	checked map[string]*types.Package
}

func (c typeChecker) Import(importPath string) (*types.Package, error) {
	if !strings.HasPrefix(importPath, testImportPath) {
		return libraries().Import(importPath)
	}
	if pkg, started := c.checked[importPath]; pkg != nil {
		return pkg, nil
	} else if started {
		return nil, errors.New("import cycle")
	}
	c.checked[importPath] = nil
	positions := token.NewFileSet()
	var parsed []*ast.File
	for _, file := range c.files {
		if path.Join(testImportPath, path.Dir(file.Path)) == importPath {
			syntax, err := parser.ParseFile(positions, file.Path, file.Content, 0)
			if err != nil {
				return nil, err
			}
			parsed = append(parsed, syntax)
		}
	}
	pkg, err := (&types.Config{Importer: c}).Check(importPath, positions, parsed, nil)
	c.checked[importPath] = pkg
	return pkg, err
}

// checkOutput requires files to be formatted Go that compiles, and to give the
// toolchain no orders.
func checkOutput(files []File) error {
	c := typeChecker{files, map[string]*types.Package{}}
	for _, file := range files {
		if formatted, _ := format.Source(file.Content); !bytes.Equal(formatted, file.Content) {
			return fmt.Errorf("gofmt would change %s:\n%s", file.Path, cmp.Diff(string(file.Content), string(formatted)))
		}
		for line := range strings.Lines(string(file.Content)) {
			if rest, ok := strings.CutPrefix(strings.TrimSpace(line), "//"); ok && rest != "" && rest[0] != ' ' && rest[0] != '\t' {
				return fmt.Errorf("%s has a directive: %s", file.Path, line)
			}
		}
		if _, err := c.Import(path.Join(testImportPath, path.Dir(file.Path))); err != nil {
			return err
		}
	}
	return nil
}

func awkwardSources(t testing.TB) []string {
	text, err := os.ReadFile("testdata/awkward.txt")
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(text), "\n---\n")
}

func TestAwkwardNamesPassVet(t *testing.T) {
	dir := t.TempDir()
	root, _ := filepath.Abs("../../..")
	files, err := compile(t, Options{}, awkwardSources(t)...)
	if err := errors.Join(err, Write(dir, append(files,
		File{"go.mod", []byte("module " + testImportPath + "\ngo 1.26.0\n")},
		File{"go.work", fmt.Appendf(nil, "go 1.26.0\nuse .\nuse %q\n", root)},
	))); err != nil {
		t.Fatal(err)
	}
	vet := exec.CommandContext(t.Context(), "go", "vet", "-mod=readonly", "./...") // A workspace allows no other.
	vet.Dir, vet.Env = dir, append(os.Environ(), "GOWORK="+filepath.Join(dir, "go.work"))
	if output, err := vet.CombinedOutput(); err != nil || len(output) > 0 {
		t.Errorf("go vet: %v\n%s", err, output)
	}
}

func TestOrderOfFilesDoesNotMatter(t *testing.T) {
	sources := awkwardSources(t)
	first, err := compile(t, Options{}, sources...)
	slices.Reverse(sources)
	second, err2 := compile(t, Options{}, sources...)
	if err := errors.Join(err, err2, checkOutput(first)); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(first, second); diff != "" {
		t.Error(diff)
	}
}

func TestLayout(t *testing.T) {
	files, err := compile(t, Options{TrimPrefix: "com.acme", Package: "main"},
		"package com.acme; parcelable Top_linux {}", "package com.acme.vendor; parcelable Below_test {}",
		"package com.acmeplus.func; parcelable Beside {} parcelable Opaque;")
	var got []string
	for _, file := range files {
		syntax, _ := parser.ParseFile(token.NewFileSet(), "", file.Content, parser.PackageClauseOnly)
		got = append(got, file.Path+" "+syntax.Name.Name)
	}
	want := []string{"toplinux.aidl.go main", "vendor_/belowtest.aidl.go vendor_", "com/acmeplus/func_/beside.aidl.go func_"}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string]string{
		"getUserId": "GetUserID", "MAX_USER_ID": "MaxUserID", "snake_case": "SnakeCase", "isHDR": "IsHDR",
		"identity": "Identity", "V1_10": "V1_10", "RGBA_8888": "Rgba8888", "_3d": "X3d", "_": "X",
	} {
		if got := memberName(name); got != want {
			t.Errorf("%s became %s, want %s", name, got, want)
		}
	}
}

func TestClashesGetSuffixes(t *testing.T) {
	s := newScope("a_2")
	got := []string{s.claim("a"), s.claim("a"), s.claim("a"), s.claim("a_"), s.claim("func"), s.claim("func")}
	if diff := cmp.Diff([]string{"a", "a_", "a_3", "a__", "func_", "func_2"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestDocComments(t *testing.T) {
	got := docLines("Uses {@link a.B#c} and {@code d}.<p>\n@hide\n@param x is\n    wrapped\n@deprecated no\x1b\u202e\ufeffmore")
	want := []string{"Uses a.B#c and d.", "", "Parameter x is", "wrapped", "", "Deprecated: no   more"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestWhatGoCannotExpress(t *testing.T) {
	options := Options{Strict: true, Types: map[string]GoType{"a.P": {Name: "P"}, "a.Near": {Name: "Near"}}}
	_, err := compile(t, options, "package a; parcelable O; parcelable Near;\nparcelable P {\nO o;\nList l;\nNope n;\nNear near; b.Q q; }",
		"package b; parcelable Q { @nullable a.P p; }")
	for _, want := range []string{
		"0.aidl:2:12: a.P has a body", "0.aidl:3:1: a.O has no body: name its Go type with --type a.O=",
		"0.aidl:4:1: List has a format that only Java knows", "0.aidl:5:1: unknown type Nope", "0.aidl:6:1: package a is part of an import cycle",
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("no %q in:\n%v", want, err)
		}
	}
}

func TestWriteIsAllOrNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	generated := func(path, version string) File { return File{path, []byte(generatedMark + version)} }
	if err := errors.Join(Write("out", []File{generated("a.go", "1")}), os.WriteFile("out/mine.go", []byte("mine"), 0o600)); err != nil {
		t.Fatal(err)
	}
	err := Write("out", []File{generated("a.go", "2"), generated("new/dir/b.go", "2"), generated("mine.go", "2")})
	if !strings.Contains(fmt.Sprint(err), "mine.go is in the way") {
		t.Errorf("got %v", err)
	}
	left, _ := filepath.Glob("out/*")
	if content, _ := os.ReadFile("out/a.go"); !bytes.HasSuffix(content, []byte("1")) || !slices.Equal(left, []string{"out/a.go", "out/mine.go"}) {
		t.Errorf("left %v, with %q in a.go", left, content)
	}
}

// FuzzCompile requires that any file is either refused with its errors placed,
// or turned into Go that compiles.
func FuzzCompile(f *testing.F) {
	for _, source := range awkwardSources(f) {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		files, err := compile(t, Options{}, source)
		if _, refused := errors.AsType[aidl.Errors](err); refused {
			return
		}
		if err := errors.Join(err, checkOutput(files)); err != nil {
			t.Fatal(err)
		}
	})
}

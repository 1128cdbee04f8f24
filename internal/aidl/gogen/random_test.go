package gogen

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// author writes valid AIDL that uses every type in every place, with names
// that clash as much as they can.
type author struct {
	*rand.Rand
	decls map[string][]string // full names, by keyword
}

var (
	hostilePackages = strings.Fields("a.context b.context a.fmt data.v a.len func.type a.A a.a stub server.options a.sdk")
	hostileTypes    = strings.Fields("Foo foo FooServer FooStub NewFoo AsFoo FooTag FooA Foo_ T _ error libbinder FooDescriptor")
	hostileMembers  = strings.Fields(`a A a_ _ ctx data reply result err p s v u i b stub server options code len new nil string
		func type context os fooProxy codeFooA asBinder fooServer tag equal writeToParcel readByte object binder onTransact sdk`)
)

func (a author) pick(choices ...string) string { return choices[a.IntN(len(choices))] }

// some returns a few different choices.
func (a author) some(choices []string, most int) (picked []string) {
	for _, i := range a.Perm(len(choices))[:1+a.IntN(most)] {
		picked = append(picked, choices[i])
	}
	return picked
}

// anyType returns a type, and whether it can be an out argument. A parcelable
// is held by value only if byValue is set, so that none holds itself.
func (a author) anyType(byValue bool) (text string, out bool) {
	primitive := a.pick("boolean", "byte", "char", "int", "long", "float", "double", "FileDescriptor", a.pick(a.decls["enum"]...))
	reference := a.pick("String", "IBinder", "ParcelFileDescriptor", a.pick(a.decls["interface"]...),
		a.pick("CharSequence", "List", "android.Missing"))
	structured := a.pick(a.pick(a.decls["parcelable"]...), a.pick(a.decls["union"]...),
		"base.Box"+a.pick("<byte>", "<String>", "<base.E>", "<Bundle>", "<ComponentName>", "<Intent>", ""),
		a.pick("Bundle", "PersistableBundle", "ComponentName", "Intent"))
	element, nullable := a.pick(primitive, reference, structured), a.pick("", "@nullable ")
	if !byValue && element == structured {
		nullable = "@nullable "
	}
	switch a.IntN(6) {
	case 0:
		return primitive, false
	case 1:
		return nullable + reference, false
	case 2:
		return nullable + element + a.pick("[]", "[2]", "[1][3]"), true
	case 3:
		inner, _ := a.anyType(true)
		return nullable + a.pick("List<", "Map<String, ") + inner + ">", true
	case 4:
		return nullable + element + "[]", true
	}
	if !byValue {
		nullable = "@nullable "
	}
	return nullable + structured, true
}

func (a author) member(keyword, name string) string {
	switch keyword {
	case "enum":
		return name + ","
	case "interface":
		var args []string
		for _, arg := range a.some(hostileMembers, 4) {
			t, out := a.anyType(true)
			direction := "in"
			if out {
				direction = a.pick("in", "out", "inout")
			}
			args = append(args, direction+" "+t+" "+arg)
		}
		result, _ := a.anyType(true)
		return fmt.Sprintf("%s %s(%s);", a.pick(result, "void"), name, strings.Join(args, ", "))
	}
	t, _ := a.anyType(false)
	return a.pick(t+" "+name+";", t+" "+name+";", "int "+name+" = 1; const int "+name+" = 2;")
}

func (a author) write() []string {
	sources := []string{"package base; enum E { A } interface I {} parcelable P { int x = 1; } union U { P p; } parcelable Box<T> { T[2] t; }"}
	type decl struct{ pkg, keyword, name string }
	var decls []decl
	for _, pkg := range a.some(hostilePackages, 4) {
		for _, name := range a.some(hostileTypes, 5) {
			d := decl{pkg, a.pick("enum", "interface", "parcelable", "union"), name}
			decls, a.decls[d.keyword] = append(decls, d), append(a.decls[d.keyword], pkg+"."+name)
		}
	}
	for _, d := range decls {
		var members []string
		for _, name := range a.some(hostileMembers, 4) {
			members = append(members, a.member(d.keyword, name))
		}
		sources = append(sources, fmt.Sprintf("package %s; %s %s {\n%s\n}", d.pkg, d.keyword, d.name, strings.Join(members, "\n")))
	}
	return sources
}

// FuzzPrograms requires that valid AIDL becomes Go that compiles.
func FuzzPrograms(f *testing.F) {
	for seed := range uint64(10) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		sources := author{rand.New(rand.NewPCG(seed, 0)), map[string][]string{
			"enum": {"base.E"}, "interface": {"base.I"}, "parcelable": {"base.P"}, "union": {"base.U"},
		}}.write()
		files, err := compile(t, Options{}, sources...)
		if err := errors.Join(err, checkOutput(files)); err != nil {
			t.Fatalf("%v\n%s", err, strings.Join(sources, "\n"))
		}
	})
}

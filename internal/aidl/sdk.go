package aidl

import (
	_ "embed"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// SDKType is one of the SDK's types whose format is known, although AIDL does
// not give it.
type SDKType int

// The SDK's types.
const (
	NotSDK SDKType = iota
	Bundle
	PersistableBundle
	ComponentName
	CharSequence
)

var sdkTypes = map[string]SDKType{
	"android.os.Bundle":             Bundle,
	"android.os.PersistableBundle":  PersistableBundle,
	"android.content.ComponentName": ComponentName,
}

// SDK returns which of the SDK's types t is.
func (t *Type) SDK() SDKType {
	switch {
	case t.Kind == Unstructured:
		return sdkTypes[t.Decl.FullName()]
	case t.Kind == JavaOnly && builtins[t.name] == JavaOnly:
		return CharSequence
	}
	return NotSDK
}

// listing holds types that are known by name alone, and need no import.
type listing struct {
	kinds     map[string]Kind     // by full name
	fullNames map[string][]string // by the name without its package
}

func newListing() listing { return listing{map[string]Kind{}, map[string][]string{}} }

func (l listing) add(fullName string, kind Kind) {
	if l.kinds[fullName] != Invalid {
		return
	}
	l.kinds[fullName] = kind
	parts := strings.Split(fullName, ".")
	class := slices.IndexFunc(parts, func(part string) bool { return unicode.IsUpper(rune(part[0])) })
	if class < 0 {
		class = len(parts) - 1
	}
	name := strings.Join(parts[class:], ".")
	l.fullNames[name] = append(l.fullNames[name], fullName)
}

// sdkNames holds each package of Android 14's SDK, followed by its parcelables.
//
//go:embed sdk.txt
var sdkNames string

var sdk = sync.OnceValue(func() listing {
	l, pkg := newListing(), ""
	for word := range strings.FieldsSeq(sdkNames) {
		if unicode.IsLower(rune(word[0])) {
			pkg = word
		} else {
			l.add(qualify(pkg, word), Unstructured)
		}
	}
	return l
})

// listedKinds says what is left of a type in a preprocessed file, which keeps
// neither fields nor methods.
var listedKinds = map[Kind]Kind{
	Interface: Binder, Binder: Binder, Parcelable: Unstructured, Union: Unstructured, Unstructured: Unstructured, Enum: Missing,
}

func (c *checker) loadPreprocessed(path string) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		c.fileError(path, err)
		return
	}
	file, errs := parsePreprocessed(path, text)
	c.errors = append(c.errors, errs...)
	for _, d := range file.Decls {
		d.Walk(func(d *Decl) { c.listed.add(d.FullName(), listedKinds[d.Kind]) })
	}
}

package aidl

import (
	"slices"
	"strings"
)

// Annotation is an @Name, with its parameters.
type Annotation struct {
	Name string
	Pos  Pos

	params []annotationParam
}

type annotationParam struct {
	name  string
	value *expr
}

// Strings returns the string literals among the annotation's parameters.
func (a *Annotation) Strings() []string {
	var texts []string
	for _, param := range a.params {
		for _, e := range append([]*expr{param.value}, param.value.operands...) {
			if e.value.Kind == String {
				texts = append(texts, e.value.Text)
			}
		}
	}
	return texts
}

func findAnnotation(annotations []*Annotation, name string) *Annotation {
	if i := slices.IndexFunc(annotations, func(a *Annotation) bool { return a.Name == name }); i >= 0 {
		return annotations[i]
	}
	return nil
}

// annotationTargets holds the annotations that change what is sent, and the
// declarations that each may stand on. Invalid stands for a member or a type.
var annotationTargets = map[string][]Kind{
	"nullable":       {Invalid},
	"Backing":        {Enum},
	"Descriptor":     {Interface},
	"SensitiveData":  {Interface},
	"FixedSize":      {Parcelable, Union},
	"VintfStability": {Interface, Parcelable, Union, Enum, Unstructured, Binder},
}

// otherAnnotations concern other languages or Android's build.
var otherAnnotations = []string{
	"utf8InCpp", "UnsupportedAppUsage", "Hide", "SuppressWarnings", "PropagateAllowBlocking", "VersionSupport",
	"EnforcePermission", "PermissionManuallyEnforced", "RequiresNoPermission",
	"JavaOnlyStableParcelable", "NdkOnlyStableParcelable", "RustOnlyStableParcelable", "RustDerive",
	"JavaPassthrough", "JavaDerive", "JavaDefault", "JavaDelegator", "JavaOnlyImmutable", "JavaSuppressLint",
}

// checkAnnotations refuses unknown ones, since a misspelt @nullable would
// otherwise show only when the first null arrives.
func (c *checker) checkAnnotations(annotations []*Annotation, target Kind) {
	seen := map[string]bool{}
	for _, a := range annotations {
		targets, matters := annotationTargets[a.Name]
		switch {
		case !matters && !slices.Contains(otherAnnotations, a.Name):
			c.errorf(a.Pos, "unknown annotation %s%s", quoteBriefly("@"+a.Name), annotationHint(a.Name))
		case matters && !slices.Contains(targets, target):
			c.errorf(a.Pos, "@%s does not apply here", a.Name)
		case matters && seen[a.Name]:
			c.errorf(a.Pos, "@%s is repeated", a.Name)
		}
		seen[a.Name] = true
	}
}

func annotationHint(name string) string {
	for known := range annotationTargets {
		if strings.EqualFold(known, name) {
			return ": did you mean @" + known + "?"
		}
	}
	return ""
}

// stringParam returns the value of an annotation's only parameter.
func (c *checker) stringParam(scope *Decl, a *Annotation, name string) (string, bool) {
	if len(a.params) != 1 || a.params[0].name != name {
		c.errorf(a.Pos, `@%s needs one parameter, %s="..."`, a.Name, name)
		return "", false
	}
	e := a.params[0].value
	value := c.convert(e.pos, c.eval(scope, e), &Type{Kind: String})
	return value.Text, value.Kind == String
}

// backing returns the kind of integer that an enum is sent as.
func (c *checker) backing(d *Decl) Kind {
	if d.Backing != Invalid {
		return d.Backing
	}
	d.Backing = Byte
	a := d.Annotation("Backing")
	if a == nil {
		return Byte
	}
	d.Backing = Long // so that a mistake here does not make the values overflow
	if name, ok := c.stringParam(d, a, "type"); ok {
		if kind := builtins[name]; kind == Byte || kind == Int || kind == Long {
			d.Backing = kind
		} else {
			c.errorf(a.Pos, "an enum is backed by byte, int or long, not %s", quoteBriefly(name))
		}
	}
	return d.Backing
}

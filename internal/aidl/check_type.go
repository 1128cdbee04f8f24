package aidl

import "slices"

// checkType resolves t, as written in scope. After an error, which it
// reports, the type's kind is Invalid.
func (c *checker) checkType(scope *Decl, t *Type) {
	c.checkAnnotations(t.annotations, Invalid)
	if t.Kind == Array || t.Kind == FixedArray {
		c.checkArray(scope, t)
	} else {
		c.checkNamedType(scope, t)
	}
	a := findAnnotation(t.annotations, "nullable")
	switch {
	case a == nil || t.Kind == Invalid:
	case !t.Kind.canBeNull():
		c.errorf(a.Pos, "%s cannot be @nullable", t)
	default:
		t.allowNull()
	}
}

func (t *Type) allowNull() {
	t.Nullable = true
	if t.Elem != nil {
		elem := t.Elem.innermost()
		elem.Nullable = elem.Kind.canBeNull()
	}
}

// implyNullable follows [Options.Nullable].
func (c *checker) implyNullable(t *Type) {
	if c.options.Nullable && t.Kind != Invalid && t.Kind.canBeNull() {
		t.allowNull()
	}
}

func (c *checker) rejectType(t *Type, format string, args ...any) {
	c.errorf(t.Pos, format, args...)
	t.Kind = Invalid
}

func (c *checker) checkArray(scope *Decl, t *Type) {
	if t.Kind == FixedArray {
		switch n := c.convert(t.length.pos, c.eval(scope, t.length), &Type{Kind: Int}); {
		case n.Kind == Invalid:
			t.Kind = Invalid
		case n.Int <= 0:
			c.rejectType(t, "the size of an array must be positive, not %d", n.Int)
		default:
			t.Len = int(n.Int)
		}
	}
	c.checkType(scope, t.Elem)
	c.checkElem(t)
	if t.Kind != Invalid && (t.Elem.Kind == Array || t.Kind == Array && t.Elem.Kind == FixedArray) {
		c.rejectType(t, "an array of several dimensions needs a size for each")
	}
}

func (c *checker) checkElem(t *Type) {
	switch t.Elem.Kind {
	case Invalid:
		t.Kind = Invalid
	case Void, Holder:
		c.rejectType(t, "%s cannot be an element", t.Elem)
	}
}

func (c *checker) checkNamedType(scope *Decl, t *Type) {
	for _, arg := range t.Args {
		c.checkType(scope, arg)
	}
	t.Kind = builtins[t.name]
	if i := slices.Index(scope.TypeParams, t.name); i >= 0 {
		t.Kind, t.Index = Param, i
	} else if t.Kind == Invalid {
		t.Decl = c.findDecl(scope, t.name, t.Pos)
		if t.Decl == nil {
			return
		}
		t.Kind = t.Decl.Kind
	}
	switch {
	case t.Kind == List || t.Kind == Map:
		c.checkCollection(t)
	case t.Kind == Binder && len(t.Args) == 0:
		t.Decl = nil
	case t.Decl != nil && t.Decl.anyArgs:
	case t.Decl != nil && len(t.Args) == 0:
		t.raw = true
		for range t.Decl.TypeParams {
			t.Args = append(t.Args, &Type{Kind: JavaOnly, Pos: t.Pos, name: "?"})
		}
	case t.Decl != nil && len(t.Args) != len(t.Decl.TypeParams):
		c.rejectType(t, "%s takes %d type arguments, not %d", t.name, len(t.Decl.TypeParams), len(t.Args))
	case t.Decl == nil && len(t.Args) > 0:
		c.rejectType(t, "%s takes no type arguments", t.name)
	}
}

func (c *checker) checkCollection(t *Type) {
	switch args := t.Args; {
	case len(args) == 0:
		t.Kind = JavaOnly
	case t.Kind == List && len(args) != 1:
		c.rejectType(t, "List takes one type argument, not %d", len(args))
	case t.Kind == Map && (len(args) != 2 || args[0].Kind != String || args[0].Nullable):
		c.rejectType(t, "a Map must be Map<String, V>")
	default:
		t.Elem, t.Args = args[len(args)-1], nil
		c.checkElem(t)
	}
}

func hasParamField(d *Decl) (found bool) {
	for _, f := range d.Fields {
		f.Type.Walk(func(t *Type) { found = found || t.Kind == Param })
	}
	return found
}

// checkTypeArgs keeps to arguments whose encoding follows from their Go type,
// unless the generic type never sends one. It also rules out types that expand
// without end, such as a Box<T> that holds a Box<Box<T>>.
func (c *checker) checkTypeArgs(d *Decl) {
	checkArg := func(generic *Decl, arg *Type) {
		plain := arg.Kind.Primitive() || slices.Contains([]Kind{Invalid, String, Enum, Parcelable, Union, Unstructured, Param, Missing}, arg.Kind) ||
			arg.Kind == JavaOnly && arg.SDK() == NotSDK
		if arg.Kind == Void || c.usesParams[generic] && (!plain || arg.Nullable) {
			c.errorf(arg.Pos, "a type argument of %s must be a primitive, String, enum, parcelable or union, and not @nullable", generic.Name)
		}
		arg.Walk(func(part *Type) {
			if part != arg && part.Kind == Param {
				c.errorf(part.Pos, "type parameter %s cannot be part of a larger type argument", part)
			}
		})
	}
	for _, t := range d.Types() {
		t.Walk(func(t *Type) {
			for _, arg := range t.Args {
				if t.Kind != Invalid {
					checkArg(t.Decl, arg)
				}
			}
		})
	}
}

func (c *checker) checkFixedSize(d *Decl) {
	if d.Annotation("FixedSize") == nil {
		return
	}
	for _, f := range d.Fields {
		t := f.Type
		for t.Kind == FixedArray {
			t = t.Elem
		}
		fixed := t.Kind.Primitive() || t.Kind == Enum || t.Kind == Invalid || t.Decl != nil && t.Decl.Annotation("FixedSize") != nil
		if !fixed || f.Type.Nullable {
			c.errorf(f.Pos, "%s is @FixedSize, but its field %s is not", d.Name, f.Name)
		}
	}
}

// measuring marks a declaration whose size is being worked out.
const measuring = -1

// declSize estimates the bytes that a value of d takes, not counting what it
// points to. It reports a type that holds itself or is absurdly large.
func (c *checker) declSize(d *Decl, use Pos, depth int) int {
	switch size, known := c.sizes[d]; {
	case size == measuring:
		c.errorf(use, "%s holds itself: make a field on the way @nullable", d.Name)
		return 1
	case known:
		return size
	case depth > maxEvalDepth:
		c.errorf(use, "types hold one another more than %d deep", maxEvalDepth)
		return 1
	}
	c.sizes[d] = measuring
	size := 1
	for _, f := range d.Fields {
		size += c.typeSize(f.Type, depth+1)
	}
	if size > maxValueSize {
		c.errorf(d.Pos, "%s takes more than %d bytes, which no transaction can carry", d.Name, maxValueSize)
		size = 1
	}
	c.sizes[d] = size
	return size
}

func (c *checker) typeSize(t *Type, depth int) int {
	switch {
	case t.Nullable:
	case t.Kind == Byte:
		return 1
	case t.Kind == FixedArray:
		return c.arraySize(t, depth)
	case t.Kind == Parcelable || t.Kind == Union:
		size := c.declSize(t.Decl, t.Pos, depth)
		for _, arg := range t.Args {
			if c.usesParams[t.Decl] {
				size += c.typeSize(arg, depth)
			}
		}
		return size
	}
	return 4
}

func (c *checker) arraySize(t *Type, depth int) int {
	size := t.Len * c.typeSize(t.Elem, depth)
	if size > maxValueSize {
		c.errorf(t.Pos, "%s takes more than %d bytes, which no transaction can carry", t, maxValueSize)
		return 1
	}
	return size
}

func (c *checker) checkArraySize(t *Type) {
	if t.Kind == FixedArray {
		c.arraySize(t, 0)
	}
}

package aidl

import (
	"math"
	"strconv"
)

// progress tells a finished piece of work from one that has come back to itself.
type progress int

const (
	notStarted progress = iota
	started
	finished
)

// eval returns the value of e, as written in scope. After an error, which it
// reports, the value's kind is Invalid.
func (c *checker) eval(scope *Decl, e *expr) Value {
	if c.evalDepth == maxEvalDepth {
		c.errorf(e.pos, "the value depends on a chain of more than %d operators and constants", maxEvalDepth)
		return Value{}
	}
	c.evalDepth++
	defer func() { c.evalDepth-- }()

	switch e.op {
	case opLiteral:
		return e.value
	case opName:
		return c.charge(e.pos, c.evalName(scope, e))
	}
	operands := make([]Value, len(e.operands))
	valid := true
	for i, operand := range e.operands {
		operands[i] = c.eval(scope, operand)
		valid = valid && operands[i].Kind != Invalid
	}
	if !valid {
		return Value{}
	}
	if e.op == opArray {
		return Value{Kind: Array, Elems: operands}
	}
	value, err := operate(e.op, operands)
	if err != nil {
		c.errorf(e.pos, "%v", err)
	}
	value.Hex = e.op == "<<" || operands[0].Hex || operands[len(operands)-1].Hex
	return c.charge(e.pos, value)
}

// charge stops constants that double one another from using up the memory.
func (c *checker) charge(pos Pos, v Value) Value {
	if v.Kind != String {
		return v
	}
	before := c.stringBytes
	c.stringBytes += len(v.Text)
	if c.stringBytes <= maxStringBytes {
		return v
	}
	if before <= maxStringBytes {
		c.errorf(pos, "string constants add up to more than %d bytes", maxStringBytes)
	}
	return Value{}
}

func (c *checker) evalName(scope *Decl, e *expr) Value {
	constant := c.findConst(scope, e)
	if constant == nil {
		return Value{}
	}
	if constant.state == started {
		c.errorf(e.pos, "the value of %s depends on itself", constant.Name)
		return Value{}
	}
	c.evalConst(constant)
	value := constant.raw
	if constant.Owner.Kind == Enum {
		value.Enumerator = constant
	}
	return value
}

func (c *checker) findConst(scope *Decl, e *expr) *Const {
	typeName, name := splitLast(e.name)
	if typeName == "" {
		for d := scope; d != nil; d = d.Parent {
			if constant := d.consts[name]; constant != nil {
				return constant
			}
		}
	} else {
		scope = c.findDecl(scope, typeName, e.pos)
	}
	if scope == nil {
		return nil
	}
	constant := scope.consts[name]
	switch {
	case scope.Kind == Missing:
		c.reportMissing(e.pos, scope.FullName())
	case constant == nil && !scope.File.broken:
		c.errorf(e.pos, "%s has no constant %s", scope.Name, name)
	}
	return constant
}

func (c *checker) evalConst(constant *Const) {
	if constant.state != notStarted {
		return
	}
	constant.state = started
	defer func() { constant.state = finished }()

	pos, t := constant.Pos, constant.Type
	if constant.Owner.Kind == Enum {
		t = &Type{Kind: c.backing(constant.Owner)}
		constant.Type = &Type{Kind: Enum, Decl: constant.Owner, name: constant.Owner.Name}
	} else if !c.checkConstType(constant) {
		return
	}
	var raw Value
	if constant.expr != nil {
		raw, pos = c.eval(constant.Owner, constant.expr), constant.expr.pos
	} else {
		raw = c.eval(constant.Owner, implicitValue(constant))
	}
	constant.Value = c.convert(pos, raw, t)
	if constant.Value.Kind != Invalid {
		constant.raw = raw
	}
}

// implicitValue returns the expression that an enumerator without one stands for.
func implicitValue(constant *Const) *expr {
	offset := &expr{pos: constant.Pos, op: opLiteral, value: Value{Kind: Int, Int: constant.offset}}
	if constant.base == nil {
		return offset
	}
	base := &expr{pos: constant.Pos, op: opName, name: constant.base.Name}
	return &expr{pos: constant.Pos, op: "+", operands: []*expr{base, offset}}
}

func (c *checker) checkConstType(constant *Const) bool {
	t := constant.Type
	c.checkType(constant.Owner, t)
	if t.Kind != Invalid && (!t.Kind.Primitive() && t.Kind != String && t.Kind != Enum || t.Nullable) {
		c.errorf(t.Pos, "a constant must be a primitive, an enum or a String that is not @nullable")
		return false
	}
	return true
}

// convert returns v as a value of type t.
func (c *checker) convert(pos Pos, v Value, t *Type) Value {
	switch {
	case v.Kind == Invalid || t.Kind == Invalid:
	case t.Kind == Enum:
		if v.Enumerator != nil && v.Enumerator.Owner == t.Decl {
			return Value{Kind: c.backing(t.Decl), Int: v.Int, Enumerator: v.Enumerator}
		}
		c.errorf(pos, "the value must name an enumerator of %s", t)
	case v.Kind == Array && (t.Kind == Array || t.Kind == FixedArray || t.Kind == List):
		return c.convertArray(pos, v, t)
	case v.Kind.integral() && t.Kind == Bool:
		return boolValue(v.Int != 0)
	case v.Kind.integral() && t.Kind.integral():
		if truncate(v.Int, t.Kind) == v.Int {
			return Value{Kind: t.Kind, Int: v.Int, Hex: v.Hex}
		}
		c.errorf(pos, "%d does not fit in %s%s", v.Int, t, bitPatternHint(v.Int, t.Kind))
	case (v.Kind.integral() || v.Kind.floating()) && t.Kind.floating():
		return c.convertFloat(pos, asFloat(v), t.Kind)
	case v.Kind == t.Kind:
		return v
	default:
		c.errorf(pos, "cannot use a value of type %s as %s", v.Kind, t)
	}
	return Value{}
}

func bitPatternHint(n int64, kind Kind) string {
	if bits := bitsOf(kind); n > 0 && n>>bits == 0 {
		return ": for the bit pattern, write " + strconv.FormatInt(n, 10) + "u" + strconv.Itoa(bits)
	}
	return ""
}

func (c *checker) convertFloat(pos Pos, f float64, kind Kind) Value {
	rounded := f
	if kind == Float {
		rounded = float64(float32(f))
	}
	if math.IsInf(rounded, 0) {
		c.errorf(pos, "%g does not fit in %s", f, kind)
		return Value{}
	}
	return Value{Kind: kind, Float: rounded}
}

func (c *checker) convertArray(pos Pos, v Value, t *Type) Value {
	if t.Kind == FixedArray && len(v.Elems) != t.Len {
		c.errorf(pos, "%s needs %d values, not %d", t, t.Len, len(v.Elems))
		return Value{}
	}
	elems := make([]Value, len(v.Elems))
	for i, elem := range v.Elems {
		elems[i] = c.convert(pos, elem, t.Elem)
		if elems[i].Kind == Invalid {
			return Value{}
		}
	}
	return Value{Kind: Array, Elems: elems}
}

package aidl

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
)

var errDivisionByZero = errors.New("division by zero")

func boolValue(b bool) Value {
	if b {
		return Value{Kind: Bool, Int: 1}
	}
	return Value{Kind: Bool}
}

func asFloat(v Value) float64 {
	if v.Kind.floating() {
		return v.Float
	}
	return float64(v.Int)
}

func bitsOf(kind Kind) int {
	switch kind {
	case Byte:
		return 8
	case Int:
		return 32
	}
	return 64
}

// truncate keeps the bits of n that kind holds, and extends their sign.
func truncate(n int64, kind Kind) int64 {
	unused := 64 - bitsOf(kind)
	return n << unused >> unused
}

// operate applies an operator. As in C, integers narrower than int widen to
// int; unlike in C, overflow is an error.
func operate(op string, operands []Value) (Value, error) {
	if len(operands) == 1 {
		return unary(op, operands[0])
	}
	a, b := operands[0], operands[1]
	numeric := func(v Value) bool { return v.Kind.integral() || v.Kind.floating() }
	switch {
	case a.Kind == String && b.Kind == String && op == "+":
		return Value{Kind: String, Text: a.Text + b.Text}, nil
	case a.Kind.integral() && b.Kind.integral():
		if result, ok := comparison(op, cmp.Compare(a.Int, b.Int)); ok {
			return result, nil
		}
		return integerOperation(op, a.Int, b.Int, max(a.Kind, b.Kind, Int))
	case numeric(a) && numeric(b):
		if result, ok := comparison(op, cmp.Compare(asFloat(a), asFloat(b))); ok {
			return result, nil
		}
		return floatOperation(op, asFloat(a), asFloat(b), max(a.Kind, b.Kind))
	}
	return Value{}, fmt.Errorf("operator %s does not apply to %s and %s", op, a.Kind, b.Kind)
}

func unary(op string, v Value) (Value, error) {
	switch {
	case v.Kind.floating() && op == "+":
		return v, nil
	case v.Kind.floating() && op == "-":
		return Value{Kind: v.Kind, Float: -v.Float}, nil
	case v.Kind.integral() && op == "!":
		return boolValue(v.Int == 0), nil
	case v.Kind.integral() && op != "~":
		return integerOperation(op, 0, v.Int, max(v.Kind, Int))
	case v.Kind.integral() && v.Kind != Bool:
		return Value{Kind: v.Kind, Int: ^v.Int}, nil
	}
	return Value{}, fmt.Errorf("operator %s does not apply to %s", op, v.Kind)
}

func comparison(op string, order int) (Value, bool) {
	holds, ok := map[string]bool{
		"==": order == 0, "!=": order != 0, "<": order < 0, ">": order > 0, "<=": order <= 0, ">=": order >= 0,
	}[op]
	return boolValue(holds), ok
}

var integerOperators = map[string]func(result, a, b *big.Int) *big.Int{
	"+": (*big.Int).Add, "-": (*big.Int).Sub, "*": (*big.Int).Mul, "/": (*big.Int).Quo, "%": (*big.Int).Rem,
	"&": (*big.Int).And, "|": (*big.Int).Or, "^": (*big.Int).Xor,
}

func integerOperation(op string, a, b int64, kind Kind) (Value, error) {
	switch {
	case op == "&&":
		return boolValue(a != 0 && b != 0), nil
	case op == "||":
		return boolValue(a != 0 || b != 0), nil
	case op == "<<" || op == ">>":
		return shift(op == "<<", a, b, kind)
	case (op == "/" || op == "%") && b == 0:
		return Value{}, errDivisionByZero
	}
	exact := integerOperators[op](new(big.Int), big.NewInt(a), big.NewInt(b))
	if n := exact.Int64(); exact.IsInt64() && truncate(n, kind) == n {
		return Value{Kind: kind, Int: n}, nil
	}
	return Value{}, overflow(kind)
}

// shift may move a bit into the sign, but none past it. A negative count
// shifts the other way.
func shift(left bool, n, count int64, kind Kind) (Value, error) {
	if count < 0 {
		left, count = !left, -count
	}
	switch bits := int64(bitsOf(kind)); {
	case n < 0:
		return Value{}, errors.New("cannot shift a negative number")
	case count < 0 || count >= bits || left && n>>(bits-count) != 0:
		return Value{}, overflow(kind)
	case left:
		return Value{Kind: kind, Int: truncate(n<<count, kind)}, nil
	}
	return Value{Kind: kind, Int: n >> count}, nil
}

func overflow(kind Kind) error {
	if kind == Int {
		return errors.New("the result overflows int: for a long, give an operand the suffix L")
	}
	return fmt.Errorf("the result overflows %s", kind)
}

func floatOperation(op string, a, b float64, kind Kind) (Value, error) {
	result, ok := map[string]float64{"+": a + b, "-": a - b, "*": a * b, "/": a / b}[op]
	switch {
	case !ok:
		return Value{}, fmt.Errorf("operator %s does not apply to %s", op, kind)
	case op == "/" && b == 0:
		return Value{}, errDivisionByZero
	case math.IsInf(result, 0):
		return Value{}, overflow(kind)
	}
	return Value{Kind: kind, Float: result}, nil
}

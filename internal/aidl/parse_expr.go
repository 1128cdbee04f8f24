package aidl

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// expr is a constant expression.
type expr struct {
	pos      Pos
	op       string // an operator, or one of the constants below
	operands []*expr
	name     string
	value    Value
}

const (
	opLiteral = "literal"
	opName    = "name"
	opArray   = "array"
)

var precedence = map[string]int{
	"||": 1, "&&": 2, "|": 3, "^": 4, "&": 5, "==": 6, "!=": 6, "<": 7, ">": 7, "<=": 7, ">=": 7,
	"<<": 8, ">>": 8, "+": 9, "-": 9, "*": 10, "/": 10, "%": 10,
}

func (p *parser) parseExpr() *expr { return p.parseBinary(1) }

func (p *parser) parseBinary(least int) *expr {
	left := p.parseOperand()
	for {
		if rest := p.lexer.rest(); p.at(">") && (strings.HasPrefix(rest, ">") || strings.HasPrefix(rest, "=")) {
			p.tok.text += p.lexer.take(1)
		}
		level := precedence[p.tok.text]
		if level < least {
			return left
		}
		op := p.advance()
		left = &expr{pos: op.pos, op: op.text, operands: []*expr{left, p.parseBinary(level + 1)}}
	}
}

func (p *parser) parseOperand() *expr {
	defer p.descend()()
	e := &expr{pos: p.tok.pos, op: opLiteral}
	switch {
	case p.at("+"), p.at("-"), p.at("!"), p.at("~"):
		e.op = p.advance().text
		e.operands = []*expr{p.parseOperand()}
	case p.accept("("):
		e = p.parseExpr()
		p.expect(")")
	case p.accept("{"):
		e.op = opArray
		p.list("}", func() { e.operands = append(e.operands, p.parseExpr()) })
	case p.at("true"), p.at("false"):
		e.value = boolValue(p.advance().text == "true")
	case p.tok.kind == tokenNumber, p.tok.kind == tokenString, p.tok.kind == tokenChar:
		var err error
		e.value, err = p.literal()
		if err != nil {
			p.report(e.pos, "%s: %v", p.tok, err)
		}
		p.advance()
	default:
		e.op, e.name = opName, p.dottedName("a value")
	}
	return e
}

func (p *parser) literal() (Value, error) {
	text := p.tok.text
	if p.tok.kind == tokenNumber {
		if !hasHexPrefix(text) && strings.ContainsAny(text, ".eEf") {
			return floatLiteral(text)
		}
		return intLiteral(text)
	}
	if p.guessed && len(text) != utf8.RuneCountInString(text) {
		return Value{}, errors.New("the file's encoding is unknown, so this text is ambiguous: save the file as UTF-8")
	}
	content, err := unquote(text)
	if err != nil {
		return Value{}, err
	}
	if p.tok.kind == tokenString {
		return Value{Kind: String, Text: content}, nil
	}
	if runes := []rune(content); len(runes) == 1 && runes[0] <= math.MaxUint16 {
		return Value{Kind: Char, Int: int64(runes[0])}, nil
	}
	return Value{}, errors.New("a char holds exactly one UTF-16 code unit")
}

func unquote(text string) (string, error) {
	var content strings.Builder
	for quote, rest := text[0], text[1:]; rest != string(quote); {
		switch {
		case rest == "":
			return "", errors.New("the closing quote is missing")
		case strings.HasPrefix(rest, `\'`), strings.HasPrefix(rest, `\"`):
			content.WriteByte(rest[1])
			rest = rest[2:]
		case strings.HasPrefix(rest, `\0`) && span(rest[2:], isDigit) == 0:
			content.WriteByte(0)
			rest = rest[2:]
		default:
			r, _, tail, err := strconv.UnquoteChar(rest, quote)
			if err != nil {
				return "", errors.New("unknown escape sequence")
			}
			content.WriteRune(r)
			rest = tail
		}
	}
	return content.String(), nil
}

func hasHexPrefix(text string) bool {
	return strings.HasPrefix(text, "0x") || strings.HasPrefix(text, "0X")
}

func floatLiteral(text string) (Value, error) {
	kind, bits := Double, 64
	digits, single := strings.CutSuffix(text, "f")
	if single {
		kind, bits = Float, 32
	}
	if _, err := strconv.ParseFloat(digits, bits); err != nil {
		return Value{}, numberError(err)
	}
	// A double that is given 0.1f holds 0.1, so round only once the type is known.
	f, _ := strconv.ParseFloat(digits, 64)
	return Value{Kind: kind, Float: f}, nil
}

// intLiteral types a literal as Android does. A decimal one has the smallest
// type that holds it. One in hexadecimal, or with a suffix u8, u32 or u64, is
// a bit pattern: 0xffffffff is the int -1.
func intLiteral(text string) (Value, error) {
	base, kind, pattern := 10, Invalid, false
	if hasHexPrefix(text) {
		base, text, pattern = 16, text[2:], true
	}
	for suffix, suffixKind := range map[string]Kind{"u8": Byte, "u32": Int, "u64": Long, "l": Long, "L": Long} {
		if digits, ok := strings.CutSuffix(text, suffix); ok {
			text, kind, pattern = digits, suffixKind, pattern || suffix[0] == 'u'
			break
		}
	}
	bits := bitsOf(kind)
	if !pattern {
		bits--
	}
	n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), base, bits)
	if err != nil {
		return Value{}, numberError(err)
	}
	switch {
	case kind != Invalid:
	case !pattern && n <= math.MaxInt8:
		kind = Byte
	case n <= math.MaxInt32, pattern && n <= math.MaxUint32:
		kind = Int
	default:
		kind = Long
	}
	return Value{Kind: kind, Int: truncate(int64(n), kind), Hex: base == 16}, nil
}

func numberError(err error) error {
	if errors.Is(err, strconv.ErrRange) {
		return errors.New("the number is too large")
	}
	return errors.New("not a number")
}

package aidl

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind int

const (
	tokenEOF tokenKind = iota
	tokenWord
	tokenNumber
	tokenString
	tokenChar
	tokenAnnotation
	tokenSymbol
)

type token struct {
	kind   tokenKind
	text   string // as written
	pos    Pos
	offset int
	doc    string // the comment that stands before the token
	aside  string // the comment that ends the previous token's line
}

func (t token) String() string {
	if t.kind == tokenEOF {
		return "the end of the file"
	}
	return quoteBriefly(t.text)
}

// quoteBriefly makes source text fit for a message.
func quoteBriefly(text string) string {
	if len(text) > 40 {
		return strconv.Quote(strings.ToValidUTF8(text[:40], "")) + "..."
	}
	return strconv.Quote(text)
}

type lexer struct {
	source string
	offset int
	pos    Pos
	report func(pos Pos, format string, args ...any)
}

func (l *lexer) rest() string { return l.source[l.offset:] }

// take consumes n bytes and returns them.
func (l *lexer) take(n int) string {
	text := l.rest()[:n]
	l.offset += n
	for _, r := range text {
		if r == '\n' {
			l.pos.Line, l.pos.Column = l.pos.Line+1, 0
		}
		l.pos.Column++
	}
	return text
}

// span returns the length of the longest prefix whose characters all match.
func span(text string, match func(rune) bool) int {
	return len(text) - len(strings.TrimLeftFunc(text, match))
}

func isDigit(r rune) bool    { return '0' <= r && r <= '9' }
func isLetter(r rune) bool   { return r == '_' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' }
func isWordChar(r rune) bool { return isLetter(r) || isDigit(r) }

// isSpace includes the byte order mark that joining two files leaves inside.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' }

func (l *lexer) next() token {
	for {
		var t token
		t.doc, t.aside = l.comments()
		t.pos, t.offset = l.pos, l.offset
		if l.rest() == "" {
			return t
		}
		kind, length := l.measure()
		t.kind, t.text = kind, l.take(length)
		if kind != tokenEOF {
			return t
		}
		l.report(t.pos, "unexpected character %s", quoteBriefly(t.text))
	}
}

// measure returns the kind and length of the next token. The kind is tokenEOF
// for characters that start none. ">" always stands alone, since it may close
// a list of types; the parser joins it to what follows.
func (l *lexer) measure() (tokenKind, int) {
	rest := l.rest()
	first, size := utf8.DecodeRuneInString(rest)
	second, _ := utf8.DecodeRuneInString(rest[size:])
	switch {
	case isLetter(first):
		return tokenWord, span(rest, isWordChar)
	case isDigit(first), first == '.' && isDigit(second):
		return tokenNumber, numberLength(rest)
	case first == '@' && isLetter(second):
		return tokenAnnotation, 1 + span(rest[1:], isWordChar)
	case first == '"':
		return tokenString, quotedLength(rest)
	case first == '\'':
		return tokenChar, quotedLength(rest)
	case first == second && strings.ContainsRune("<&|=", first), second == '=' && (first == '<' || first == '!'):
		return tokenSymbol, 2
	case strings.ContainsRune("(){}[]<>;,.=+-*/%&|^!~", first):
		return tokenSymbol, 1
	}
	return tokenEOF, max(size, span(rest, func(r rune) bool { return r >= utf8.RuneSelf }))
}

func numberLength(text string) int {
	hex := hasHexPrefix(text)
	for i, r := range text {
		exponentSign := (r == '+' || r == '-') && !hex && (text[i-1] == 'e' || text[i-1] == 'E')
		if !isWordChar(r) && r != '.' && !exponentSign {
			return i
		}
	}
	return len(text)
}

// quotedLength measures up to the closing quote, or else the end of the line.
func quotedLength(text string) int {
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == text[0]:
			return i + 1
		case text[i] == '\n':
			return i
		case text[i] == '\\' && !strings.HasPrefix(text[i+1:], "\n"):
			i++
		}
	}
	return len(text)
}

// comments skips to the next token. It returns the comment that documents
// that token, and the one that trails the token before.
func (l *lexer) comments() (doc, aside string) {
	var lines []string
	var javadoc bool
	previousLine, first := l.pos.Line, l.offset == 0
	for {
		blank := strings.Count(l.take(span(l.rest(), isSpace)), "\n") > 1
		if blank && !javadoc {
			lines = nil
		}
		line := l.pos.Line
		comment := l.comment()
		switch isJavadoc := strings.HasPrefix(comment, "/**") && !strings.HasPrefix(comment, "/**<"); {
		case comment == "":
			return strings.Trim(strings.Join(lines, "\n"), "\n"), aside
		case line == previousLine && !first && !isJavadoc:
			aside = commentText(comment)
		case isJavadoc:
			lines, javadoc = []string{commentText(comment)}, true
		case !javadoc:
			lines = append(lines, commentText(comment))
		}
	}
}

// comment consumes a comment, if one is next.
func (l *lexer) comment() string {
	rest := l.rest()
	switch {
	case strings.HasPrefix(rest, "//"):
		return l.take(span(rest, func(r rune) bool { return r != '\n' }))
	case strings.HasPrefix(rest, "/*"):
		if end := strings.Index(rest[2:], "*/"); end >= 0 {
			return l.take(end + 4)
		}
		l.report(l.pos, "comment is not closed")
		l.take(len(rest))
	}
	return ""
}

// commentText strips the markers from a comment, and keeps its indentation.
func commentText(comment string) string {
	if strings.HasPrefix(comment, "//") {
		return strings.TrimRightFunc(strings.TrimPrefix(strings.TrimLeft(comment, "/"), " "), isSpace)
	}
	lines := strings.Split(strings.TrimPrefix(strings.Trim(comment[2:len(comment)-2], "*"), "<"), "\n")
	for i, line := range lines {
		line = strings.TrimFunc(line, isSpace)
		lines[i] = strings.TrimPrefix(strings.TrimPrefix(line, "*"), " ")
	}
	return strings.Trim(strings.Join(lines, "\n"), "\n")
}

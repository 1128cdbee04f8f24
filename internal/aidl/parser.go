package aidl

import (
	"cmp"
	"crypto/sha256"
	"hash"
	"io"
	"slices"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// The parser unwinds with a panic of one of these types, after it has
// reported why. Both are recovered in this file.
type (
	abandonMember struct{}
	abandonFile   struct{}
)

type parser struct {
	lexer    lexer
	tok      token
	file     *File
	guessed  bool      // the encoding is a guess
	listing  bool      // the file is preprocessed, so every name is a full one
	tokens   hash.Hash // of the outermost declaration being read
	depth    int
	declared int
	errors   Errors
}

var keywords = []string{
	"package", "import", "interface", "parcelable", "union", "enum", "oneway", "const", "in", "out", "inout", "true", "false",
}

// parse returns as much of a file as it can make out, and its syntax errors.
func parse(path string, text textfile.Text) (*File, Errors) { return new(parser).run(path, text) }

// parsePreprocessed is like parse, for a list of types such as the SDK's framework.aidl.
func parsePreprocessed(path string, text textfile.Text) (*File, Errors) {
	return (&parser{listing: true}).run(path, text)
}

func (p *parser) run(path string, text textfile.Text) (*File, Errors) {
	p.file, p.guessed, p.tokens = &File{Path: path}, text.Guessed, sha256.New()
	p.lexer = lexer{source: text.Content, pos: Pos{path, 1, 1}, report: p.report}
	try[abandonFile](p.parseFile)
	p.file.broken = len(p.errors) > 0
	return p.file, p.errors
}

// try runs f, and reports whether it ended without a panic of type T.
func try[T abandonMember | abandonFile](f func()) (finished bool) {
	defer func() {
		if r := recover(); r != nil {
			if _, ours := r.(T); !ours {
				panic(r)
			}
		}
	}()
	f()
	return true
}

func (p *parser) report(pos Pos, format string, args ...any) {
	if n := len(p.errors); n > 0 && (p.errors[n-1].Pos == pos || p.lexer.rest() == "" && p.tok.kind == tokenEOF) {
		return // an echo of an earlier error
	}
	if len(p.errors) == maxSyntaxErrors {
		p.errors.Addf(pos, "too many errors: the rest of the file is ignored")
		panic(abandonFile{})
	}
	p.errors.Addf(pos, format, args...)
}

func (p *parser) unexpected(want string) {
	p.report(p.tok.pos, "expected %s, found %s", want, p.tok)
	panic(abandonMember{})
}

// descend enters one level of nesting, and returns the function that leaves it.
func (p *parser) descend() func() {
	p.limitNesting(p.depth + 1)
	p.depth++
	return func() { p.depth-- }
}

func (p *parser) limitNesting(depth int) {
	if depth > maxNesting {
		p.errors.Addf(p.tok.pos, "nested more than %d deep", maxNesting)
		panic(abandonFile{})
	}
}

// count takes note of one more name that the file declares.
func (p *parser) count() {
	p.declared++
	if p.declared > maxDeclared {
		p.errors.Addf(p.tok.pos, "the file declares more than %d names", maxDeclared)
		panic(abandonFile{})
	}
}

func (p *parser) advance() token {
	t := p.tok
	_, _ = io.WriteString(p.tokens, t.text+"\n") // A hash takes everything.
	p.tok = p.lexer.next()
	return t
}

func (p *parser) at(text string) bool { return p.tok.text == text }

func (p *parser) accept(text string) bool {
	if !p.at(text) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected(quoteBriefly(text))
	}
}

// list parses items separated by commas, up to and including end.
func (p *parser) list(end string, item func()) {
	for !p.accept(end) {
		item()
		if !p.at(end) && !p.accept(",") {
			p.unexpected(`"," or ` + quoteBriefly(end))
		}
	}
}

// member runs parse. After an error it skips to where the next member starts.
func (p *parser) member(parse func()) {
	start := p.tok.offset
	if try[abandonMember](parse) {
		return
	}
	for depth := 0; p.tok.kind != tokenEOF; {
		if depth == 0 && p.tok.offset > start && (p.at("}") || p.at("import") || p.at("const") || p.at("oneway")) {
			return
		}
		switch p.advance().text {
		case "{":
			depth++
		case "}":
			depth--
			if depth <= 0 {
				p.accept(";")
				return
			}
		case ";":
			if depth == 0 {
				return
			}
		}
	}
}

// endMember expects a semicolon. One that is missing at the end of a line
// does not cost the member on the next.
func (p *parser) endMember(node *Node) {
	if !p.at(";") && p.tok.pos.Line > node.Pos.Line {
		p.report(p.tok.pos, `expected ";", found %s`, p.tok)
		return
	}
	p.expect(";")
	node.Doc = cmp.Or(node.Doc, p.tok.aside)
}

func (p *parser) identifier(what string) string {
	if p.tok.kind != tokenWord || slices.Contains(keywords, p.tok.text) {
		p.unexpected(what)
	}
	if len(p.tok.text) > maxName {
		p.report(p.tok.pos, "name is longer than %d characters", maxName)
		panic(abandonMember{})
	}
	return p.advance().text
}

func (p *parser) dottedName(what string) string {
	pos, name := p.tok.pos, p.identifier(what)
	for p.accept(".") {
		name += "." + p.identifier("a name")
		if len(name) > maxDottedName {
			p.report(pos, "name is longer than %d characters", maxDottedName)
			panic(abandonMember{})
		}
	}
	return name
}

func (p *parser) parseFile() {
	p.advance()
	if p.at("package") {
		p.member(func() {
			pos := p.advance().pos
			p.file.Package = p.dottedName("a package name")
			p.endMember(&Node{Pos: pos})
		})
	}
	for p.tok.kind != tokenEOF {
		p.member(p.parseTopLevel)
	}
	if len(p.file.Decls) == 0 && len(p.errors) == 0 {
		p.report(p.tok.pos, "the file declares no type")
	}
}

func (p *parser) parseTopLevel() {
	switch {
	case p.accept(";"):
	case p.accept("import"):
		p.count()
		pos := p.tok.pos
		p.file.imports = append(p.file.imports, importDecl{pos, p.dottedName("the name of a type")})
		p.endMember(&Node{Pos: pos})
	default:
		p.tokens.Reset()
		node, oneway := p.parsePreamble()
		if !p.atDecl() {
			p.unexpected("interface, parcelable, union or enum")
		}
		p.parseDecl(nil, node, oneway)
		p.tokens.Sum(p.file.Decls[len(p.file.Decls)-1].tokens[:0])
	}
}

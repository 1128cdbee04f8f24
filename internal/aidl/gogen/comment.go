package gogen

import (
	"regexp"
	"strings"
	"unicode"
)

var (
	inlineTag  = regexp.MustCompile(`\{@(?:link|linkplain|code|literal)\s+#?([^{}]*)\}`)
	htmlTag    = regexp.MustCompile(`(?i)</?(?:p|br|ul|ol|li|code|b|i|em|tt|pre) ?/?>`)
	hideTag    = regexp.MustCompile(`\{@hide\}|(?m)^\s*@hide\b`)
	blockTag   = regexp.MustCompile(`^\s*@(param|returns?|throws|exception|see|deprecated)\b\s*`)
	constraint = regexp.MustCompile(`\+build\b`)
)

var blockTagText = map[string]string{
	"param": "Parameter ", "return": "Returns: ", "returns": "Returns: ", "throws": "Fails with ",
	"exception": "Fails with ", "see": "See ", "deprecated": "Deprecated: ",
}

// docLines turns the text of a Javadoc comment into the lines of a Go one.
// Whatever the text, each line is safe to put after "// ".
func docLines(doc string) []string {
	doc = strings.Map(func(r rune) rune {
		if r == '\n' || r == '\t' || unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, doc)
	doc = inlineTag.ReplaceAllString(doc, "$1")
	doc = hideTag.ReplaceAllString(doc, "")
	doc = htmlTag.ReplaceAllStringFunc(doc, func(tag string) string {
		if strings.EqualFold(tag, "<li>") {
			return "  - "
		}
		return ""
	})
	// gofmt would move "// +build" to the top of the file, and obey it.
	doc = constraint.ReplaceAllString(doc, "+ build")

	var lines []string
	inTag := false
	add := func(line string) {
		if line != "" || len(lines) > 0 && lines[len(lines)-1] != "" {
			lines = append(lines, line)
		}
	}
	for line := range strings.SplitSeq(doc, "\n") {
		line = strings.TrimRightFunc(line, unicode.IsSpace)
		if tag := blockTag.FindStringSubmatch(line); tag != nil {
			add("")
			line, inTag = blockTagText[tag[1]]+line[len(tag[0]):], true
		}
		inTag = inTag && line != ""
		if inTag {
			line = strings.TrimSpace(line) // to Go, an indented line is code
		}
		add(line)
	}
	if n := len(lines); n > 0 && lines[n-1] == "" {
		return lines[:n-1]
	}
	return lines
}

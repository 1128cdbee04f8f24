package render

import (
	"bufio"
	"compress/gzip"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// scripts are joined in this order.
var scripts = []string{"model.js", "format.js", "sequence.js", "detail.js", "latency.js", "graph.js", "app.js"}

// page is the .html form. Its events are the .jsonl form, compressed and in
// base64, so that no byte of a client's is ever parsed as HTML.
type page struct {
	lines
	file       io.Writer
	zip, coder io.Closer
	tail       string
}

func pageFile(name string) string {
	content, err := pageFiles.ReadFile("page/" + name)
	if err != nil {
		panic(err) // It is part of the program.
	}
	return string(content)
}

func newPage(out *bufio.Writer, _ bool) form {
	script := `"use strict";`
	for _, name := range scripts {
		script += "\n" + pageFile(name)
	}
	digest := sha256.Sum256([]byte(script))
	head, tail, _ := strings.Cut(strings.NewReplacer(
		"{{style}}", "<style>\n"+pageFile("style.css")+"</style>",
		"{{script}}", script,
		"{{digest}}", base64.StdEncoding.EncodeToString(digest[:]),
	).Replace(pageFile("index.html")), "{{events}}")
	fmt.Fprint(out, head)
	coder := base64.NewEncoder(base64.StdEncoding, out)
	zip, _ := gzip.NewWriterLevel(coder, gzip.BestSpeed) // The level is valid.
	return &page{lines: lines{out: zip}, file: out, zip: zip, coder: coder, tail: tail}
}

func (p *page) end() {
	p.zip.Close()
	p.coder.Close()
	fmt.Fprint(p.file, p.tail)
}

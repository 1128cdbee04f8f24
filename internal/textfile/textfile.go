// Package textfile reads the text files that users write, however their
// editor saved them, as UTF-8 with "\n" at the end of each line.
package textfile

import (
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Text is the decoded content of a file.
type Text struct {
	// Content is valid UTF-8. It has no byte order mark, NUL or "\r".
	Content string
	// Guessed reports that some bytes were not UTF-8, and were read as
	// Windows-1252, which includes Latin-1. That is harmless in a comment.
	// Where a wrong guess would change a value, refuse text outside ASCII.
	Guessed bool
}

// Read decodes the file at path, which may also be a pipe. It refuses a file
// of more than limit bytes without reading the rest. Its errors are of type
// [*os.PathError].
func Read(path string, limit int64) (Text, error) {
	file, err := os.Open(path)
	if err != nil {
		return Text{}, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return Text{}, err
	}
	if int64(len(data)) > limit {
		return Text{}, &os.PathError{Op: "read", Path: path, Err: fmt.Errorf("file is larger than the limit of %d bytes", limit)}
	}
	text, err := Decode(data)
	if err != nil {
		return Text{}, &os.PathError{Op: "read", Path: path, Err: err}
	}
	return text, nil
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Decode turns UTF-8, UTF-16, UTF-32 or Windows-1252 into [Text]. A byte order
// mark is optional, provided that a file without one starts with ASCII.
func Decode(data []byte) (Text, error) {
	var text Text
	if width, order := wideEncoding(data); width > 1 {
		content, err := decodeWide(data, width, order)
		if err != nil {
			return Text{}, err
		}
		text.Content = content
	} else {
		text = decodeNarrow(data)
	}
	// Tools that add a mark without looking leave two, and DOS ends with ^Z.
	text.Content = strings.TrimSuffix(strings.TrimLeft(text.Content, "\ufeff"), "\x1a")
	text.Content = lineEnds.Replace(text.Content)
	if before, _, found := strings.Cut(text.Content, "\x00"); found {
		return Text{}, fmt.Errorf("not a text file: line %d holds a NUL byte", 1+strings.Count(before, "\n"))
	}
	return text, nil
}

// wideEncoding returns the size and byte order of the code units in data.
func wideEncoding(data []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if len(data) < width {
				continue
			}
			if first := unit(data, width, order); first == '\ufeff' || first > 0 && first < utf8.RuneSelf {
				return width, order
			}
		}
	}
	return 1, nil
}

func unit(data []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(data))
	}
	return rune(order.Uint32(data))
}

func decodeWide(data []byte, width int, order binary.ByteOrder) (string, error) {
	invalid := fmt.Errorf("not a text file: it starts like UTF-%d but does not go on so", 8*width)
	if len(data)%width != 0 {
		return "", invalid
	}
	var content strings.Builder
	for len(data) > 0 {
		r := unit(data, width, order)
		data = data[width:]
		if width == 2 && utf16.IsSurrogate(r) && len(data) > 0 {
			r = utf16.DecodeRune(r, unit(data, width, order))
			if r == utf8.RuneError {
				return "", invalid
			}
			data = data[width:]
		}
		if !utf8.ValidRune(r) {
			return "", invalid
		}
		content.WriteRune(r)
	}
	return content.String(), nil
}

// decodeNarrow decides byte by byte, since a file that several editors have
// saved may mix UTF-8 with a code page.
func decodeNarrow(data []byte) Text {
	if utf8.Valid(data) {
		return Text{Content: string(data)}
	}
	var content strings.Builder
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		content.WriteRune(r)
		data = data[size:]
	}
	return Text{Content: content.String(), Guessed: true}
}

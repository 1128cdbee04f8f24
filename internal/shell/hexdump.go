package shell

import (
	"fmt"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const bytesPerLine = 16

// formatParcel returns what goes between "Parcel(" and ")". Android 14 lost
// the indentation and gained a tab.
func formatParcel(data []byte, objects []int, api libbinder.API) string {
	if len(data) == 0 {
		return "NULL"
	}
	opening, indent, beforeObject := "", "  ", "\n"
	if api >= libbinder.API34 {
		opening, indent, beforeObject = "\t", "", ""
	}
	var text strings.Builder
	text.WriteString(opening)
	if len(data) <= bytesPerLine {
		missingWords := (bytesPerLine - len(data)) / 4
		fmt.Fprintf(&text, "%s%*s '%s'", hexWords(data), missingWords, "", printable(data))
	} else {
		for offset := 0; offset < len(data); offset += bytesPerLine {
			line := data[offset:min(offset+bytesPerLine, len(data))]
			fmt.Fprintf(&text, "\n%s0x%08x: %-35s '%-16s'", indent, offset, hexWords(line), printable(line))
		}
	}
	for i, offset := range objects {
		object := uapi.DecodeFlatObject(data[offset:])
		kind := []byte{byte(object.Type >> 24), byte(object.Type >> 16), byte(object.Type >> 8)}
		fmt.Fprintf(&text, "%sObject #%d @ %#x: '%s' = %d", beforeObject, i, offset, printable(kind), object.Value)
	}
	return text.String()
}

// hexWords prints little-endian words.
func hexWords(line []byte) string {
	var words []string
	for word := range slices.Chunk(line, 4) {
		word = slices.Clone(word)
		slices.Reverse(word)
		words = append(words, fmt.Sprintf("%8x", word))
	}
	return strings.Join(words, " ")
}

func printable(line []byte) []byte {
	text := slices.Clone(line)
	for i, b := range text {
		if b < ' ' || b > '~' {
			text[i] = '.'
		}
	}
	return text
}

// formatStatus words a status as C's strerror would its negation.
func formatStatus(status libbinder.Status) string {
	text := fmt.Sprint("Unknown error ", int32(-status))
	if errno := syscall.Errno(-status); -status > 0 && unix.ErrnoName(errno) != "" {
		text = strings.ToUpper(errno.Error()[:1]) + errno.Error()[1:]
	}
	return fmt.Sprintf("Error: %#x %q", uint64(status), text)
}

package parcelwire

import "slices"

// Token is the start of an AIDL request, which names its interface.
type Token struct {
	Descriptor string
	Size       int  // in bytes, with the words before the descriptor
	Classic    bool // from Android 10 or earlier
}

// ReadToken reads the token of any dialect. It returns the zero Token if the
// data does not start with one.
func ReadToken(data []byte) Token {
	// One, two or three words stand before the descriptor. A longer form cannot
	// pass for a shorter, since they are tried longest first, and the longest
	// has a header of four capitals.
	for words := 3; words > 0; words-- {
		start := 4 * words
		if len(data) < start || words == 3 && slices.ContainsFunc(data[8:12], func(c byte) bool { return c < 'A' || c > 'Z' }) {
			continue
		}
		if descriptor, size := readDescriptor(data[start:]); descriptor != "" {
			return Token{Descriptor: descriptor, Size: start + size, Classic: words < 3}
		}
	}
	return Token{}
}

// readDescriptor reads a string of printable ASCII, or returns "". It does
// without a Reader, since most tries fail, and errors are costly to make.
func readDescriptor(data []byte) (descriptor string, size int) {
	if len(data) < 4 {
		return "", 0
	}
	n, units := int(le.Uint32(data)), data[4:]
	if Padded(2*n+2) > len(units) || le.Uint16(units[2*n:]) != 0 {
		return "", 0
	}
	for i := range n {
		if unit := le.Uint16(units[2*i:]); unit < ' ' || unit > '~' {
			return "", 0
		}
	}
	return DecodeUTF16(units[:2*n]), 4 + Padded(2*n+2)
}

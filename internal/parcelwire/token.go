package parcelwire

import "slices"

// Token is the start of an AIDL request, which names its interface.
type Token struct {
	Descriptor string
	Size       int    // in bytes, with the words before the descriptor
	Words      int    // how many those are: 1 up to Android 9, 2 in Android 10, and then 3
	Header     uint32 // the third word, if there is one
	Classic    bool   // from Android 10 or earlier
}

// ReadToken reads the token of any dialect, if its descriptor is printable
// ASCII. It returns the zero Token if the data does not start with one.
func ReadToken(data []byte) Token {
	token, units := findToken(data, isPrintable)
	token.Descriptor = DecodeUTF16(units)
	return token
}

// MatchToken reads the token of any dialect, if it names the descriptor. For
// ASCII, as descriptors are, it does not allocate.
func MatchToken(data []byte, descriptor string) (_ Token, matches bool) {
	token, _ := findToken(data, func(units []byte) bool { return spells(units, descriptor) })
	token.Descriptor = descriptor
	return token, token.Size > 0
}

// findToken tries the forms longest first, so that a longer one cannot pass for
// a shorter. The longest has a header of four capitals. It does without a
// Reader, since most tries fail, and errors are costly to make.
func findToken(data []byte, accept func(units []byte) bool) (_ Token, units []byte) {
	for words := 3; words > 0; words-- {
		start := 4*words + 4
		if len(data) < start || words == 3 && slices.ContainsFunc(data[8:12], func(c byte) bool { return c < 'A' || c > 'Z' }) {
			continue
		}
		end := start + 2*int(le.Uint32(data[start-4:]))
		if Padded(end+2) > len(data) || le.Uint16(data[end:]) != 0 || !accept(data[start:end]) {
			continue
		}
		token := Token{Size: Padded(end + 2), Words: words, Classic: words < 3}
		if !token.Classic {
			token.Header = le.Uint32(data[8:])
		}
		return token, data[start:end]
	}
	return Token{}, nil
}

func isPrintable(units []byte) bool {
	for i := 0; i < len(units); i += 2 {
		if unit := le.Uint16(units[i:]); unit < ' ' || unit > '~' {
			return false
		}
	}
	return len(units) > 0
}

func spells(units []byte, s string) bool {
	if len(units) != 2*len(s) {
		return DecodeUTF16(units) == s
	}
	for i := range len(s) {
		if le.Uint16(units[2*i:]) != uint16(s[i]) {
			return false
		}
	}
	return true
}

package shell

import (
	"strings"
	"testing"
	"testing/iotest"

	"github.com/binderfuse/binderfuse/libbinder"
)

func TestDumpsCannotDriveATerminal(t *testing.T) {
	var got strings.Builder
	dump := iotest.OneByteReader(strings.NewReader("é\\\t\x1b[2J\u009b\r\u202e\x9b\n"))
	const want = "é\\\t" + `\x1b[2J\u009b\r\u202e` + "\ufffd\n"
	if err := copyEscaped(&got, dump); err != nil || got.String() != want {
		t.Errorf("got %q, %v; want %q", got.String(), err, want)
	}
}

func TestStatusesThatAreNoErrno(t *testing.T) {
	for status, want := range map[libbinder.Status]string{
		libbinder.ErrFailedTransaction: `Error: 0xffffffff80000002 "Unknown error 2147483646"`,
		libbinder.ErrUnknown:           `Error: 0xffffffff80000000 "Unknown error -2147483648"`,
		libbinder.ErrDeadObject:        `Error: 0xffffffffffffffe0 "Broken pipe"`,
	} {
		if got := formatStatus(status); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

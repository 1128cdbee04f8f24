package remote

import (
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyASocketPairIsSentOn(t *testing.T) {
	open := func(fd int, err error) int {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { unix.Close(fd) })
		return fd
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
	open(pair[0], err)
	if !isSocketPair(open(pair[1], nil)) {
		t.Error("a socket pair is refused")
	}
	if isSocketPair(open(unix.MemfdCreate("file", 0))) {
		t.Error("a file passes")
	}
	for _, name := range []string{filepath.Join(t.TempDir(), "socket"), "@" + t.TempDir()} {
		server, client := open(unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0)), open(unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0))
		if isSocketPair(client) {
			t.Error("an unconnected socket passes")
		}
		if err := unix.Bind(server, &unix.SockaddrUnix{Name: name}); err != nil {
			t.Fatal(err)
		}
		if err := unix.Connect(client, &unix.SockaddrUnix{Name: name}); err != nil {
			t.Fatal(err)
		}
		if isSocketPair(client) {
			t.Errorf("a connection to %s passes", name)
		}
	}
}

func TestOnlyTheRequestedSystemCallGoesThrough(t *testing.T) {
	args := [6]uint64{1, 2, 3, 4, 5, 6}
	requested := syscallEntry{arch: nativeArch, number: unix.SYS_CLOSE, args: args}
	if !nativeABI.matches(requested, unix.SYS_CLOSE, args) {
		t.Error("the requested call is refused")
	}
	for name, change := range map[string]func(*syscallEntry){
		"convention":              func(e *syscallEntry) { e.arch = unix.AUDIT_ARCH_I386 },
		"number":                  func(e *syscallEntry) { e.number = unix.SYS_KILL },
		"first argument":          func(e *syscallEntry) { e.args[0]++ },
		"last argument's top bit": func(e *syscallEntry) { e.args[5] |= 1 << 63 },
	} {
		entry := requested
		change(&entry)
		if nativeABI.matches(entry, unix.SYS_CLOSE, args) {
			t.Errorf("a call with another %s passes", name)
		}
	}
}

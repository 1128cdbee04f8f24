package main

import (
	"strings"
	"testing"
)

// The copy modes depend on the transport, and only run has more than one.
func TestCopyHelpNamesTheCommandsTransports(t *testing.T) {
	run := newRunCommand().Flag("copy").Usage
	if !strings.Contains(run, "FUSE") || !strings.Contains(run, "seccomp") {
		t.Errorf("run --copy does not name both transports: %s", run)
	}
	if mount := newMountCommand().Flag("copy").Usage; strings.Contains(mount, "seccomp") {
		t.Errorf("mount --copy names a transport that mount lacks: %s", mount)
	}
}

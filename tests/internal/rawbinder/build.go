package rawbinder

import (
	"bytes"
	_ "embed" // for the puppet's source
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

//go:embed puppet/puppet.c
var puppetSource []byte

// Flavour is a way of building the program that a [Process] runs.
type Flavour int

// The flavours.
const (
	Dynamic Flavour = iota
	Static
	X86 // 32-bit
)

var programs = map[Flavour]func() (*os.File, error){
	Dynamic: compileOnce(),
	Static:  compileOnce("-static"),
	X86:     compileOnce("-m32"),
}

// Check reports why the flavour cannot be built or run here, if it cannot. A
// kernel that does not run such programs gives an error that is ENOEXEC.
func (f Flavour) Check() error {
	_, err := programs[f]()
	return err
}

func compileOnce(flags ...string) func() (*os.File, error) {
	return sync.OnceValues(func() (*os.File, error) { return compile(flags) })
}

// compile returns the program as an open file with no name, so that any uid can
// run it and nothing is left to remove.
func compile(flags []string) (*os.File, error) {
	dir, err := os.MkdirTemp("", "puppet")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "puppet")
	cc := exec.Command("cc", append(flags, "-Wall", "-Werror", "-pthread", "-o", path, "-x", "c", "-")...)
	cc.Stdin = bytes.NewReader(puppetSource)
	if output, err := cc.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cc, err, output)
	}
	if err := os.Chmod(path, 0o755); err != nil {
		return nil, err
	}
	// Run by itself, the program exits with a failure. Only a failure to start counts.
	if err := exec.Command(path).Run(); !errors.As(err, new(*exec.ExitError)) {
		return nil, fmt.Errorf("running what %v built: %w", cc, err)
	}
	return os.Open(path)
}

package bindertest

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Program is something for [Device.Start] to run.
type Program struct {
	name string
	path string // or "" for the test binary,
	role string // which then has a role
	args []string
	// fixedPath marks a program that may know only /dev/binder.
	fixedPath bool
}

var funcs = map[string]func(args []string) error{}

// Func makes a function of the test binary a program, with no build. It is the
// child's main function, and an error makes the child exit with status 1. Call
// Func when the package is initialised, so that the child calls it too:
//
//	var server = bindertest.Func("server", func(args []string) error { … })
func Func(name string, main func(args []string) error) Program {
	if mainCalled || funcs[name] != nil {
		panic("bindertest: Func must be called before Main, and once for each name, unlike " + name)
	}
	funcs[name] = main
	return Program{name: name, role: roleFunc, args: []string{name}}
}

func runFunc(name string, args []string) error {
	main := funcs[name]
	if main == nil {
		return fmt.Errorf("bindertest: no Func is named %q", name)
	}
	return main(args)
}

// Executable returns a program that exists already. It finds the device as /dev/binder.
func Executable(path string) Program {
	return Program{name: filepath.Base(path), path: path, fixedPath: true}
}

// BuildGo builds a main package, such as "./cmd/server". It finds the device
// through $BINDER_DEVICE, as package libbinder does.
func BuildGo(t testing.TB, pkg string) Program {
	t.Helper()
	path := filepath.Join(t.TempDir(), "program")
	build(t, "go", "build", "-buildvcs=false", "-o", path, pkg)
	return Program{name: filepath.Base(pkg), path: path}
}

// BuildC compiles C files, and any flags among them, with $CC or else cc. The
// program finds the device as /dev/binder.
func BuildC(t testing.TB, filesAndFlags ...string) Program {
	t.Helper()
	if len(filesAndFlags) == 0 {
		t.Fatal("bindertest: BuildC needs a file")
	}
	path := filepath.Join(t.TempDir(), "program")
	compiler := strings.Fields(cmp.Or(strings.TrimSpace(os.Getenv("CC")), "cc"))
	build(t, compiler[0], append(append(compiler[1:], "-o", path), filesAndFlags...)...)
	return Program{name: filepath.Base(filesAndFlags[0]), path: path, fixedPath: true}
}

func build(t testing.TB, tool string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), tool, args...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("bindertest: %v: %v\n%s", cmd, err, output)
	}
}

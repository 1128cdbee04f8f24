package sandbox

import (
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// inputsVariable says which descriptor holds the copy of each pipe, by its path.
const inputsVariable = "BINDERFUSE_INPUTS"

// maxInputSize bounds the copy of a pipe.
const maxInputSize = 64 << 20

// Share returns a path at which this process and its helpers can read the file
// that the user named, any number of times. A name such as /dev/stdin differs in
// each process, and a pipe can be read only once, so the front keeps a copy.
func Share(path string) (string, error) {
	copies := inputs()
	if fd, found := copies[path]; found {
		return descriptorPath(fd), nil
	}
	info, err := os.Stat(path)
	if err != nil { // Its reader will say so.
		return path, nil
	}
	if info.Mode()&fs.ModeNamedPipe == 0 {
		absolute, _ := filepath.Abs(path)
		if absolute == os.DevNull || !strings.HasPrefix(absolute, "/dev/") && !strings.HasPrefix(absolute, "/proc/") {
			return path, nil
		}
		if !info.Mode().IsRegular() && !info.IsDir() {
			return "", fmt.Errorf("%s is not a regular file, a folder or a pipe", path)
		}
		// A shell's here-document may have no name.
		if behind, err := filepath.EvalSymlinks(absolute); err == nil {
			return behind, nil
		}
	}
	fd, err := copyToMemory(path)
	if err != nil {
		return "", err
	}
	copies[path] = fd
	encoded, _ := json.Marshal(copies) // Such a map always encodes.
	return descriptorPath(fd), os.Setenv(inputsVariable, string(encoded))
}

func descriptorPath(fd int) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd) }

func inputs() map[string]int {
	copies := map[string]int{}
	_ = json.Unmarshal([]byte(os.Getenv(inputsVariable)), &copies) // Unset, there are none.
	return copies
}

// copyToMemory returns a descriptor that children inherit.
func copyToMemory(path string) (int, error) {
	source, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	fd, err := unix.MemfdCreate("input", unix.MFD_CLOEXEC)
	if err != nil {
		return 0, os.NewSyscallError("memfd_create", err)
	}
	memory := os.NewFile(uintptr(fd), path)
	defer memory.Close()
	size, err := io.Copy(memory, io.LimitReader(source, maxInputSize+1))
	if err != nil {
		return 0, err
	}
	if size > maxInputSize {
		return 0, fmt.Errorf("%s is larger than the limit of %d bytes for a pipe", path, maxInputSize)
	}
	return unix.Dup(fd)
}

// keepInputsPrivate keeps the copies from the keeper's children.
func keepInputsPrivate() {
	for _, fd := range inputs() {
		unix.CloseOnExec(fd)
	}
	os.Unsetenv(inputsVariable)
}

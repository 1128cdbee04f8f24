package sandbox

import (
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// interpreter returns the dynamic linker that a program names, or "".
func interpreter(program *elf.File) string {
	for _, segment := range program.Progs {
		if segment.Type == elf.PT_INTERP {
			path, _ := io.ReadAll(io.LimitReader(segment.Open(), unix.PathMax)) // Linux would refuse a damaged file.
			return strings.TrimRight(string(path), "\x00")
		}
	}
	return ""
}

// ownLibraries lets this program run in a root, even if it was linked dynamically.
func ownLibraries() (entries []Entry) {
	self, err := elf.Open("/proc/self/exe")
	if err != nil {
		return nil
	}
	defer self.Close()
	linker := interpreter(self)
	if linker == "" {
		return nil
	}
	entries = append(entries, Entry{Kind: ReadOnlyBind, Path: linker, Source: linker})
	needed, _ := self.ImportedLibraries()     // Without them, the linker will say what is missing.
	maps, _ := os.ReadFile("/proc/self/maps") // Likewise.
	for _, name := range needed {
		for line := range strings.Lines(string(maps)) {
			_, mapped, isFile := strings.Cut(strings.TrimSpace(line), " /")
			path := filepath.Join("/", filepath.Dir(mapped), name)
			if isFile && unix.Access(path, unix.R_OK) == nil {
				entries = append(entries, Entry{Kind: ReadOnlyBind, Path: path, Source: path})
				break
			}
		}
	}
	return entries
}

// explainExec looks for the cause that the error of starting a program hides.
func explainExec(path string, err error) error {
	if !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOEXEC) {
		return err
	}
	program, openErr := elf.Open(path)
	if openErr != nil {
		return err
	}
	defer program.Close()
	switch linker := interpreter(program); {
	case errors.Is(err, unix.ENOEXEC):
		return fmt.Errorf("it is built for %v, which this kernel does not run", program.Machine)
	case strings.HasPrefix(linker, "/system/") && unix.Access("/system/bin", unix.X_OK) != nil:
		return fmt.Errorf("it is an Android program, and needs %q; name an unpacked system with --root", linker)
	case linker != "":
		return fmt.Errorf("its dynamic linker, %q, is missing", linker)
	}
	return err
}

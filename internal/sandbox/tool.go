package sandbox

import (
	"errors"
	"os"
	"path/filepath"
)

// scratchVariable hands the scratch directory from the front to the keeper.
const scratchVariable = "BINDERFUSE_SCRATCH"

// A scratch is the temporary directory of a run that has no /dev of its own, or
// "" if nothing can be written here. It holds our tool, and the directories
// that the kernel lists in place of the binderfs.
type scratch string

func makeScratch() scratch {
	dir, err := MakeTempDir("binderfuse-run-")
	if err == nil {
		_ = os.Chmod(dir, 0o755) // Only a client that changes user needs this.
	}
	return scratch(dir)
}

// MakeTempDir is [os.MkdirTemp] in the first of the usual places that can be
// written. The path has no links in it.
func MakeTempDir(prefix string) (string, error) {
	for _, place := range []string{os.TempDir(), "/tmp", "/dev/shm", os.Getenv("XDG_RUNTIME_DIR"), "/run"} {
		parent, err := filepath.EvalSymlinks(place)
		if err != nil || !filepath.IsAbs(parent) {
			continue
		}
		if dir, err := os.MkdirTemp(parent, prefix); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("no temporary directory can be written; set TMPDIR")
}

func inheritedScratch() scratch { return scratch(os.Getenv(scratchVariable)) }

func (s scratch) variable() string { return scratchVariable + "=" + string(s) }

func (s scratch) listings() string {
	if s == "" {
		return ""
	}
	return filepath.Join(string(s), "binderfs")
}

func (s scratch) remove() {
	if s != "" {
		os.RemoveAll(string(s))
	}
}

// toolPath returns the directory in which the command finds the tool as binderfuse.
func toolPath(tool string, p placement) string {
	if p.isolated {
		return toolDir
	}
	dir := filepath.Join(string(inheritedScratch()), "bin")
	if !filepath.IsAbs(dir) || os.Mkdir(dir, 0o755) != nil || os.Symlink(tool, filepath.Join(dir, "binderfuse")) != nil {
		return filepath.Dir(tool)
	}
	return dir
}

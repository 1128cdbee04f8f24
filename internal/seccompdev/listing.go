package seccompdev

import (
	"errors"
	"os"
	"path/filepath"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// listings are real directories with an empty file for each name in a tree. A
// client that opens one of our directories gets the real one, which the kernel
// can list. Paths into it lead back to the tree.
type listings struct {
	dir string
	mu  sync.Mutex
}

func (p place) openDirectory(call seccomp.Call, flags int) {
	call.ExpectDelay()
	fd, err := p.tree.listings.open(p.below, p.tree.names.List(p.entry))
	if err != nil {
		p.tree.host.Logger().Warn("cannot list a directory of the binderfs; set TMPDIR to a writable one", zap.Error(err))
		call.Answer(unix.EACCES)
		return
	}
	defer unix.Close(fd)
	p.tree.server.listed.Store(true)
	call.ReturnFD(fd, flags)
}

// open brings one directory up to date, and opens it.
func (l *listings) open(below string, children []binderfs.Child) (int, error) {
	if l.dir == "" {
		return 0, errors.New("there is no scratch directory")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	dir := filepath.Join(l.dir, below)
	err := os.MkdirAll(dir, 0o755)
	wanted := map[string]bool{}
	for _, child := range children {
		wanted[child.Name] = true
		if path := filepath.Join(dir, child.Name); child.Kind == binderfs.Directory {
			err = errors.Join(err, os.MkdirAll(path, 0o755))
		} else {
			err = errors.Join(err, os.WriteFile(path, nil, 0o644))
		}
	}
	present, listErr := os.ReadDir(dir)
	for _, entry := range present {
		if !wanted[entry.Name()] {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	if err := errors.Join(err, listErr); err != nil {
		return 0, err
	}
	return unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
}

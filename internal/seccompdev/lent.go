package seccompdev

import (
	"fmt"
	"io"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// A lentFile is a file of ours that clients get read-only opens of.
// It is safe for concurrent use.
type lentFile struct {
	id remote.FileID

	mu sync.RWMutex
	fd int // our own open of it, or -1 once closed
}

// newLentFile takes over fd.
func newLentFile(fd int) (*lentFile, error) {
	id, err := remote.IdentifyOwn(fd)
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return &lentFile{id: id, fd: fd}, nil
}

// newSealedFile returns a memory file with content that nobody can change.
func newSealedFile(name string, content []byte) (*lentFile, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("memfd_create: %w", err)
	}
	for len(content) > 0 && err == nil {
		var n int
		n, err = unix.Write(fd, content)
		content = content[max(n, 0):]
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return newLentFile(fd)
}

func ownPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

// use calls do with our descriptor, unless that is closed.
func (f *lentFile) use(do func(fd int) error) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.fd < 0 {
		return unix.EBADF
	}
	return do(f.fd)
}

func (f *lentFile) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	unix.Close(f.fd)
	f.fd = -1
}

// loanLock returns the lock that every loan holds. The kernel drops it when the
// last descriptor and the last mapping of that open have gone.
func loanLock(kind int16) *unix.Flock_t {
	return &unix.Flock_t{Type: kind, Whence: io.SeekStart, Start: 1 << 62, Len: 1}
}

// lend returns a new open of the file, for the caller to pass on and close. Of
// the flags, only O_NONBLOCK counts.
func (f *lentFile) lend(flags int) (loan int, err error) {
	err = f.use(func(fd int) error {
		loan, err = unix.Open(ownPath(fd), unix.O_RDONLY|unix.O_CLOEXEC|flags&unix.O_NONBLOCK, 0)
		return err
	})
	if err != nil {
		return 0, err
	}
	if err := unix.FcntlFlock(uintptr(loan), unix.F_OFD_SETLK, loanLock(unix.F_RDLCK)); err != nil {
		unix.Close(loan)
		return 0, err
	}
	return loan, nil
}

// onLoan reports whether any loan is still open or mapped anywhere.
func (f *lentFile) onLoan() bool {
	lock := loanLock(unix.F_WRLCK)
	err := f.use(func(fd int) error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, lock) })
	return err == nil && lock.Type != unix.F_UNLCK
}

// answer ends an open(2) with a loan of the file.
func (f *lentFile) answer(call seccomp.Call, flags int) {
	loan, err := f.lend(flags)
	if err != nil {
		call.Fail(err)
		return
	}
	defer unix.Close(loan)
	call.ReturnFD(loan, flags)
}

package host

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// BufferSize is the size of a device as a file. It leaves room for a full
// mapping at a file offset, which Linux ignores.
const BufferSize = 2 * uapi.MaxMapping

// A SealedBuffer is our view of a memory file that a client can map, but that
// nobody can change except through this view. So a payload is copied only once.
type SealedBuffer []byte

// NewSealedBuffer returns the view, and a descriptor of the file for the caller to close.
func NewSealedBuffer() (SealedBuffer, int, error) {
	fd, err := unix.MemfdCreate("binder", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, 0, fmt.Errorf("memfd_create: %w", err)
	}
	view, err := mapAndSeal(fd)
	if err != nil {
		unix.Close(fd)
		return nil, 0, err
	}
	return view, fd, nil
}

func mapAndSeal(fd int) (SealedBuffer, error) {
	if err := unix.Ftruncate(fd, BufferSize); err != nil {
		return nil, fmt.Errorf("sizing a receive buffer: %w", err)
	}
	view, err := unix.Mmap(fd, 0, BufferSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mmap: %w", err)
	}
	const seals = unix.F_SEAL_FUTURE_WRITE | unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals); err != nil {
		SealedBuffer(view).Close()
		return nil, fmt.Errorf("sealing a receive buffer: %w", err)
	}
	return view, nil
}

// Close gives up the view.
func (b SealedBuffer) Close() { _ = unix.Munmap(b) } // It is a mapping of ours.

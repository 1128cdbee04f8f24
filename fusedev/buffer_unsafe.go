package fusedev

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// makeCopyOnWrite turns a shared mapping of ours into a private one, in one step,
// so that a copy into it that is under way loses nothing. It returns the shared
// mapping at a new address: the file is sealed, so no other could change it.
func makeCopyOnWrite(view []byte) (shared []byte, unmap func(), err error) {
	start, size := unsafe.Pointer(&view[0]), uintptr(len(view))
	fd, err := unix.Open(fmt.Sprintf("/proc/self/map_files/%x-%x", uintptr(start), uintptr(start)+size), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("opening a receive buffer: %w", err)
	}
	defer unix.Close(fd)
	twin, err := unix.MremapPtr(start, 0, nil, size, unix.MREMAP_MAYMOVE)
	if err != nil {
		return nil, nil, fmt.Errorf("mremap: %w", err)
	}
	unmap = func() { _ = unix.MunmapPtr(twin, size) } // It is a mapping of ours.
	const private = unix.MAP_PRIVATE | unix.MAP_FIXED | unix.MAP_NORESERVE
	if _, err := unix.MmapPtr(fd, 0, start, size, unix.PROT_READ|unix.PROT_WRITE, private); err != nil {
		unmap()
		return nil, nil, fmt.Errorf("mmap: %w", err)
	}
	return unsafe.Slice((*byte)(twin), size), unmap, nil
}

// touch has the kernel copy a page of a private mapping, and changes no byte,
// even while another thread writes there.
func touch(page []byte) { atomic.AddUint32((*uint32)(unsafe.Pointer(&page[0])), 0) }

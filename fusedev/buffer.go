package fusedev

import (
	"fmt"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
)

// A buffer is the content of an open device: the memory that its client maps.
// There is a kind for each copy mode.
type buffer interface {
	host.File
	// describe tells the kernel how to map the file.
	describe(out *fuse.OpenOut)
	// readPages serves the kernel's READ for a page fault.
	readPages(into []byte, offset uint64) int
}

func (s *Server) newBuffer(file *deviceFile) (buffer, error) {
	if s.copyMode == OneCopy {
		return newSharedBuffer(file)
	}
	return newCachedBuffer(file)
}

func (s *Server) chooseCopyMode(wanted CopyMode) (CopyMode, error) {
	if wanted == TwoCopies {
		return TwoCopies, nil
	}
	trial, err := newSharedBuffer(&deviceFile{server: s})
	switch {
	case err == nil:
		trial.Close()
		return OneCopy, nil
	case wanted == OneCopy:
		return 0, fmt.Errorf("one copy needs root and FUSE passthrough, from Linux 6.9 (%w); two copies work without", err)
	}
	return TwoCopies, nil
}

// A sharedBuffer is a memory file that the kernel maps in place of the device.
type sharedBuffer struct {
	*deviceFile
	view    host.SealedBuffer
	backing int32
}

func newSharedBuffer(file *deviceFile) (*sharedBuffer, error) {
	view, fd, err := host.NewSealedBuffer()
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	backing, err := file.server.conn.openBacking(fd)
	if err != nil {
		view.Close()
		return nil, err
	}
	return &sharedBuffer{file, view, backing}, nil
}

func (b *sharedBuffer) Memory() []byte { return b.view }

// describe asks for direct I/O too, so that read and write still come to us to be refused.
func (b *sharedBuffer) describe(out *fuse.OpenOut) {
	out.OpenFlags |= fuse.FOPEN_PASSTHROUGH | fuse.FOPEN_DIRECT_IO
	out.BackingID = b.backing
}

func (b *sharedBuffer) readPages([]byte, uint64) int { return 0 }

func (b *sharedBuffer) Close() {
	b.server.conn.closeBacking(b.backing)
	b.view.Close()
}

// A cachedBuffer is private memory that we mirror into the file's page cache.
// A store always copies the memory as it is then, so stores need no order.
type cachedBuffer struct {
	*deviceFile

	mu     sync.RWMutex // keeps Close from a READ; the driver keeps it from the rest
	memory []byte
	closed bool
}

var _ host.Publisher = (*cachedBuffer)(nil)

func newCachedBuffer(file *deviceFile) (*cachedBuffer, error) {
	memory, err := unix.Mmap(-1, 0, host.BufferSize, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("mmap: %w", err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // Most clients use one page.
	return &cachedBuffer{deviceFile: file, memory: memory}, nil
}

func (b *cachedBuffer) Memory() []byte { return b.memory }

// describe asks for direct I/O only if the kernel then still allows MAP_SHARED.
func (b *cachedBuffer) describe(out *fuse.OpenOut) {
	if b.server.files.mapsDirectIO {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
}

// Publish stores whole pages, which spares the client a READ when it first touches them.
func (b *cachedBuffer) Publish(offset, size int) {
	start, end := offset&^(pageSize-1), (offset+size+pageSize-1)&^(pageSize-1)
	b.server.conn.store(b.node, start, b.memory[start:end])
	b.server.bytesStored.Add(uint64(end - start))
}

func (b *cachedBuffer) readPages(into []byte, offset uint64) int {
	b.mu.RLock()
	defer b.mu.RUnlock()
	if b.closed {
		return 0
	}
	return copy(into, b.memory[min(offset, host.BufferSize):])
}

func (b *cachedBuffer) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	_ = unix.Munmap(b.memory) // It is a mapping of ours.
}

package fusedev

import (
	"fmt"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// CopyMode says how payloads reach a client's mapping.
type CopyMode int

const (
	// AutoCopy is OneCopy where that works, and else TwoCopies.
	AutoCopy CopyMode = iota
	// OneCopy has clients map our memory. It needs Linux 6.9 with FUSE
	// passthrough, and CAP_SYS_ADMIN outside any user namespace.
	OneCopy
	// TwoCopies goes through the page cache, and works everywhere.
	TwoCopies
)

var copyModeNames = [...]string{AutoCopy: "auto", OneCopy: "one", TwoCopies: "two"}

// String returns "auto", "one" or "two".
func (m CopyMode) String() string {
	if m < 0 || int(m) >= len(copyModeNames) {
		return fmt.Sprintf("CopyMode(%d)", int(m))
	}
	return copyModeNames[m]
}

// MarshalText is String.
func (m CopyMode) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText is the inverse of String.
func (m *CopyMode) UnmarshalText(text []byte) error {
	for mode, name := range copyModeNames {
		if name == string(text) {
			*m = CopyMode(mode)
			return nil
		}
	}
	return fmt.Errorf("copy mode %q is not auto, one or two", text)
}

// windowSize leaves room for a full mapping at a file offset, which Linux ignores.
const windowSize = 2 * uapi.MaxMapping

// A window is the content of an open device: the memory that its client maps.
// In neither kind can the client change our view of it.
type window interface {
	memory() []byte
	// describe tells the kernel how to map the file.
	describe(out *fuse.OpenOut)
	// publish makes a range of memory visible in the client's mapping.
	publish(offset, size int)
	// readPages serves the kernel's READ for a page fault.
	readPages(into []byte, offset uint64) int
	close()
}

func (s *Server) newWindow(node uint64) (window, error) {
	if s.copyMode == OneCopy {
		return newSharedWindow(s.conn)
	}
	return newCachedWindow(s, node)
}

func (s *Server) chooseCopyMode(wanted CopyMode) (CopyMode, error) {
	if wanted == TwoCopies {
		return TwoCopies, nil
	}
	trial, err := newSharedWindow(s.conn)
	switch {
	case err == nil:
		trial.close()
		return OneCopy, nil
	case wanted == OneCopy:
		return 0, fmt.Errorf("one copy needs root and FUSE passthrough, from Linux 6.9 (%w); two copies work without", err)
	}
	return TwoCopies, nil
}

// A sharedWindow is a memfd that the kernel maps in place of the device.
type sharedWindow struct {
	conn    *conn
	view    []byte
	backing int32
}

func newSharedWindow(c *conn) (*sharedWindow, error) {
	fd, err := unix.MemfdCreate("binder", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("memfd_create: %w", err)
	}
	defer unix.Close(fd)
	if err := unix.Ftruncate(fd, windowSize); err != nil {
		return nil, err
	}
	w := &sharedWindow{conn: c}
	if w.view, err = unix.Mmap(fd, 0, windowSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return nil, fmt.Errorf("mmap: %w", err)
	}
	// From here on, our view is the only way to change the file.
	const seals = unix.F_SEAL_FUTURE_WRITE | unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	if _, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals); err == nil {
		w.backing, err = c.openBacking(fd)
	}
	if err != nil {
		_ = unix.Munmap(w.view)
		return nil, err
	}
	return w, nil
}

func (w *sharedWindow) memory() []byte { return w.view }

// describe asks for direct I/O too, so that read and write still come to us to be refused.
func (w *sharedWindow) describe(out *fuse.OpenOut) {
	out.OpenFlags |= fuse.FOPEN_PASSTHROUGH | fuse.FOPEN_DIRECT_IO
	out.BackingID = w.backing
}

func (w *sharedWindow) publish(int, int) {}

func (w *sharedWindow) readPages([]byte, uint64) int { return 0 }

func (w *sharedWindow) close() {
	w.conn.closeBacking(w.backing)
	_ = unix.Munmap(w.view) // It is a mapping of ours.
}

// A cachedWindow is private memory that we mirror into the file's page cache.
// A store always copies the memory as it is then, so stores need no order.
type cachedWindow struct {
	server *Server
	node   uint64

	mu     sync.RWMutex // keeps close from a READ; the driver keeps it from the rest
	shadow []byte
	closed bool
}

func newCachedWindow(s *Server, node uint64) (*cachedWindow, error) {
	shadow, err := unix.Mmap(-1, 0, windowSize, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("mmap: %w", err)
	}
	_ = unix.Madvise(shadow, unix.MADV_NOHUGEPAGE) // Most clients use one page.
	return &cachedWindow{server: s, node: node, shadow: shadow}, nil
}

func (w *cachedWindow) memory() []byte { return w.shadow }

// describe asks for direct I/O only if the kernel then still allows MAP_SHARED.
func (w *cachedWindow) describe(out *fuse.OpenOut) {
	if w.server.files.mapsDirectIO {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
}

// publish stores whole pages, which spares the client a READ when it first touches them.
func (w *cachedWindow) publish(offset, size int) {
	start, end := offset&^(pageSize-1), (offset+size+pageSize-1)&^(pageSize-1)
	w.server.conn.store(w.node, start, w.shadow[start:end])
	w.server.bytesStored.Add(uint64(end - start))
}

func (w *cachedWindow) readPages(into []byte, offset uint64) int {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if w.closed {
		return 0
	}
	return copy(into, w.shadow[min(offset, windowSize):])
}

func (w *cachedWindow) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	_ = unix.Munmap(w.shadow) // It is a mapping of ours.
}

package fusedev

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A buffer is the memory in which the driver puts an open's payloads. They reach
// the client in one of three ways:
//
//   - With one copy, the client maps that very memory.
//   - With two, Publish stores them into the node's page cache.
//   - On a shared node, the buffer is apart from the node's content, and Publish
//     writes them into the client's private mapping.
//
// Publish always copies the memory as it is then, so its calls need no order.
type buffer struct {
	memory []byte
	apart  atomic.Bool

	// moving keeps Publish and Close from a move apart. A READ must not wait for
	// it, since both Publish and the move can wait for a READ.
	moving sync.RWMutex
	client *remote.Memory
	// written has an entry for each page of memory: whether the client has its own copy.
	written []atomic.Bool

	closing sync.RWMutex // keeps Close from a READ; the driver keeps it from Publish
	closed  bool
}

var _ host.Publisher = (*deviceFile)(nil)

func newPrivateMemory() ([]byte, error) {
	memory, err := unix.Mmap(-1, 0, host.BufferSize, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("mmap: %w", err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // Most clients use one page.
	return memory, nil
}

func (f *deviceFile) Memory() []byte { return f.buffer.memory }

func (f *deviceFile) Publish(offset, size int) {
	b := &f.buffer
	b.moving.RLock()
	defer b.moving.RUnlock()
	switch {
	case b.apart.Load():
		f.writeToClient(offset, size)
	case f.server.copyMode == TwoCopies:
		// Whole pages spare the client a READ when it first touches them.
		start, end := offset&^(pageSize-1), (offset+size+pageSize-1)&^(pageSize-1)
		f.server.conn.store(f.node.id, start, b.memory[start:end])
		f.server.bytesStored.Add(uint64(end - start))
	}
}

// writeToClient looks at the mapping again, since this write would succeed on
// whatever the client has put in its place.
func (f *deviceFile) writeToClient(offset, size int) {
	region, mapped := f.Open.Region()
	if !mapped {
		return
	}
	if f.server.copyMode == TwoCopies {
		f.cacheZeros(offset, size)
	}
	f.copyToClient(region, offset, size)
	f.server.bytesStored.Add(uint64(size))
}

func (f *deviceFile) copyToClient(region remote.Region, offset, size int) {
	b := &f.buffer
	if err := b.client.Write(region.Start+uint64(offset)-region.Offset, b.memory[offset:][:size]); err != nil {
		f.Open.CutOff(err)
	}
}

var zeroPage = make([]byte, pageSize)

// cacheZeros is for the pages that we have not written yet. The kernel copies
// each from the page cache first, and would otherwise make us wait for our own READ.
func (f *deviceFile) cacheZeros(offset, size int) {
	for page := offset / pageSize; page*pageSize < offset+size; page++ {
		if !f.buffer.written[page].Swap(true) {
			f.server.conn.store(f.node.id, page*pageSize, zeroPage)
		}
	}
}

// reachClient prepares for writeToClient.
func (f *deviceFile) reachClient() error {
	f.buffer.written = make([]atomic.Bool, host.BufferSize/pageSize)
	if err := f.buffer.client.Check(); err != nil && !f.Open.OpenerGone() {
		return fmt.Errorf("%w, or bind the mount's whole directory", err)
	}
	return nil
}

var errSharedMapping = errors.New("the device is mapped with MAP_SHARED; use MAP_PRIVATE, or a symbolic link to the device")

// moveApart takes the payloads out of the node's content, while the client and
// its callers run on. Each page that holds any becomes the client's own first.
func (f *deviceFile) moveApart() error {
	b := &f.buffer
	b.moving.Lock()
	defer b.moving.Unlock()
	if b.closed {
		return nil
	}
	region, mapped := f.Open.Region()
	if mapped && region.Shared {
		return errSharedMapping
	}
	if err := f.reachClient(); err != nil {
		return err
	}
	content := b.memory
	if f.server.copyMode == OneCopy {
		former, unmap, err := makeCopyOnWrite(b.memory)
		if err != nil {
			return err
		}
		defer unmap()
		content = former
	}
	for _, offset := range pagesInUse(content, region) {
		f.movePage(content, offset, region, mapped)
	}
	b.apart.Store(true)
	return nil
}

func (f *deviceFile) movePage(content []byte, offset int, region remote.Region, mapped bool) {
	if mapped {
		f.copyToClient(region, offset, pageSize)
	}
	if f.server.copyMode == OneCopy {
		touch(f.buffer.memory[offset:][:pageSize])
		clear(content[offset:][:pageSize])
	}
}

// pagesInUse returns the offset of each page that is not all zeros, in the part
// of the content that the driver uses for a region.
func pagesInUse(content []byte, region remote.Region) (offsets []int) {
	offset := int(min(region.Offset, host.BufferSize))
	end := min(offset+int(min(region.End-region.Start, uapi.MaxMapping)), host.BufferSize)
	for page := range slices.Chunk(content[offset:end], pageSize) {
		if !bytes.Equal(page, zeroPage) {
			offsets = append(offsets, offset)
		}
		offset += pageSize
	}
	return offsets
}

// readPages serves the kernel's READ for a page fault. It always fills the
// pages, since the kernel would take a short read for the end of the file.
func (b *buffer) readPages(into []byte, offset uint64) {
	b.closing.RLock()
	defer b.closing.RUnlock()
	clear(into)
	if !b.closed && !b.apart.Load() {
		copy(into, b.memory[min(offset, host.BufferSize):])
	}
}

func (b *buffer) close() {
	b.moving.Lock()
	defer b.moving.Unlock()
	b.closing.Lock()
	defer b.closing.Unlock()
	if b.closed {
		return
	}
	b.closed = true
	_ = unix.Munmap(b.memory) // It is a mapping of ours.
	if b.client != nil {
		b.client.Close()
	}
}

package libbinder

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ownedFD is a descriptor that a parcel closes, or else the garbage collector.
type ownedFD struct {
	number  int
	cleanup runtime.Cleanup
}

func ownFD(number int) *ownedFD {
	fd := &ownedFD{number: number}
	fd.cleanup = runtime.AddCleanup(fd, func(number int) { unix.Close(number) }, number)
	return fd
}

func dup(number int) (int, error) {
	copied, err := unix.FcntlInt(uintptr(number), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("binder: duplicating a descriptor: %w", err)
	}
	return copied, nil
}

func dupFD(number int) (*ownedFD, error) {
	copied, err := dup(number)
	if err != nil {
		return nil, err
	}
	return ownFD(copied), nil
}

func (fd *ownedFD) close() {
	fd.cleanup.Stop()
	unix.Close(fd.number)
}

func (fd *ownedFD) flatten() uapi.FDObject { return uapi.FDObject{FD: uapi.FD(fd.number), Cookie: 1} }

// WriteFileDescriptor writes a bare descriptor, AIDL's FileDescriptor. The
// parcel keeps a duplicate, so the caller may close f at once.
func (p *Parcel) WriteFileDescriptor(f *os.File) {
	offset := len(p.data)
	room := p.extend(objectSize)
	if fd := p.dupFile(f); fd != nil {
		fd.flatten().Append(room[:0])
		p.objects = append(p.objects, object{offset: offset, fd: fd})
	}
}

// dupFile returns a duplicate of f's descriptor, or nil once the parcel has failed.
func (p *Parcel) dupFile(f *os.File) (fd *ownedFD) {
	p.require(f != nil, "descriptor")
	if p.err != nil {
		return nil
	}
	// Unlike f.Fd, this leaves the file's blocking mode alone.
	raw, err := f.SyscallConn()
	if err != nil {
		p.Fail(err)
		return nil
	}
	p.Fail(raw.Control(func(number uintptr) { fd, p.err = dupFD(int(number)) }))
	return fd
}

// ReadFileDescriptor reads a bare descriptor. The caller must close the file.
func (p *Parcel) ReadFileDescriptor() *os.File {
	start := p.pos
	o, _ := p.takeObject()
	if o.fd == nil {
		p.failf(ErrBadType, "offset %d holds no descriptor", start)
		return nil
	}
	return p.giveFile(o.fd)
}

// giveFile returns a duplicate of one of the parcel's descriptors, for a reader.
func (p *Parcel) giveFile(fd *ownedFD) *os.File {
	number, err := dup(fd.number)
	runtime.KeepAlive(fd)
	if err != nil {
		p.Fail(err)
		return nil
	}
	f := os.NewFile(uintptr(number), "binder descriptor")
	p.files = append(p.files, f)
	return f
}

// WriteParcelFileDescriptor writes an AIDL ParcelFileDescriptor. The parcel
// keeps a duplicate, so the caller may close f at once.
func (p *Parcel) WriteParcelFileDescriptor(f *os.File) {
	p.WriteInt32(1)
	p.WriteBool(false) // no channel for reporting how the file was closed
	p.WriteFileDescriptor(f)
}

// WriteNullableParcelFileDescriptor writes a ParcelFileDescriptor, or null for nil.
func (p *Parcel) WriteNullableParcelFileDescriptor(f *os.File) {
	if f == nil {
		p.WriteInt32(0)
		return
	}
	p.WriteParcelFileDescriptor(f)
}

// ReadParcelFileDescriptor reads an AIDL ParcelFileDescriptor. The caller must
// close the file.
func (p *Parcel) ReadParcelFileDescriptor() *os.File {
	f := p.ReadNullableParcelFileDescriptor()
	p.require(f != nil, "descriptor")
	return f
}

// ReadNullableParcelFileDescriptor reads a ParcelFileDescriptor, or nil for null.
func (p *Parcel) ReadNullableParcelFileDescriptor() *os.File {
	if !p.readPresence() {
		return nil
	}
	hasChannel := p.ReadBool()
	f := p.ReadFileDescriptor()
	if f == nil || !hasChannel {
		return f
	}
	channel, _ := p.takeObject()
	if channel.fd == nil {
		f.Close()
		p.failf(ErrBadType, "a ParcelFileDescriptor lacks its status channel")
		return nil
	}
	// Tell a Java sender that no status will follow. The channel is a socket,
	// and a sender that does not drain it must not stall this process.
	detached := []byte{0, 0, 0, 2}
	_, _ = unix.SendmsgN(channel.fd.number, detached, nil, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	runtime.KeepAlive(channel.fd)
	return f
}

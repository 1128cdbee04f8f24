package fusedev

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	// maxOpenTexts bounds the memory that readers of binder_logs can make us hold.
	maxOpenTexts = 256
	// controlHandle is the file handle of every open of binder-control.
	controlHandle = 1
)

func (f *fileSystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	switch e := f.find(in.NodeId); {
	case e == nil:
		return fuse.ENOENT
	case e.Kind == binderfs.Device:
		return f.openDevice(in, out)
	case e.Kind == binderfs.Text:
		f.server.readers.ExpectDelay()
		return f.openText(e.Text(), out)
	}
	out.Fh, out.OpenFlags = controlHandle, fuse.FOPEN_DIRECT_IO|fuse.FOPEN_NONSEEKABLE
	return fuse.OK
}

func (f *fileSystem) openDevice(in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	s := f.server
	if in.Pid == 0 {
		s.host.Logger().Warn("refused a client outside our pid namespace")
		return fuse.EPERM
	}
	f.mu.Lock()
	file := &deviceFile{server: s, node: f.deviceNodes[in.NodeId], handle: f.newHandle()}
	f.mu.Unlock()
	file.lastUse.Store(in.Unique)
	if errno := file.open(int(in.Pid), int(in.Flags)); errno != 0 {
		return fuse.Status(errno)
	}
	s.opens.add(file)
	out.Fh = file.handle
	file.node.describe(out)
	return fuse.OK
}

// openText fixes the text at the open, so that it can be read in pieces.
func (f *fileSystem) openText(text []byte, out *fuse.OpenOut) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.texts) >= maxOpenTexts {
		return fuse.Status(unix.ENFILE)
	}
	out.Fh, out.OpenFlags = f.newHandle(), fuse.FOPEN_DIRECT_IO
	f.texts[out.Fh] = text
	return fuse.OK
}

// ioctl serves the files that are not devices.
func (f *fileSystem) ioctl(handle uint64, number uapi.Ioctl, argument []byte) ([]byte, unix.Errno) {
	if handle != controlHandle {
		return nil, unix.ENOTTY
	}
	return f.tree.ControlIoctl(number, argument)
}

func (f *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, into []byte) (fuse.ReadResult, fuse.Status) {
	if file := f.server.opens.find(in.Fh); file != nil {
		return file.read(in, into)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	text, ok := f.texts[in.Fh]
	if !ok {
		return nil, fuse.EINVAL
	}
	return fuse.ReadResultData(into[:copy(into, text[min(in.Offset, uint64(len(text))):])]), fuse.OK
}

func (*fileSystem) Write(<-chan struct{}, *fuse.WriteIn, []byte) (uint32, fuse.Status) {
	return 0, fuse.EINVAL
}

func (f *fileSystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	// Our own closes, of a device that is being passed on, are no client's business.
	if file := f.server.opens.find(in.Fh); file != nil && !remote.IsOwnThread(int(in.Pid)) {
		file.flush(int(in.Pid))
	}
	return fuse.OK
}

func (f *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	file := f.server.opens.take(in.Fh)
	if file != nil {
		file.node.release()
		file.release(time.Millisecond)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.texts, in.Fh)
}

package fusedev

import (
	"errors"
	"os"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// maxOpenTexts bounds the memory that readers of binder_logs can make us hold.
const maxOpenTexts = 256

func (f *fileSystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	e, status := f.claim(in.NodeId)
	switch {
	case !status.Ok():
		return status
	case e.context != nil:
		return f.openDevice(e, in, out)
	case e.text != nil:
		f.server.expectDelay()
		return f.openText(e.text(), out)
	}
	out.Fh, out.OpenFlags = controlNode, fuse.FOPEN_DIRECT_IO|fuse.FOPEN_NONSEEKABLE
	return fuse.OK
}

// claim returns the entry behind a node, and uses up a device's node.
func (f *fileSystem) claim(node uint64) (*entry, fuse.Status) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.deviceNodes[node]; n != nil {
		if n.opened {
			// It would share the first open's buffer. This has the kernel look
			// the name up again, unless it came by /proc/PID/fd or a bind mount.
			return nil, fuse.Status(unix.ESTALE)
		}
		n.opened = true
	}
	if e := f.find(node); e != nil {
		return e, fuse.OK
	}
	return nil, fuse.ENOENT
}

func (f *fileSystem) openDevice(device *entry, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if in.Pid == 0 {
		f.server.log.Warn("refused a client outside our pid namespace")
		return fuse.EPERM
	}
	o, err := f.server.openDevice(device.context, in.NodeId, int(in.Pid), in.Flags)
	if errors.Is(err, os.ErrPermission) {
		f.server.log.Warn("refused a client that we may not inspect; use `binderfuse run`, or see `binderfuse doctor`", zap.Error(err))
		return fuse.EPERM
	} else if err != nil {
		f.server.log.Warn("cannot serve a client", zap.Error(err))
		return fuse.Status(unix.ENOMEM)
	}
	f.noteOpen(o)
	out.Fh = o.node
	o.window.describe(out)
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

func (f *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, into []byte) (fuse.ReadResult, fuse.Status) {
	// A device cannot be read, but its pages can be faulted in. Only a read has a lock owner.
	if o := f.server.opens.find(in.NodeId); o != nil && in.ReadFlags&fuse.READ_LOCKOWNER == 0 {
		return fuse.ReadResultData(into[:o.window.readPages(into, in.Offset)]), fuse.OK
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
	if o := f.server.opens.find(in.Fh); o != nil && !remote.IsOwnThread(int(in.Pid)) {
		o.flush()
	}
	return fuse.OK
}

func (f *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	if o := f.server.opens.take(in.Fh); o != nil {
		o.release(time.Millisecond)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.texts, in.Fh)
}

package seccomp

import (
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
)

// A listener hears of the calls that a filter catches.
type listener struct {
	fd      *host.SharedFD
	handle  func(Call)
	readers host.Readers
	signals signalWatch
}

// Serve starts handing each caught call to handle, which must answer or
// continue it. It closes the file when no process has the filter any more.
func Serve(file *os.File, handle func(Call)) {
	l := &listener{fd: host.NewSharedFD(int(file.Fd()), func() { file.Close() }), handle: handle}
	// From Linux 6.6, this hands the processor straight from a client to us and back.
	// So the readers do not spin, which would only keep that client waiting.
	_ = unix.IoctlSetInt(l.fd.FD, unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	l.signals.init()
	l.readers.NewInbox = func() host.Inbox { return &inbox{listener: l} }
	l.readers.Ended = func(error) { l.fd.Release() }
	l.readers.Start()
}

// An inbox is one reader's access to the listener.
type inbox struct {
	listener *listener
	events   int16 // as Wait found them, for the next Take
	taken    notification
}

func (in *inbox) Take() (bool, error) {
	events := in.events
	in.events = 0
	if events == 0 {
		events = in.listener.poll(false)
	}
	if pending, err := interpret(events); !pending {
		return false, err
	}
	in.taken = notification{} // The kernel insists.
	// This fails if a signal has called the thread away since.
	_, errno := control(in.listener, unix.SECCOMP_IOCTL_NOTIF_RECV, &in.taken)
	return errno == 0, nil
}

// interpret says whether a call is pending, or none will ever be. POLLERR is
// neither: it means only that a signal came while the kernel waited for a lock.
func interpret(events int16) (pending bool, err error) {
	switch {
	case events&unix.POLLIN != 0:
		return true, nil
	case events&(unix.POLLHUP|unix.POLLNVAL) != 0:
		return false, io.EOF
	}
	return false, nil
}

func (in *inbox) Wait() { in.events = in.listener.poll(true) }

func (in *inbox) Handle() {
	n := &in.taken
	known := knownCalls[callKey{n.arch, n.number}]
	call := Call{TID: int(n.tid), Op: known.op, Args: n.args, Convention: known.convention, listener: in.listener, id: n.id}
	if known.arrange != nil {
		call.Args = known.arrange(n.args)
	}
	in.listener.handle(call)
}

func (*inbox) Close() {}

package seccompdev

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (s *Server) ioctl(call seccomp.Call) {
	id, err := remote.Identify(call.TID, call.FD())
	d, control := s.behind(id)
	switch {
	case d != nil:
		s.noteNumber(call.FD())
		descriptor{d, call.FD(), id != d.ID()}.ioctl(call)
	case control != nil:
		control.controlIoctl(call)
	case os.IsPermission(err) && os.IsPermission(remote.CheckAccess(call.TID)):
		s.refuse(call.TID, "cannot serve a binder ioctl of a process that we may not inspect")
		call.Continue()
	default:
		call.Forward()
	}
}

func (d descriptor) ioctl(call seccomp.Call) {
	d.noteIoctl(call.TID, call.Request())
	options := seccomp.CarryOptions{Debuggable: d.tree.server.options.Debuggable}
	if !d.isPipe && d.wantsPipe.Load() {
		// Not sooner, since after a swap no signal could end the ioctl's sleep.
		options.BeforeAnswer = func() {
			if d.Open.EverMapped() {
				_ = d.swapInPipe(call) // It logs its error, and the ioctl has succeeded all the same.
			}
		}
	}
	call.Carry(&d.Target, options)
}

func (t *Tree) controlIoctl(call seccomp.Call) {
	argument := make([]byte, uapi.SizeofBinderfsDevice)
	argument = argument[:remote.Read(call.TID, call.Args[2], [][]byte{argument})]
	if !call.Waiting() {
		return
	}
	answer, errno := t.names.ControlIoctl(call.Request(), argument)
	if errno == 0 && !store(call, call.Args[2], answer) {
		errno = unix.EFAULT
	}
	call.Answer(errno)
}

// store writes to the memory of a thread, unless that has left its call.
func store(call seccomp.Call, addr uint64, data []byte) bool {
	return len(data) == 0 || call.Waiting() && remote.Write(call.TID, addr, data)
}

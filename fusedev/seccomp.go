package fusedev

import (
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// ErrNestedFilter is how [Server.StartFiltered] says that this process is under
// a seccomp listener already, such as that of an outer `binderfuse run`.
var ErrNestedFilter = seccomp.ErrNested

// FilterOptions holds the settings of [Server.StartFiltered].
// It is exported only for binderfuse's own packages.
type FilterOptions struct {
	// Debuggable has the filter carry every transaction, so that descriptors
	// reach a process with no ptrace: one under a debugger, with a sanitizer,
	// or with a seccomp filter of its own. It needs Linux 5.19.
	Debuggable bool
	// Sole says that these processes are the mount's only clients. Then, as on
	// Linux, a thread that ends without BINDER_THREAD_EXIT keeps its record.
	Sole bool
}

// StartFiltered calls start, and gives the processes that it starts a seccomp
// filter that brings us the ioctls with a NULL argument, which FUSE cannot
// carry. If the filter cannot be installed, start is not called.
// It is exported only for binderfuse's own packages.
func (s *Server) StartFiltered(options FilterOptions, start func()) error {
	scope := seccomp.NullIoctls
	if options.Debuggable {
		scope = seccomp.Transactions
	}
	handle := func(call seccomp.Call) {
		served := s.courier.Serve(call)
		if served {
			return
		}
		if file := s.fileBehind(call); file != nil {
			call.Carry(&file.Target, seccomp.CarryOptions{Debuggable: options.Debuggable})
		} else {
			call.Forward()
		}
	}
	return seccomp.Under(scope, handle, func() {
		s.filtered.Store(true)
		s.allFiltered.Store(options.Sole)
		s.host.SetHearsThreadExit(options.Sole)
		start()
	})
}

// fileBehind returns the open that a caught ioctl is for, or nil if it is not
// ours or we cannot tell. The ioctl then goes by way of FUSE, which can.
func (s *Server) fileBehind(call seccomp.Call) *deviceFile {
	id, err := remote.Identify(call.TID, call.FD())
	if err != nil || id.Device != s.mount.device {
		return nil
	}
	node := s.files.deviceNode(id.Inode)
	if node == nil {
		return nil
	}
	return node.openBehind(call.TID, call.FD())
}

package fusedev

import (
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// ErrNestedFilter is how [Server.StartFiltered] says that this process is under
// a seccomp listener already, such as that of an outer `binderfuse run`.
var ErrNestedFilter = seccomp.ErrNested

// FilterOptions holds the settings of [Server.StartFiltered].
type FilterOptions struct {
	// Debuggable lets a process under a debugger receive descriptors, at the
	// price of slower calls for all.
	Debuggable bool
	// Sole says that these processes are the mount's only clients. Then, as on
	// Linux, a thread that ends without BINDER_THREAD_EXIT keeps its record.
	Sole bool
}

// StartFiltered calls start, and gives the processes that it starts a seccomp
// filter that brings us the ioctls with a NULL argument, which FUSE cannot
// carry. If the filter cannot be installed, start is not called.
func (s *Server) StartFiltered(options FilterOptions, start func()) error {
	listener, err := seccomp.Under(options.Debuggable, func() {
		if options.Debuggable {
			s.debuggable.Store(true)
		}
		s.hearsThreadExit.Store(options.Sole)
		start()
	})
	if err != nil {
		return err
	}
	go seccomp.Serve(listener, s.caught)
	return nil
}

func (s *Server) caught(ioctl seccomp.Call) {
	var o *open
	if id, err := remote.Identify(ioctl.TID, ioctl.FD); err == nil && id.Device == s.mount.device {
		o = s.opens.find(id.Inode)
	}
	switch {
	case o == nil || !ioctl.Waiting():
		ioctl.Forward()
	case ioctl.Null:
		s.noteActivity()
		o.proc.Ioctl(&call{server: s, open: o, tid: ioctl.TID, respond: ioctl.Answer}, ioctl.Request, nil)
	default:
		o.deferred.run(ioctl)
		ioctl.Continue()
	}
}

// deferredFDs is descriptor work for threads that a debugger keeps us from
// tracing. It is done through the filter, at the start of their next ioctl.
type deferredFDs struct {
	mu       sync.Mutex
	installs map[int]*installJob // by thread
	closes   []int
}

type installJob struct {
	files []kernelmodel.File
	done  bool
	fds   []int
	err   error
}

func (d *deferredFDs) install(tid int, files []kernelmodel.File) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.installs == nil {
		d.installs = map[int]*installJob{}
	}
	d.installs[tid] = &installJob{files: files}
}

func (d *deferredFDs) close(fds []int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closes = append(d.closes, fds...)
}

// takeInstalled returns the job for these files, if there was one. If it is
// not done, the thread has come back without passing the filter.
func (d *deferredFDs) takeInstalled(tid int, files []kernelmodel.File) *installJob {
	d.mu.Lock()
	defer d.mu.Unlock()
	job := d.installs[tid]
	delete(d.installs, tid)
	if job == nil || job.files[0] != files[0] {
		return nil
	}
	if !job.done {
		job.err = remote.ErrTraced
	}
	return job
}

func (d *deferredFDs) run(ioctl seccomp.Call) {
	d.mu.Lock()
	defer d.mu.Unlock()
	blank(ioctl, d.closes)
	d.closes = nil
	if job := d.installs[ioctl.TID]; job != nil && !job.done {
		job.done = true
		job.err = withFDs(job.files, func(own []int) error { return job.add(ioctl, own) })
	}
}

func (job *installJob) add(ioctl seccomp.Call, own []int) error {
	for _, fd := range own {
		added, err := ioctl.AddFD(fd, -1)
		if err != nil {
			blank(ioctl, job.fds)
			return err
		}
		job.fds = append(job.fds, added)
	}
	return nil
}

// blank is as near as the filter can come to closing descriptors: it lets their
// files go, but the numbers stay taken.
func blank(ioctl seccomp.Call, fds []int) {
	if len(fds) == 0 {
		return
	}
	null, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(null)
	for _, fd := range fds {
		_, _ = ioctl.AddFD(null, fd) // It fails only if the thread was killed.
	}
}

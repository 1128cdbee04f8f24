package seccomp

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A Target is an open of a device, with what the ioctls caught for it share.
type Target struct {
	Open *host.Open

	blanks  blanks
	answers lastAnswers
}

// CarryOptions holds the settings of [Call.Carry].
type CarryOptions struct {
	// Debuggable forbids ptrace for anything that can be done without.
	Debuggable bool
	// BeforeAnswer, if set, is called while the thread still waits.
	BeforeAnswer func()
}

// Carry has the driver serve a caught ioctl.
func (c Call) Carry(target *Target, options CarryOptions) {
	r := requests.Get().(*request)
	r.caught, r.target, r.options = c, target, options
	var alreadyDone func([]byte) bool
	if answersCanBeLost {
		alreadyDone = func(argument []byte) bool { return target.answers.repeats(c, argument) }
	}
	ioctl := host.Ioctl{TID: c.TID, FSUID: host.UnknownUID, Number: c.Request(), Pointer: uapi.Addr(c.Args[2])}
	r.call.StartByPointer(target.Open, r, ioctl, alreadyDone)
}

// A request is a caught ioctl as the host sees it.
type request struct {
	call    host.Call
	caught  Call
	target  *Target
	options CarryOptions
}

var requests = sync.Pool{New: func() any { return new(request) }}

func (r *request) Recycle() {
	*r = request{}
	requests.Put(r)
}

func (r *request) Answer(errno unix.Errno) {
	errno = r.call.StoreArgument(errno)
	if answersCanBeLost && errno == 0 {
		r.target.answers.note(r.caught, r.call.Argument(0))
	}
	if r.options.BeforeAnswer != nil {
		r.options.BeforeAnswer()
	}
	r.caught.Answer(errno)
}

func (r *request) Dismiss()      { r.caught.Answer(unix.EINTR) }
func (r *request) Waiting() bool { return r.caught.Waiting() }
func (r *request) ExpectDelay()  { r.caught.ExpectDelay() }

// Killed need only ask whether the thread waits, since nothing else takes it away.
func (r *request) Killed() bool { return !r.caught.Waiting() }

func (r *request) SetParked(parked bool) { r.caught.listener.signals.set(r, parked) }

func (r *request) Descriptor() (fd, flags int, found bool) {
	flags, err := remote.FDFlags(r.caught.TID, r.caught.FD())
	return r.caught.FD(), flags, err == nil
}

func (r *request) InstallFDs(own []int, _ remote.Room) ([]int, error) {
	fds := make([]int, 0, len(own))
	for _, file := range own {
		fd, err := r.target.blanks.install(r.caught, file)
		if err != nil {
			_ = r.target.blanks.blank(r.caught, fds) // The first error is the one to report.
			return nil, err
		}
		fds = append(fds, fd)
	}
	return fds, nil
}

// CloseFDs holds the thread where that is harmless, since only the thread
// itself can free a descriptor's number.
func (r *request) CloseFDs(fds []int) error {
	if !r.options.Debuggable && !r.call.Sanitized() {
		if tracee, err := r.call.Hold(); err == nil {
			tracee.CloseFDs(fds)
			return nil
		}
	}
	return r.target.blanks.blank(r.caught, fds)
}

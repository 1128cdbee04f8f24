package remote

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	fdsPerMessage = 253 // Linux's SCM_MAX_FD
	fdSize        = 4
	scratchSize   = 4096
	controlOffset = 64 // in the scratch page, after the msghdr
)

var le = binary.LittleEndian

// InstallFDs gives the thread a close-on-exec copy of each of our descriptors,
// at its lowest vacant numbers, or none at all. The thread receives them over
// a socket, which is gone afterwards.
func (t *Tracee) InstallFDs(own []int, room Room) (fds []int, err error) {
	if uint64(room.spare) >= room.limit.Cur {
		// The files fit, but the socket does not.
		wider := unix.Rlimit{Cur: uint64(room.spare) + 1, Max: max(room.limit.Max, uint64(room.spare)+1)}
		if unix.Prlimit(t.tid, unix.RLIMIT_NOFILE, &wider, nil) == nil {
			defer unix.Prlimit(t.tid, unix.RLIMIT_NOFILE, &room.limit, nil) //nolint:errcheck // Lowering cannot fail.
		}
	}
	err = t.borrowWithScratch(func(scratch uint64) error {
		fds, err = t.install(own, scratch, room.spare)
		return err
	})
	return fds, err
}

// TakeFD has the thread send us one of its descriptors.
func (t *Tracee) TakeFD(fd int) (own int, err error) {
	err = t.borrowWithScratch(func(scratch uint64) error {
		ours, theirs, err := t.dial(scratch)
		if err != nil {
			return err
		}
		defer unix.Close(ours)
		defer t.closeFDs(theirs)
		if fd == theirs {
			return unix.EBADF // It was not open until just now.
		}
		if err := t.send(theirs, scratch, fd); err != nil {
			return err
		}
		own, err = ReceiveFD(ours, 0)
		return err
	})
	return own, err
}

// borrowWithScratch is borrow with a page of the thread's memory for the calls' arguments.
func (t *Tracee) borrowWithScratch(calls func(scratch uint64) error) error {
	return t.borrow(func() error {
		scratch, err := t.syscall(t.abi.mmap, 0, scratchSize,
			unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, math.MaxUint64, 0)
		if err != nil {
			return err
		}
		defer t.syscall(t.abi.munmap, scratch, scratchSize) //nolint:errcheck // It fails only if the thread has died.
		return calls(scratch)
	})
}

func (t *Tracee) install(own []int, scratch uint64, spare int) (fds []int, err error) {
	ours, theirs, err := t.connect(scratch, spare)
	if err != nil {
		return nil, err
	}
	defer unix.Close(ours)
	defer t.closeFDs(theirs)
	for batch := range slices.Chunk(own, fdsPerMessage) {
		_, err = unix.SendmsgN(ours, nil, unix.UnixRights(batch...), nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		if err != nil {
			err = explainSend(err)
			break
		}
		var received []int
		received, err = t.receive(theirs, scratch, len(batch))
		fds = append(fds, received...)
		if err != nil {
			break
		}
	}
	if err != nil {
		t.closeFDs(fds...)
		return nil, err
	}
	return fds, nil
}

// message lays out a msghdr for the scratch page, with no data and with control
// space for count descriptors. It also returns that space.
func (t *Tracee) message(scratch uint64, count int) (page, control []byte) {
	word := t.abi.pointerSize
	page = make([]byte, controlOffset+t.abi.controlHeader()+count*fdSize)
	control = page[controlOffset:]
	// Of the seven words of a msghdr, only the control buffer's two are in use.
	putWord(page[4*word:][:word], scratch+controlOffset)
	putWord(page[5*word:][:word], uint64(len(control)))
	return page, control
}

// controlHeader is the size of struct cmsghdr: a length, a level and a type.
func (a *abi) controlHeader() int { return a.pointerSize + 8 }

// send has the thread send one descriptor.
func (t *Tracee) send(socket int, scratch uint64, fd int) error {
	page, control := t.message(scratch, 1)
	word := t.abi.pointerSize
	putWord(control[:word], uint64(len(control)))
	le.PutUint32(control[word:], unix.SOL_SOCKET)
	le.PutUint32(control[word+4:], unix.SCM_RIGHTS)
	le.PutUint32(control[t.abi.controlHeader():], uint32(fd))
	if !Write(t.tid, scratch, page) {
		return unix.EFAULT
	}
	_, err := t.syscall(t.abi.sendmsg, uint64(socket), scratch, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	return explainSend(err)
}

// ErrUnsendable reports a file that cannot travel over a socket.
var ErrUnsendable = errors.New("sockets do not carry an io_uring descriptor")

func explainSend(err error) error {
	if errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%w: %w", ErrUnsendable, err)
	}
	return err
}

// receive has the thread take one message, and returns the descriptors that it
// got, even if they are too few.
func (t *Tracee) receive(socket int, scratch uint64, count int) (fds []int, err error) {
	page, control := t.message(scratch, count)
	if !Write(t.tid, scratch, page) {
		return nil, unix.EFAULT
	}
	if _, err := t.syscall(t.abi.recvmsg, uint64(socket), scratch, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC); err != nil {
		return nil, err
	}
	Read(t.tid, scratch, [][]byte{page})
	for at := t.abi.controlHeader(); at+fdSize <= min(int(le.Uint32(control)), len(control)); at += fdSize {
		fds = append(fds, int(le.Uint32(control[at:])))
	}
	if len(fds) < count {
		return fds, unix.EMFILE
	}
	return fds, nil
}

func putWord(place []byte, value uint64) { copy(place, le.AppendUint64(nil, value)) }

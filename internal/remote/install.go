package remote

import (
	"encoding/binary"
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
// a socket pair, which is gone afterwards.
func (t *Tracee) InstallFDs(own []int, room Room) (fds []int, err error) {
	if uint64(room.Spare) >= room.limit.Cur {
		// The files fit, but the socket does not.
		wider := unix.Rlimit{Cur: uint64(room.Spare) + 1, Max: max(room.limit.Max, uint64(room.Spare)+1)}
		if unix.Prlimit(t.tid, unix.RLIMIT_NOFILE, &wider, nil) == nil {
			defer unix.Prlimit(t.tid, unix.RLIMIT_NOFILE, &room.limit, nil) //nolint:errcheck // Lowering cannot fail.
		}
	}
	err = t.borrow(func() error {
		fds, err = t.install(own, room.Spare)
		return err
	})
	return fds, err
}

func (t *Tracee) install(own []int, spare int) (fds []int, err error) {
	scratch, err := t.syscall(t.abi.mmap, 0, scratchSize,
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, math.MaxUint64, 0)
	if err != nil {
		return nil, err
	}
	defer t.syscall(t.abi.munmap, scratch, scratchSize) //nolint:errcheck // It fails only if the thread has died.
	ours, theirs, err := t.connect(scratch, spare)
	if err != nil {
		return nil, err
	}
	defer unix.Close(ours)
	defer t.closeFDs(theirs)
	for batch := range slices.Chunk(own, fdsPerMessage) {
		if _, err = unix.SendmsgN(ours, nil, unix.UnixRights(batch...), nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL); err != nil {
			break
		}
		var received []int
		received, err = t.receive(theirs, scratch, len(batch))
		if fds = append(fds, received...); err != nil {
			break
		}
	}
	if err != nil {
		t.closeFDs(fds...)
		return nil, err
	}
	return fds, nil
}

// connect makes a socket pair with one end here, and the other in the thread,
// out of the way at the spare number.
func (t *Tracee) connect(scratch uint64, spare int) (ours, theirs int, err error) {
	if _, err := t.syscall(t.abi.socketpair, unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0, scratch); err != nil {
		return 0, 0, err
	}
	pair := make([]byte, 2*fdSize)
	if Read(t.tid, scratch, [][]byte{pair}) < len(pair) {
		return 0, 0, unix.EFAULT
	}
	low, theirs := int(le.Uint32(pair)), int(le.Uint32(pair[fdSize:]))
	ours, err = TakeFD(t.tid, low)
	t.closeFDs(low)
	if err == nil && !isSocketPair(ours) {
		unix.Close(ours)
		err = unix.ENOTSOCK
	}
	if err != nil {
		t.closeFDs(theirs)
		return 0, 0, err
	}
	if theirs < spare {
		if moved, err := t.syscall(t.abi.fcntl, uint64(theirs), unix.F_DUPFD_CLOEXEC, uint64(spare)); err == nil {
			t.closeFDs(theirs)
			theirs = int(moved)
		}
	}
	return ours, theirs, nil
}

// isSocketPair guards against a thread that swaps in some connection, to have
// us send on it with our credentials.
func isSocketPair(fd int) bool {
	peer, _ := unix.Getpeername(fd)
	local, ok := peer.(*unix.SockaddrUnix)
	return ok && (local.Name == "" || local.Name == "@")
}

// receive has the thread take one message, and returns the descriptors that it
// got, even if they are too few.
func (t *Tracee) receive(socket int, scratch uint64, count int) (fds []int, err error) {
	word := t.abi.pointerSize
	header := word + 8 // struct cmsghdr: a length, a level and a type
	page := make([]byte, controlOffset+header+count*fdSize)
	control := page[controlOffset:]
	// Of the seven words of a msghdr, only the control buffer's two are in use.
	putWord(page[4*word:][:word], scratch+controlOffset)
	putWord(page[5*word:][:word], uint64(len(control)))
	if !Write(t.tid, scratch, page) {
		return nil, unix.EFAULT
	}
	if _, err := t.syscall(t.abi.recvmsg, uint64(socket), scratch, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC); err != nil {
		return nil, err
	}
	Read(t.tid, scratch, [][]byte{page})
	for at := header; at+fdSize <= min(int(le.Uint32(control)), len(control)); at += fdSize {
		fds = append(fds, int(le.Uint32(control[at:])))
	}
	if len(fds) < count {
		return fds, unix.EMFILE
	}
	return fds, nil
}

func putWord(place []byte, value uint64) { copy(place, le.AppendUint64(nil, value)) }

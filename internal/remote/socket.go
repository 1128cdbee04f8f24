package remote

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// connect makes a connection with one end here, and the other in the thread,
// out of the way at the spare number or above.
func (t *Tracee) connect(scratch uint64, spare int) (ours, theirs int, err error) {
	ours, theirs, err = t.pair(scratch)
	if errors.Is(err, ErrNeedsTracee) {
		ours, theirs, err = t.dial(scratch)
	}
	if err != nil || theirs >= spare {
		return ours, theirs, err
	}
	if moved, err := t.syscall(t.abi.fcntl, uint64(theirs), unix.F_DUPFD_CLOEXEC, uint64(spare)); err == nil {
		t.closeFDs(theirs)
		theirs = int(moved)
	}
	return ours, theirs, nil
}

// pair has the thread make a socket pair, of which we take one end.
func (t *Tracee) pair(scratch uint64) (ours, theirs int, err error) {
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
	return ours, theirs, nil
}

// isSocketPair guards against a thread that swaps in some connection, to have
// us send on it with our credentials.
func isSocketPair(fd int) bool {
	peer, _ := unix.Getpeername(fd)
	local, ok := peer.(*unix.SockaddrUnix)
	return ok && (local.Name == "" || local.Name == "@")
}

// dial has the thread connect to us. Unlike pair it needs no pidfd_getfd, but
// it works only within one network namespace.
func (t *Tracee) dial(scratch uint64) (ours, theirs int, err error) {
	listener, address, err := listenOnce()
	if err != nil {
		return 0, 0, err
	}
	defer unix.Close(listener)
	if !Write(t.tid, scratch, address) {
		return 0, 0, unix.EFAULT
	}
	socket, err := t.syscall(t.abi.socket, unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return 0, 0, err
	}
	if _, err = t.syscall(t.abi.connect, socket, scratch, uint64(len(address))); err == nil {
		ours, err = acceptFrom(listener, ProcessOf(t.tid))
	}
	if err != nil {
		t.closeFDs(int(socket))
		return 0, 0, err
	}
	return ours, int(socket), nil
}

// listenOnce returns a socket that listens on an abstract address of the
// kernel's choice, and that address as a struct sockaddr_un.
func listenOnce() (listener int, address []byte, err error) {
	listener, err = unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return 0, nil, err
	}
	err = errors.Join(unix.Bind(listener, &unix.SockaddrUnix{}), unix.Listen(listener, 8))
	bound, _ := unix.Getsockname(listener)
	local, ok := bound.(*unix.SockaddrUnix)
	if err != nil || !ok || local.Name == "" {
		unix.Close(listener)
		return 0, nil, errors.Join(errors.New("cannot listen for the thread"), err)
	}
	return listener, slices.Concat(le.AppendUint16(nil, unix.AF_UNIX), []byte{0}, []byte(local.Name[1:])), nil
}

// acceptFrom passes over any other process that has found the address.
func acceptFrom(listener, pid int) (int, error) {
	for {
		conn, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC)
		if err != nil {
			return 0, err
		}
		if peer, err := unix.GetsockoptUcred(conn, unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil && int(peer.Pid) == pid {
			return conn, nil
		}
		unix.Close(conn)
	}
}

// ReceiveFD takes a descriptor that is waiting in a socket.
func ReceiveFD(socket, flags int) (int, error) {
	control := make([]byte, unix.CmsgLen(fdSize), unix.CmsgSpace(fdSize))
	_, size, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, flags|unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return 0, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return fds[0], nil
		}
	}
	return 0, errors.New("the socket held no descriptor")
}

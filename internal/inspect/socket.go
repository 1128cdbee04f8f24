package inspect

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// socketAttribute, on the root of a mount, names its daemon's abstract socket.
const socketAttribute = "user.binderfuse.inspect"

const socketPrefix = "@binderfuse/"

// An Address is where a daemon takes requests.
type Address string

// NewAddress returns one that nobody can guess.
func NewAddress() Address { return Address(socketPrefix + rand.Text()) }

// Attributes returns the extended attributes by which a mount advertises the address.
func (a Address) Attributes() map[string]string { return map[string]string{socketAttribute: string(a)} }

// Listen serves the mount's owner and root, until the result is closed.
func (in *Inspector) Listen(address Address) (io.Closer, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: string(address)})
	if err != nil {
		return nil, err
	}
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(time.Second) // Descriptors have run out.
			case IsOwner(conn):
				go in.Serve(conn)
			default:
				refuse(conn, "only the mount's owner may inspect it")
			}
		}
	}()
	return listener, nil
}

func peerOf(conn *net.UnixConn) (peer *unix.Ucred, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	failure := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	return peer, errors.Join(failure, err)
}

// IsOwner reports whether the peer is root, or has our user.
func IsOwner(conn *net.UnixConn) bool {
	peer, err := peerOf(conn)
	if err != nil || peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		return false
	}
	// Every user that our namespace does not map has the overflow id.
	if overflow, _ := os.ReadFile("/proc/sys/kernel/overflowuid"); strings.TrimSpace(string(overflow)) == strconv.Itoa(int(peer.Uid)) {
		ours, _ := os.Readlink("/proc/self/ns/user")
		theirs, err := os.Readlink(fmt.Sprintf("/proc/%d/ns/user", peer.Pid))
		return err == nil && ours == theirs
	}
	return true
}

// Dial returns a client of the daemon that serves the mount at dir.
func Dial(dir string) Client {
	return Client{Connect: func() (net.Conn, error) {
		conn, err := dial(dir)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", dir, err)
		}
		return conn, nil
	}}
}

func dial(dir string) (net.Conn, error) {
	var root unix.Stat_t
	if err := unix.Stat(dir, &root); errors.Is(err, unix.ENOTCONN) {
		return nil, errors.New("the mount's daemon has ended")
	} else if err != nil {
		return nil, err
	}
	name := make([]byte, len(unix.RawSockaddrUnix{}.Path))
	size, err := unix.Getxattr(dir, socketAttribute, name)
	if errors.Is(err, unix.EACCES) {
		return nil, err
	} else if err != nil || !strings.HasPrefix(string(name), socketPrefix) {
		return nil, errors.New("not a binderfuse mount")
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: string(name[:size])})
	if err != nil {
		return nil, fmt.Errorf("cannot reach the mount's daemon, which may be in another network namespace: %w", err)
	}
	if peer, err := peerOf(conn); err != nil || peer.Uid != root.Uid {
		conn.Close()
		return nil, errors.New("whoever answers is not the mount's owner")
	}
	return conn, nil
}

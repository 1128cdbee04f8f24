// Package fusedev owns the FUSE face of the driver: it mounts a file system
// laid out like binderfs, and carries its files' operations to [kernelmodel].
//
// The process that serves a mount must never open or map a file in it, nor
// start a child while it holds one. If it were killed then, it would wait for
// its own answer, beyond the reach of SIGKILL.
//
// That process needs the right to read its clients' memory: it must be root,
// or own their user namespace, or run as their user where Yama allows it.
package fusedev

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Options holds a mount's settings. The zero value is ready to use.
type Options struct {
	// Mode is the permission of binder, hwbinder and vndbinder; 0600 if zero.
	Mode fs.FileMode
	Copy CopyMode
	// Limits bound each client. Those on descriptors are lowered, if need be,
	// to fit this process's RLIMIT_NOFILE.
	Limits kernelmodel.Limits
	// Attributes are extended attributes for the root of the mount.
	Attributes map[string]string
	// Logger gets limits and faults as warnings, and clients' mistakes as
	// information. If it is nil, nothing is logged.
	Logger *zap.Logger
}

// Server serves one mount.
type Server struct {
	host     *host.Host
	mount    *mount
	conn     *conn
	files    *fileSystem
	protocol *fuse.ProtocolServer
	copyMode CopyMode
	readers  host.Readers
	opens    openTable

	bytesStored atomic.Uint64
	filtered    atomic.Bool // some clients are under our seccomp filter
	allFiltered atomic.Bool
	courier     seccomp.Courier

	end   sync.Once
	ended chan struct{}
	err   error
}

// Mount mounts the file system on dir, in place of a stale one if need be, and
// serves it until [Server.Close] or an unmount from outside. It lifts the Go
// runtime's limit on threads, which stalled clients could otherwise reach.
func Mount(dir string, options Options) (*Server, error) {
	if err := remote.CheckProc(); err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	mode := cmp.Or(options.Mode.Perm(), 0o600)
	m, fd, err := mountAt(dir, mode&0o077 != 0)
	if err != nil {
		return nil, err
	}
	s := &Server{
		host:  host.New(host.Config{Limits: options.Limits, Logger: options.Logger, OwnMount: m.device}),
		mount: m,
		conn:  newConn(fd),
		ended: make(chan struct{}),
	}
	s.files = newFileSystem(s, binderfs.New(s.Driver(), mode, options.Attributes))
	if err := s.handshake(options.Copy); err != nil {
		s.conn.Release()
		_, _ = m.unmount() // The first error is the one to report.
		return nil, err
	}
	s.readers.NewInbox, s.readers.Ended, s.readers.Spin = s.newInbox, s.readingEnded, true
	s.readers.Start()
	s.outlastRequestTimeout()
	return s, nil
}

// Driver returns the state behind the mount's devices.
func (s *Server) Driver() *kernelmodel.Driver { return s.host.Driver() }

// CopyMode returns the mode in use, never [AutoCopy].
func (s *Server) CopyMode() CopyMode { return s.copyMode }

// Stats counts the bytes that a server has moved.
type Stats struct {
	BytesRead    uint64 // from clients' memory: commands and payloads
	BytesWritten uint64 // to clients' read buffers
	BytesStored  uint64 // as the second copy: into the page cache, or the mapping of a bind-mounted device
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	read, written := s.host.BytesMoved()
	return Stats{read, written, s.bytesStored.Load()}
}

// Wait blocks until serving has ended, and returns nil if that was by an unmount.
func (s *Server) Wait() error {
	<-s.ended
	return s.err
}

// Close unmounts. Clients that still have a device open get errors: at once,
// or without the right to force an unmount, when this process ends.
func (s *Server) Close() error {
	select {
	case <-s.ended:
		return nil
	default:
	}
	forced, err := s.mount.unmount()
	if err != nil {
		return fmt.Errorf("unmounting %s: %w", s.mount.dir, err)
	}
	if !forced {
		s.stop(nil)
	}
	<-s.ended
	return nil
}

// stop releases all procs, once the connection has ended.
func (s *Server) stop(cause error) {
	s.end.Do(func() {
		s.err = cause
		s.host.ReleaseAll()
		s.conn.Release()
		close(s.ended)
	})
}

var pageSize = os.Getpagesize()

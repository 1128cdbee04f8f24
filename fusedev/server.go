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
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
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
	driver   *kernelmodel.Driver
	log      *zap.Logger
	mount    *mount
	conn     *conn
	files    *fileSystem
	protocol *fuse.ProtocolServer
	copyMode CopyMode

	opens       openTable
	calls       callTable
	gates       gates
	readers     readers
	housekeeper housekeeper
	// Set by ServeSeccomp.
	hearsThreadExit, debuggable atomic.Bool

	bytesRead, bytesWritten, bytesStored atomic.Uint64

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
	debug.SetMaxThreads(math.MaxInt32)
	mode := cmp.Or(options.Mode.Perm(), 0o600)
	m, fd, err := mountAt(dir, mode&0o077 != 0)
	if err != nil {
		return nil, err
	}
	s := &Server{
		driver: kernelmodel.New(kernelmodel.Config{Limits: fitLimits(options.Limits)}),
		log:    cmp.Or(options.Logger, zap.NewNop()),
		mount:  m,
		conn:   newConn(fd),
		ended:  make(chan struct{}),
	}
	s.files = newFileSystem(s, mode, options.Attributes)
	s.driver.Observe(s.loggedEvents(), s.logEvent)
	if err := s.handshake(options.Copy); err != nil {
		s.conn.release()
		_, _ = m.unmount() // The first error is the one to report.
		return nil, err
	}
	s.expectDelay() // This starts the first reader.
	return s, nil
}

// fitLimits keeps one user's descriptors in flight from using up ours.
func fitLimits(limits kernelmodel.Limits) kernelmodel.Limits {
	var own unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &own) == nil {
		share := int(min(own.Cur, 1<<20) / 2)
		limits.FilesPerUID = min(cmp.Or(limits.FilesPerUID, kernelmodel.DefaultLimits().FilesPerUID), share)
		limits.FilesPerProc = min(cmp.Or(limits.FilesPerProc, kernelmodel.DefaultLimits().FilesPerProc), share/4)
	}
	return limits
}

func (s *Server) loggedEvents() kernelmodel.EventKind {
	if s.log.Core().Enabled(zap.InfoLevel) {
		return kernelmodel.LimitReached | kernelmodel.Misuse
	}
	return kernelmodel.LimitReached
}

// logEvent runs under the driver's lock, which a slow log must not hold up.
func (s *Server) logEvent(event kernelmodel.Event) {
	level, message := zap.InfoLevel, "client broke the protocol"
	if event.Kind == kernelmodel.LimitReached {
		level, message = zap.WarnLevel, "client refused"
	}
	if entry := s.log.Check(level, message); entry != nil {
		go entry.Write(zap.String("cause", event.Text), zap.Int32("pid", int32(event.Party.PID)),
			zap.String("device", event.Party.Context))
	}
}

// Driver returns the state behind the mount's devices.
func (s *Server) Driver() *kernelmodel.Driver { return s.driver }

// CopyMode returns the mode in use, never [AutoCopy].
func (s *Server) CopyMode() CopyMode { return s.copyMode }

// Stats counts the bytes that a server has moved.
type Stats struct {
	BytesRead    uint64 // from clients' memory: commands and payloads
	BytesWritten uint64 // to clients' read buffers
	BytesStored  uint64 // into the page cache, which is the second copy
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{s.bytesRead.Load(), s.bytesWritten.Load(), s.bytesStored.Load()}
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
		for _, o := range s.opens.all() {
			go o.proc.Release() // It may stall on the client.
		}
		s.conn.release()
		close(s.ended)
	})
}

var pageSize = os.Getpagesize()

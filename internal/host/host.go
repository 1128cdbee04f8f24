// Package host owns what every transport shares: opens of a device, ioctls in
// progress, descriptors on their way, and the goroutines that read requests.
//
// A transport learns of clients' system calls in its own way, and describes
// each open as a [File] and each ioctl as a [Request]. The host presents those
// to [kernelmodel], and reaches the client's memory and descriptors for it.
package host

import (
	"cmp"
	"maps"
	"math"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Config holds a host's settings. The zero value is ready to use.
type Config struct {
	// Limits bound each client. Those on descriptors are lowered, if need be,
	// to fit this process's RLIMIT_NOFILE.
	Limits kernelmodel.Limits
	// Logger gets limits and faults as warnings, and clients' mistakes as information.
	Logger *zap.Logger
	// OwnMount is the device number of a file system that this process serves,
	// and whose files it must therefore not keep open. It is 0 if there is none.
	OwnMount uint64
}

// A Host serves the clients of one driver. It is safe for concurrent use.
type Host struct {
	driver   *kernelmodel.Driver
	log      *zap.Logger
	ownMount uint64

	calls           callTable
	gates           gates
	rounds, reaping Periodic
	entered         atomic.Int32 // goroutines that are inside the driver
	hearsThreadExit atomic.Bool
	pause           atomic.Pointer[pause] // while there is one

	bytesRead, bytesWritten atomic.Uint64

	mu    sync.Mutex
	opens map[*Open]struct{}
}

// New returns a host with a new driver. It lifts the Go runtime's limit on
// threads, which stalled clients could otherwise reach.
func New(config Config) *Host {
	debug.SetMaxThreads(math.MaxInt32)
	h := &Host{
		driver:   kernelmodel.New(kernelmodel.Config{Limits: fitLimits(config.Limits)}),
		log:      cmp.Or(config.Logger, zap.NewNop()),
		ownMount: config.OwnMount,
		opens:    map[*Open]struct{}{},
	}
	h.rounds.Task, h.reaping.Task = every(roundTime, h.round), every(reapTime, h.reapThreads)
	h.rounds.First, h.reaping.First = roundTime, reapTime
	h.driver.Observe(h.loggedEvents(), h.logEvent)
	return h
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

func (h *Host) loggedEvents() kernelmodel.EventKind {
	if h.log.Core().Enabled(zap.InfoLevel) {
		return kernelmodel.LimitReached | kernelmodel.Misuse
	}
	return kernelmodel.LimitReached
}

// logEvent runs under the driver's lock, which a slow log must not hold up.
func (h *Host) logEvent(event kernelmodel.Event) {
	level, message := zap.InfoLevel, "client broke the protocol"
	if event.Kind == kernelmodel.LimitReached {
		level, message = zap.WarnLevel, "client refused"
	}
	if entry := h.log.Check(level, message); entry != nil {
		go entry.Write(zap.String("cause", event.Text), zap.Int32("pid", int32(event.Party.PID)),
			zap.String("device", event.Party.Context))
	}
}

// Driver returns the state behind the devices.
func (h *Host) Driver() *kernelmodel.Driver { return h.driver }

// Logger returns the host's log, which is never nil.
func (h *Host) Logger() *zap.Logger { return h.log }

// SetHearsThreadExit says whether every BINDER_THREAD_EXIT reaches the host.
// Until it does, the end of a thread counts as that ioctl.
func (h *Host) SetHearsThreadExit(hears bool) { h.hearsThreadExit.Store(hears) }

// BytesMoved returns how much has been read from clients' memory, and written to it.
func (h *Host) BytesMoved() (read, written uint64) { return h.bytesRead.Load(), h.bytesWritten.Load() }

// ReleaseAll ends every open, for a transport that can serve no more.
func (h *Host) ReleaseAll() {
	h.mu.Lock()
	opens := slices.Collect(maps.Keys(h.opens))
	h.mu.Unlock()
	for _, o := range opens {
		go o.Release() // It may stall on the client.
	}
}

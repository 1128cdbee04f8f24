// Package inspect owns looking into a running driver and meddling with it. It
// joins its subpackages, and serves them to other processes over a socket.
//
//	wire    reads what needs no AIDL: tokens and the manager's methods
//	names   learns the names of processes and services
//	trace   records calls and decodes them
//	render  writes a trace as text, JSON lines, Chrome events or a page
//	state   reports who holds what, and who waits for whom
//	strict  collects clients' mistakes
//	fault   makes calls fail on demand
package inspect

import (
	"cmp"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/inspect/fault"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/state"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Options holds an inspector's settings. The zero value is ready to use.
type Options struct {
	// API is a first guess at the service manager's level.
	API libbinder.API
	// Spare is the id of a process that no fault rule may kill.
	Spare  int
	Logger *zap.Logger
}

// Inspector watches one driver. Until it is asked for more, it sees only
// opens, closes and the service manager's traffic. It is safe for concurrent use.
type Inspector struct {
	options   Options
	driver    *kernelmodel.Driver
	directory *names.Directory
	injector  *fault.Injector

	mu        sync.Mutex
	recorders map[*trace.Recorder]bool
}

// New starts to watch a driver, best before any client has opened it.
func New(driver *kernelmodel.Driver, options Options) *Inspector {
	options.Logger = cmp.Or(options.Logger, zap.NewNop())
	in := &Inspector{
		options: options, driver: driver, directory: names.Watch(driver, options.API),
		recorders: map[*trace.Recorder]bool{},
	}
	in.injector = fault.NewInjector(driver, in.directory, in.kill)
	return in
}

// kill goes by the thread, whose id cannot be reused while it is in an ioctl.
func (in *Inspector) kill(receiver kernelmodel.Party) {
	err := error(unix.EPERM)
	if int(receiver.PID) != in.options.Spare && receiver.TID > 0 {
		err = unix.Kill(int(receiver.TID), unix.SIGKILL)
	}
	if err != nil {
		go in.options.Logger.Warn("a fault rule may not kill this process", zap.Int32("pid", int32(receiver.PID)), zap.Error(err))
	}
}

// State reports on the driver as it is now.
func (in *Inspector) State() *state.Report { return state.Take(in.driver, in.directory) }

// record starts a recorder. Calling stop again does no harm.
func (in *Inspector) record(extent trace.Extent) (recorder *trace.Recorder, stop func()) {
	recorder = trace.NewRecorder(in.driver, in.directory, extent)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.recorders[recorder] = true
	return recorder, func() {
		recorder.Stop()
		in.mu.Lock()
		defer in.mu.Unlock()
		delete(in.recorders, recorder)
	}
}

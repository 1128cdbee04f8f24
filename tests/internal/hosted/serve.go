package hosted

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/internal/seccompdev"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// daemonVariable holds a daemon's settings, as JSON.
const daemonVariable = "BINDERFUSE_TEST_DAEMON"

type settings struct {
	Dir    string
	Mode   Mode
	Limits kernelmodel.Limits
}

// A question goes to the daemon's standard input, and the answer comes on its
// standard output, both as JSON.
type question string

const (
	askState  question = "state"
	askUsage  question = "usage"
	askStacks question = "stacks"
)

// Usage is what a daemon holds.
type Usage struct {
	Descriptors int
	Goroutines  int
	Windows     int    // mapped receive buffers
	Heap        uint64 // live bytes
}

// serve is the daemon's main function. Its first answer is the mount's error.
func serve() {
	var s settings
	if err := json.Unmarshal([]byte(os.Getenv(daemonVariable)), &s); err != nil {
		panic(err)
	}
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	driver, err := s.serve(logging.New(os.Stderr, zap.InfoLevel))
	if err != nil {
		_ = out.Encode(err.Error())
		os.Exit(1)
	}
	for err = out.Encode(""); err == nil; {
		var q question
		switch err = in.Decode(&q); q {
		case askState:
			err = out.Encode(driver.Snapshot())
		case askUsage:
			err = out.Encode(usage())
		case askStacks:
			var stacks strings.Builder
			_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1) // A builder never fails.
			err = out.Encode(stacks.String())
		}
	}
	os.Exit(0)
}

func (s settings) serve(log *zap.Logger) (*kernelmodel.Driver, error) {
	if !s.Mode.Seccomp {
		server, err := fusedev.Mount(s.Dir, fusedev.Options{Mode: 0o666, Copy: s.Mode.Copy, Limits: s.Limits, Logger: log})
		if err != nil {
			return nil, err
		}
		return server.Driver(), nil
	}
	server, err := seccompdev.New(seccompdev.Options{Logger: log})
	if err != nil {
		return nil, err
	}
	tree, err := server.Add(s.Dir, seccompdev.TreeOptions{Mode: 0o666, Limits: s.Limits, Logger: log})
	if err != nil {
		return nil, err
	}
	listener, err := awaitListener()
	if err != nil {
		return nil, err
	}
	seccomp.Serve(listener, server.Handle)
	return tree.Driver(), nil
}

// awaitListener takes the one that the test sends on descriptor 3.
func awaitListener() (*os.File, error) {
	const socket = 3
	for ready := 0; ready <= 0; {
		ready, _ = unix.Poll([]unix.PollFd{{Fd: socket, Events: unix.POLLIN}}, -1) // It fails only for a signal.
	}
	fd, err := remote.ReceiveFD(socket, 0)
	return os.NewFile(uintptr(fd), "listener"), err
}

func usage() Usage {
	runtime.GC() // A sync.Pool takes two collections to empty.
	debug.FreeOSMemory()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	fds, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		panic(err)
	}
	return Usage{Descriptors: len(fds), Goroutines: runtime.NumGoroutine(), Windows: windows(), Heap: memory.HeapAlloc}
}

// windows counts the receive buffers among this process's mappings: memfds for
// one copy, and for two, memory that is kept from huge pages. Neighbours of
// the second kind merge, so it goes by size.
func windows() int {
	const windowKiB = 8 << 10
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		panic(err)
	}
	var count, size int
	for line := range strings.Lines(string(smaps)) {
		switch {
		case strings.Contains(line, "/memfd:binder"):
			count++
		case strings.HasPrefix(line, "Size:"):
			_, _ = fmt.Sscanf(line, "Size: %d", &size)
		case strings.HasPrefix(line, "VmFlags:") && strings.Contains(line, " nr") && strings.Contains(line, " nh"):
			count += size / windowKiB
		}
	}
	return count
}

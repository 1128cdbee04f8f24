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

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// daemonVariable holds a daemon's settings, as JSON.
const daemonVariable = "BINDERFUSE_TEST_DAEMON"

type settings struct {
	Dir    string
	Copy   fusedev.CopyMode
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
	server, err := fusedev.Mount(s.Dir, fusedev.Options{
		Mode: 0o666, Copy: s.Copy, Limits: s.Limits, Logger: logging.New(os.Stderr, zap.InfoLevel),
	})
	if err != nil {
		_ = out.Encode(err.Error())
		os.Exit(1)
	}
	for err = out.Encode(""); err == nil; {
		var q question
		switch err = in.Decode(&q); q {
		case askState:
			err = out.Encode(server.Driver().Snapshot())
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

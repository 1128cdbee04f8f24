package shell

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The looper bits of a thread in the driver's log.
const (
	looperInPool  = 0x03
	looperWaiting = 0x10
	looperPolls   = 0x20
)

// driverLog returns the driver's lines about a process on the device, as fields.
func (d Dumpsys) driverLog(pid int) ([][]string, error) {
	device, err := filepath.EvalSymlinks(d.Device)
	if err != nil {
		return nil, err
	}
	for _, logs := range []string{filepath.Join(filepath.Dir(device), "binder_logs"), "/sys/kernel/debug/binder"} {
		text, err := os.ReadFile(filepath.Join(logs, "proc", strconv.Itoa(pid)))
		if err == nil {
			return linesOfContext(string(text), filepath.Base(device)), nil
		}
	}
	return nil, fmt.Errorf("the driver's log of process %d cannot be read", pid)
}

func linesOfContext(text, name string) (lines [][]string) {
	inside := false
	for line := range strings.Lines(text) {
		switch fields := strings.Fields(line); {
		case len(fields) == 2 && fields[0] == "context":
			inside = fields[1] == name
		case inside && len(fields) >= 4:
			lines = append(lines, fields)
		}
	}
	return lines
}

func (d Dumpsys) serviceLog(ctx context.Context, service libbinder.Binder) ([][]string, error) {
	pid, err := libbinder.DebugPID(ctx, service)
	if err != nil {
		return nil, err
	}
	return d.driverLog(pid)
}

func (d Dumpsys) printThreads(ctx context.Context, service libbinder.Binder) error {
	lines, err := d.serviceLog(ctx, service)
	if err != nil {
		return err
	}
	busy, all := countThreads(lines)
	_, err = fmt.Fprintf(d.Out, "Threads in use: %d/%d\n", busy, all)
	return err
}

// countThreads counts a pool's threads. One that polls waits outside the driver,
// so only a transaction listed under it shows that it is busy.
func countThreads(lines [][]string) (busy, all int) {
	for i, fields := range lines { // thread 301: l 12 …
		bits, _ := strconv.ParseUint(fields[3], 16, 8)
		if fields[0] != "thread" || bits&looperInPool == 0 {
			continue
		}
		all++
		inCall := i+1 < len(lines) && lines[i+1][1] == "transaction" && slices.Contains([]string{"incoming", "outgoing"}, lines[i+1][0])
		if bits&looperWaiting == 0 && (bits&looperPolls == 0 || inCall) {
			busy++
		}
	}
	return busy, all
}

func (d Dumpsys) printClients(ctx context.Context, service libbinder.Binder) error {
	own, ownErr := d.driverLog(os.Getpid())
	lines, err := d.serviceLog(ctx, service)
	if err := errors.Join(ownErr, err); err != nil {
		return err
	}
	var node string
	handle := fmt.Sprint(service.(*libbinder.Proxy).Handle())
	for _, fields := range own { // ref 8: desc 1 node 7 …
		if len(fields) > 5 && fields[0] == "ref" && fields[3] == handle {
			node = fields[5] + ":"
		}
	}
	var clients []string
	for _, fields := range lines { // node 7: … proc 412 413
		if at := slices.Index(fields, "proc"); fields[0] == "node" && fields[1] == node && at >= 0 {
			clients = slices.DeleteFunc(fields[at+1:], func(pid string) bool { return pid == strconv.Itoa(os.Getpid()) })
		}
	}
	_, err = fmt.Fprintln(d.Out, "Client PIDs:", strings.Join(clients, ", "))
	return err
}

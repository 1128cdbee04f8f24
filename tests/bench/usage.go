package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// usage is what the daemon takes of the machine.
type usage struct {
	MiB     float64 // resident
	WakeUps int
	CPU     time.Duration
}

// watchDaemon is of use only under `binderfuse run`, where the daemon is our grandparent.
func watchDaemon(period time.Duration) (u usage) {
	const settlingTime = 2 * time.Second
	pid := remote.ParentOf(os.Getppid())
	daemon := fmt.Sprint("/proc/", pid)
	if period > 0 {
		time.Sleep(settlingTime)
		u.WakeUps = -wakeUps(daemon)
		before := remote.CPUTime(pid)
		time.Sleep(period)
		u.CPU = time.Duration(remote.CPUTime(pid) - before)
		u.WakeUps += wakeUps(daemon)
	}
	u.MiB = float64(field(daemon+"/status", "VmRSS:")) / 1024
	return u
}

func wakeUps(process string) (count int) {
	threads, _ := filepath.Glob(process + "/task/*")
	for _, thread := range threads {
		count += field(thread+"/status", "voluntary_ctxt_switches:")
	}
	return count
}

func contextSwitches() int { return field("/proc/stat", "ctxt") }

// field returns the number after a key that starts a line of the file, or 0.
func field(file, key string) (value int) {
	text, _ := os.ReadFile(file)
	_, rest, _ := strings.Cut(string(text), "\n"+key)
	_, _ = fmt.Sscan(rest, &value)
	return value
}

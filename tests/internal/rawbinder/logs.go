package rawbinder

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// Logs is the directory of a driver's debug files. They are the only witness of
// what a driver does after a system call has returned, or before.
type Logs string

// FindLogs returns the debug files that go with a device: those of its binderfs,
// or else those in debugfs.
func FindLogs(device string) Logs {
	if path, err := filepath.EvalSymlinks(device); err == nil {
		dir := filepath.Join(filepath.Dir(path), "binder_logs")
		if _, err := os.Stat(dir); err == nil {
			return Logs(dir)
		}
	}
	return "/sys/kernel/debug/binder"
}

// Read returns one of the files.
func (l Logs) Read(t T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(string(l), name))
	if err != nil {
		t.Fatalf("reading the driver's debug file: %v", err)
	}
	return string(content)
}

// Procs counts the procs whose release has not finished, on all devices.
func (l Logs) Procs(t T) int {
	t.Helper()
	_, rest, _ := strings.Cut(l.Read(t, "stats"), "\nproc: active ")
	var active int
	_, _ = fmt.Sscan(rest, &active) // There is no such line before the first open.
	return active
}

// AwaitProcs waits until releases have brought [Logs.Procs] down to count.
func (l Logs) AwaitProcs(t T, count int) {
	t.Helper()
	testenv.Await(t, fmt.Sprintf("`stats` to show %d active procs", count), func() bool { return l.Procs(t) <= count })
}

// ThreadState is a thread's line in the file `state`.
type ThreadState struct {
	Looper     uint32
	NeedReturn bool
}

// The bits of [ThreadState.Looper].
const (
	LooperRegistered = 1 << iota
	LooperEntered
	LooperExited
	LooperInvalid
	LooperWaiting
	LooperPoll
)

// Threads returns the driver's records of a task: one for each proc that it has
// used, newest proc first.
func (l Logs) Threads(k *Task) []ThreadState {
	k.t.Helper()
	var states []ThreadState
	for _, line := range strings.Split(l.Read(k.t, "state"), fmt.Sprintf("\n  thread %d: ", k.TID))[1:] {
		var state ThreadState
		if _, err := fmt.Sscanf(line, "l %x need_return %t", &state.Looper, &state.NeedReturn); err != nil {
			k.t.Fatalf("thread line %.40q: %v", line, err)
		}
		states = append(states, state)
	}
	return states
}

// AwaitAsleep waits until the task sleeps in a read, or has come back from it.
func (l Logs) AwaitAsleep(k *Task) {
	k.t.Helper()
	testenv.Await(k.t, fmt.Sprintf("thread %d to sleep in a read", k.TID), func() bool {
		for _, state := range l.Threads(k) {
			if state.Looper&LooperWaiting != 0 {
				return k.State() == "S"
			}
		}
		return k.Idle()
	})
}

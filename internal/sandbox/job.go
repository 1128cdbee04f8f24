package sandbox

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A job is the keeper's half of job control: it does to the command what was
// done to the front, and tells the front what became of the command.
type job struct {
	front   control
	reaper  *reaper
	ignored signalSet
	group   int // the front's process group, in which the command starts
	// starting ends if the run is interrupted before the command starts.
	starting  context.Context
	interrupt func()

	mu          sync.Mutex
	command     *child
	interrupted unix.Signal
	hadTerminal bool // when the command last stopped
}

func newJob(front control, reaper *reaper, ignored signalSet) *job {
	j := &job{front: front, reaper: reaper, ignored: ignored, group: unix.Getpgrp()}
	j.starting, j.interrupt = context.WithCancel(context.Background())
	go func() {
		for m, ok := front.receive(); ok; m, ok = front.receive() {
			j.obey(m)
		}
		j.obey(message{signalForFront, unix.SIGKILL})
	}()
	return j
}

// interruption returns the signal that ends the run before it has begun, or 0.
func (j *job) interruption() unix.Signal {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.interrupted
}

// start starts the command in the front's process group, and leaves that.
func (j *job) start(cmd *exec.Cmd, launch func(*exec.Cmd) error) (*child, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.group != 0 { // In a new pid namespace, it has no number to join it by.
		// Leave first, lest a SIGSTOP for the command catch us on the way out.
		cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pgid = true, j.group
		_ = unix.Setpgid(0, 0) // It fails only for a session leader.
	}
	command, err := j.reaper.start(cmd, launch, j.commandChanged)
	if err != nil {
		return nil, err
	}
	j.command = command
	if j.interrupted != 0 {
		j.reaper.signal(command, j.interrupted)
	}
	leaveProcessGroup()
	return command, nil
}

func (j *job) commandChanged(status syscall.WaitStatus) {
	switch signal := status.StopSignal(); {
	case status.Continued():
		j.front.send(commandContinued, 0)
	case signal == unix.SIGSTOP || slices.Contains(stopSignals, signal):
		j.front.send(commandStopped, signal)
	}
}

// end tells the front how the command ended, and returns the exit status.
func (j *job) end(status Status) int {
	j.front.send(commandEnded, status.Signal)
	return status.Code
}

func (j *job) obey(m message) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case j.command != nil:
		j.reaper.withPID(j.command, func(pid int) { j.apply(m, pid) })
	case m.kind == askIfStopped || j.interrupted != 0 || j.ignored.has(m.signal):
	case killsByDefault(m.signal):
		j.interrupted = m.signal
		j.interrupt()
	case slices.Contains(stopSignals, m.signal): // Give the user's shell back, while a service starts.
		j.front.send(commandStillStopped, m.signal)
	}
}

// apply ignores failures to signal: the command may be ending, or have changed user.
func (j *job) apply(m message, pid int) {
	// A shell, or timeout, makes itself a group leader. In the front's place it
	// would have led the job's group already, so its new group stands for that.
	group, _ := unix.Getpgid(pid)
	moved := group == pid && group != j.group
	switch {
	case m.kind == askIfStopped:
		if isStopped(pid) {
			j.hadTerminal = moved && foregroundGroup() == group
			j.front.send(commandStillStopped, m.signal)
		}
	case m.kind == signalForFront:
		_ = unix.Kill(pid, m.signal)
	case m.kind == signalUnlessStopped:
		if !isStopped(pid) {
			_ = unix.Kill(pid, m.signal)
		}
	case moved && m.kind != signalForSomeGroup:
		if m.kind == continuedInFront && j.hadTerminal {
			setForegroundGroup(group)
		}
		_ = unix.Kill(-group, m.signal)
	}
}

func isStopped(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // What has ended is not stopped.
	return bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" T"))
}

// foregroundGroup returns the process group that has our terminal, or -1.
func foregroundGroup() int {
	group := -1
	withTerminal(func(terminal int) {
		if found, err := unix.IoctlGetUint32(terminal, unix.TIOCGPGRP); err == nil {
			group = int(found)
		}
	})
	return group
}

// setForegroundGroup needs SIGTTOU to be ignored. It fails if the group is gone.
func setForegroundGroup(group int) {
	withTerminal(func(terminal int) { _ = unix.IoctlSetPointerInt(terminal, unix.TIOCSPGRP, group) })
}

func withTerminal(use func(fd int)) {
	if terminal, err := unix.Open("/dev/tty", unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
		use(terminal)
		unix.Close(terminal)
	}
}

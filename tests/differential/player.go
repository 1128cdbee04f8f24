package main

import (
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// The cast of every script. The last process opens the device twice.
const (
	processCount = 3
	procCount    = 4
	threadCount  = 2 // in each process
)

// Every process has two files to send, and nothing above them between scripts.
const (
	firstFile uapi.FD = 4
	lastFile  uapi.FD = 5
)

// procID names one open of the device, or the open that takes its place later.
type procID int

func (p procID) process() int   { return min(int(p), processCount-1) }
func (p procID) String() string { return string(rune('A' + p)) }

// actor is a thread of a proc.
type actor struct {
	proc   procID
	thread int
}

func (a actor) String() string { return fmt.Sprintf("%v%d", a.proc, a.thread) }

// player carries out steps on one device. It keeps its processes from script to
// script, since starting one costs as much as many steps.
type player struct {
	t      rawbinder.T
	device string
	logs   rawbinder.Logs
	others int // procs that are not ours

	tasks [processCount][threadCount]*rawbinder.Task
	procs [procCount]*openProc // nil when closed
}

type openProc struct {
	*rawbinder.Proc
	held map[uapi.Code][]uapi.Addr // buffers, by the code that came in them
}

func newPlayer(t rawbinder.T, device string) *player {
	p := &player{t: t, device: device, logs: rawbinder.FindLogs(device)}
	p.others = p.logs.Procs(t)
	for process := range processCount {
		p.start(process)
	}
	return p
}

// start starts a process whose thread ids rise, since the driver goes through
// threads in that order.
func (p *player) start(process int) {
	main := rawbinder.Start(p.t, rawbinder.Options{}).Main
	tasks := &p.tasks[process]
	tasks[0] = main
	for i := 1; i < threadCount; i++ {
		tasks[i] = main.NewTask()
		if tasks[i].TID < tasks[i-1].TID {
			main.Kill()
			p.start(process)
			return
		}
	}
	for fd := firstFile; fd <= lastFile; fd++ {
		main.NewFile(fmt.Sprintf("p%d.%d", process, fd))
	}
}

func (p *player) thread(a actor) rawbinder.Thread {
	th := rawbinder.Thread{Task: p.tasks[a.proc.process()][a.thread]}
	if open := p.procs[a.proc]; open != nil {
		th.Proc = open.Proc
	}
	return th
}

func (p *player) pid(process int) uapi.PID { return p.tasks[process][0].PID }

// play carries out a step. One that makes no sense where it stands, as happens
// while a script shrinks, does nothing.
func (p *player) play(s step) outcome {
	_, opens := s.action.(open)
	if opens != (p.procs[s.proc] == nil) {
		return skipped
	}
	return s.action.perform(p, s.actor)
}

// release closes a proc in the given way, and waits until the driver is done.
func (p *player) release(proc procID, how func(rawbinder.Thread)) {
	how(p.thread(actor{proc: proc}))
	p.procs[proc] = nil
	remaining := p.others
	for _, open := range p.procs {
		if open != nil {
			remaining++
		}
	}
	p.logs.AwaitProcs(p.t, remaining)
}

// reset brings the processes back to how they started.
func (p *player) reset() {
	for proc := range procID(procCount) {
		if p.procs[proc] != nil {
			p.thread(actor{proc: proc}).Close()
			p.procs[proc] = nil
		}
	}
	for _, tasks := range p.tasks {
		tasks[0].Must(unix.SYS_CLOSE_RANGE, uint64(lastFile+1), math.MaxUint32)
	}
	p.logs.AwaitProcs(p.t, p.others)
}

// name returns what a transcript calls a process or thread id.
func (p *player) name(id uapi.PID) string {
	for process, tasks := range p.tasks {
		for thread, task := range tasks {
			if task.TID == id {
				return fmt.Sprintf("p%d.%d", process, thread)
			}
		}
	}
	if id == 0 {
		return "0"
	}
	return "gone"
}

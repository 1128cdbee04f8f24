package remote

import (
	"bytes"
	"strconv"

	"golang.org/x/sys/unix"
)

// CPUTime returns how long a process has run, in nanoseconds, or -1 if it is
// gone. While that stays the same, none of its threads has woken.
func CPUTime(pid int) int64 {
	const schedulerClock = 2 // The id is what clock_getcpuclockid would give.
	var time unix.Timespec
	if unix.ClockGettime(int32(^pid<<3|schedulerClock), &time) != nil {
		return -1
	}
	return time.Nano()
}

// SleepsInterruptibly reports whether the thread is asleep, and any signal would wake it.
func SleepsInterruptibly(tid int) bool {
	// By way of task, the kernel does not add up the times of all threads.
	stat, _ := readFile(procPath(tid, "task/"+strconv.Itoa(tid)+"/stat"))
	return bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" S"))
}

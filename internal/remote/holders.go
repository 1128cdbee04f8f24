package remote

import (
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// FirstArgument returns the first argument of the system call in which a thread waits for us.
func FirstArgument(tid int) (argument uint64, known bool) {
	// Its request can reach us just before it falls asleep.
	for pause := time.Microsecond; pause < 100*time.Millisecond; pause *= 4 {
		text, err := readFile(procPath(tid, "syscall"))
		if err != nil {
			return 0, false
		}
		if words := strings.Fields(string(text)); len(words) > 1 {
			argument, err = strconv.ParseUint(words[1], 0, 64)
			return argument, err == nil
		}
		time.Sleep(pause)
	}
	return 0, false
}

// Holders counts the open descriptors of a file in each other process that we may inspect.
func Holders(file FileID) map[int]int {
	counts := map[int]int{}
	all, _ := numberedEntries("/proc")
	for _, pid := range all {
		if pid == ownPID {
			continue
		}
		open, _ := openFDs(pid)
		for _, fd := range open {
			if flags, same := flagsIfSame(pid, fd, file); same && flags&unix.O_PATH == 0 {
				counts[pid]++
			}
		}
	}
	return counts
}

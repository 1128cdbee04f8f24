package remote

import (
	"bytes"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"
)

// limitsColumn is where the numbers start in each line of /proc/PID/limits.
const limitsColumn = 26

// resourceLimit returns one of a thread's limits. Another user's come from
// /proc, since prlimit would need CAP_SYS_RESOURCE even to read them.
func resourceLimit(tid, resource int) (limit unix.Rlimit, err error) {
	if unix.Prlimit(tid, resource, nil, &limit) == nil {
		return limit, nil
	}
	text, err := readFile(procPath(tid, "limits"))
	if err != nil {
		return limit, err
	}
	if lines := bytes.Split(text, []byte("\n")); resource+1 < len(lines) && len(lines[resource+1]) > limitsColumn {
		if words := bytes.Fields(lines[resource+1][limitsColumn:]); len(words) >= 2 {
			return unix.Rlimit{Cur: parseLimit(words[0]), Max: parseLimit(words[1])}, nil
		}
	}
	return limit, fmt.Errorf("thread %d shows no limit %d", tid, resource)
}

func parseLimit(word []byte) uint64 {
	n, err := strconv.ParseUint(string(word), 10, 64)
	if err != nil {
		return unix.RLIM_INFINITY
	}
	return n
}

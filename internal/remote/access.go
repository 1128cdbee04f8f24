package remote

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// YamaScope returns the value of kernel.yama.ptrace_scope, or "" without Yama.
func YamaScope() string {
	scope, _ := os.ReadFile("/proc/sys/kernel/yama/ptrace_scope")
	return strings.TrimSpace(string(scope))
}

// AccessRemedy says why we may not touch a thread's memory, and what a user can do.
func AccessRemedy(tid int) string {
	const capability = "give binderfuse CAP_SYS_PTRACE (sudo, or in Docker --cap-add SYS_PTRACE)"
	info, _ := status(tid)
	uids := info.words("Uid")
	switch scope := YamaScope(); {
	case scope == "3":
		return "kernel.yama.ptrace_scope is 3, which only a reboot with a lower value undoes"
	case len(uids) > 1 && uids[1] != strconv.Itoa(os.Geteuid()):
		return "it runs as user " + uids[1] + ": start it as our user, or " + capability
	case !dumpable(tid):
		return "it is not dumpable, because its program is setuid or not readable, or it has changed user or " +
			"called prctl: make the program readable and leave it dumpable, or " + capability
	case scope == "1" || scope == "2":
		return "kernel.yama.ptrace_scope is " + scope + ": start it with `binderfuse run`, or " + capability
	}
	return "start it with `binderfuse run`, or " + capability
}

// dumpable reports whether a thread of our user lets that user look inside it.
func dumpable(tid int) bool {
	_, err := unix.Readlink(procPath(tid, "exe"), make([]byte, 1))
	return !os.IsPermission(err)
}

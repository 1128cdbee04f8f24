package remote

import "golang.org/x/sys/unix"

const (
	niceZero = 20 // The kernel counts priorities, and RLIMIT_NICE, as 20 - nice.
	bestNice = -20
	lastNice = 19

	initialUserNamespace = 0xeffffffd
)

// Nice returns a thread's nice value, or 0 if it is gone.
func Nice(tid int) int {
	priority, _, errno := unix.RawSyscall(unix.SYS_GETPRIORITY, unix.PRIO_PROCESS, uintptr(tid), 0)
	if errno != 0 {
		return 0
	}
	return niceZero - int(priority)
}

// SetNice changes a thread's nice value as the driver does: within what the
// thread's own RLIMIT_NICE and capabilities allow, whatever ours may.
func SetNice(tid, nice int) {
	if !capable(tid, unix.CAP_SYS_NICE) {
		limit, err := resourceLimit(tid, unix.RLIMIT_NICE)
		if err != nil {
			return
		}
		nice = max(nice, niceZero-int(min(limit.Cur, niceZero-bestNice)))
	}
	if nice <= lastNice {
		_ = unix.Setpriority(unix.PRIO_PROCESS, tid, nice) // Best effort, as on Linux.
	}
}

// capable reports whether a thread has one of the first 32 capabilities, outside any user namespace.
func capable(tid, capability int) bool {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: int32(tid)}
	var sets [2]unix.CapUserData
	return unix.Capget(&header, &sets[0]) == nil && sets[0].Effective&(1<<capability) != 0 &&
		namespaceOf(tid, "user") == initialUserNamespace
}

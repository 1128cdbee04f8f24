package remote

import (
	"bytes"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// Jailed reports whether the thread is under a seccomp filter that could kill
// it for a system call that a [Tracee] makes, and that we cannot suspend.
//
// Only root can read a filter, so this goes by who installed it. Harmless are
// the filters that we are under ourselves, those of `binderfuse run`, and the
// one that a container which we did not start gave to its first process.
func Jailed(tid int) bool {
	if maySuspendFilters() {
		return false
	}
	info, _ := status(tid)
	fromContainer := false
	for filtersOf(info) > ownFilters {
		parentID := int(info.number("PPid", 10))
		if parentID == ownPID {
			return fromContainer || filtersOf(info) > ownFilters+1
		}
		parent, err := status(parentID)
		if err != nil {
			return true
		}
		switch added := filtersOf(info) - filtersOf(parent); {
		case added <= 0, hasOurFilter(info, parent):
		case added == 1 && isNamespaceInit(info):
			fromContainer = true
		default:
			return true
		}
		info = parent
	}
	return false
}

// UnderOurListener reports whether an ancestor of this process is one that
// binderfuse started under a filter, and whose listener it therefore serves.
func UnderOurListener() bool {
	info, err := status(ownPID)
	for err == nil && filtersOf(info) > 0 {
		var parent record
		parent, err = status(int(info.number("PPid", 10)))
		if err == nil && hasOurFilter(info, parent) {
			return true
		}
		info = parent
	}
	return false
}

// ownName marks the processes that start others under a filter of ours.
const ownName = "binderfuse"

// NameSelf gives this process that name, in ps too, whatever its program is called.
func NameSelf() { _ = os.WriteFile("/proc/self/comm", []byte(ownName), 0) }

// hasOurFilter reports whether a process is the first under a filter of ours.
func hasOurFilter(info, parent record) bool {
	return filtersOf(info) == filtersOf(parent)+1 && slices.Equal(info.words("Name"), []string{ownName})
}

func filtersOf(status record) int { return int(status.number("Seccomp_filters", 10)) }

// ownFilters is counted at the start, before any thread can have added one.
var ownFilters = func() int {
	info, _ := status(ownPID)
	return filtersOf(info)
}()

func isNamespaceInit(status record) bool {
	ids := status.words("NStgid")
	return len(ids) > 1 && ids[len(ids)-1] == "1"
}

// maySuspendFilters reports whether PTRACE_O_SUSPEND_SECCOMP is open to us.
var maySuspendFilters = sync.OnceValue(func() bool {
	return ownFilters == 0 && capable(ownPID, unix.CAP_SYS_ADMIN)
})

// sanitizerSigns are what LeakSanitizer leaves in /proc/PID/maps: its library
// or, where it is linked statically, the fixed addresses of its memory.
var sanitizerSigns = []string{
	"/libasan.so", "/liblsan.so", "/libclang_rt.asan", "/libclang_rt.lsan",
	"\n7fff7000-", "\n7fff8000-", "\n600000000000-", "\n500000000000-",
}

// Sanitized reports whether the thread's program seems to have LeakSanitizer,
// which reports false leaks if it cannot trace every thread at the exit.
func Sanitized(tid int) bool {
	maps, _ := readFile(procPath(tid, "maps"))
	maps = append([]byte("\n"), maps...)
	return slices.ContainsFunc(sanitizerSigns, func(sign string) bool { return bytes.Contains(maps, []byte(sign)) })
}

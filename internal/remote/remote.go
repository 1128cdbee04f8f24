// Package remote owns access to other processes: their memory, mappings,
// descriptors, priorities and identities.
//
// Thread ids can be reused. A function that takes one is safe only while that
// thread cannot end, as when it waits for the answer to a request.
package remote

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func procPath(tid int, name string) string { return "/proc/" + strconv.Itoa(tid) + "/" + name }

// readFile reads a small file without involving the runtime's poller.
func readFile(path string) ([]byte, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd)
	return readAll(fd)
}

func readAll(fd int) ([]byte, error) {
	text := make([]byte, 0, 2048)
	for {
		if len(text) == cap(text) {
			text = append(text, 0)[:len(text)]
		}
		n, err := unix.Pread(fd, text[len(text):cap(text)], int64(len(text)))
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if n <= 0 {
			return text, err
		}
		text = text[:len(text)+n]
	}
}

// A record is a /proc file made of "Key: value" lines.
type record []byte

func (r record) words(key string) []string {
	for line := range bytes.Lines(r) {
		if value, ok := bytes.CutPrefix(line, []byte(key+":")); ok {
			return strings.Fields(string(value))
		}
	}
	return nil
}

// number returns the first word after key, or 0.
func (r record) number(key string, base int) uint64 {
	words := r.words(key)
	if len(words) == 0 {
		return 0
	}
	n, _ := strconv.ParseUint(words[0], base, 64)
	return n
}

func status(tid int) (record, error) { return readFile(procPath(tid, "status")) }

// numberedEntries lists the entries of a directory whose names are numbers.
func numberedEntries(path string) ([]int, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	return numbers(names), err
}

func numbers(words []string) []int {
	found := make([]int, 0, len(words))
	for _, word := range words {
		if n, err := strconv.Atoi(word); err == nil {
			found = append(found, n)
		}
	}
	return found
}

// CheckProc reports an error unless /proc shows this process's pid namespace.
func CheckProc() error {
	self, err := os.Readlink("/proc/self")
	if err != nil || self != strconv.Itoa(os.Getpid()) {
		return errors.New("/proc does not show this pid namespace; mount one with `mount -t proc proc /proc`")
	}
	return nil
}

// IsOwnThread reports whether tid belongs to this process.
func IsOwnThread(tid int) bool { return unix.Tgkill(ownPID, tid, 0) == nil }

var ownPID = os.Getpid()

// ProcessOf returns the id of a thread's process, or 0 if it is gone.
func ProcessOf(tid int) int {
	info, _ := status(tid)
	return int(info.number("Tgid", 10))
}

// ParentOf returns the id of the parent of a thread's process, or 0 if there is none.
func ParentOf(tid int) int {
	info, _ := status(tid)
	return int(info.number("PPid", 10))
}

// NameOf returns a thread's name, as ps shows it.
func NameOf(tid int) string {
	info, _ := status(tid)
	return strings.Join(info.words("Name"), " ")
}

// InheritedVariable returns an environment variable as a thread's process, or
// else its nearest ancestor below us, was started with it.
func InheritedVariable(tid int, name string) string {
	for ; tid > 0 && tid != ownPID; tid = ParentOf(tid) {
		environment, _ := readFile(procPath(tid, "environ"))
		for variable := range bytes.SplitSeq(environment, []byte{0}) {
			if value, found := bytes.CutPrefix(variable, []byte(name+"=")); found {
				return string(value)
			}
		}
	}
	return ""
}

// Exists reports whether the thread id is in use, if only by a zombie.
func Exists(tid int) bool {
	_, err := unix.Getpriority(unix.PRIO_PROCESS, tid)
	return !errors.Is(err, unix.ESRCH)
}

// Ended reports whether the thread is gone or a zombie.
func Ended(tid int) bool {
	info, err := status(tid)
	if err != nil {
		return !Exists(tid)
	}
	state := info.words("State")
	return len(state) > 0 && (state[0] == "Z" || state[0] == "X")
}

// Dying reports whether the thread will end as soon as it leaves the kernel.
func Dying(tid int) bool {
	info, _ := status(tid)
	return info.number("SigPnd", 16)&(1<<(unix.SIGKILL-1)) != 0
}

// OwnChildren returns this process's children.
func OwnChildren() (children []int) {
	threads, _ := numberedEntries("/proc/self/task")
	for _, tid := range threads {
		listed, _ := readFile("/proc/self/task/" + strconv.Itoa(tid) + "/children")
		children = append(children, numbers(strings.Fields(string(listed)))...)
	}
	if len(children) > 0 {
		return children
	}
	// Not every kernel has those files.
	all, _ := numberedEntries("/proc")
	return slices.DeleteFunc(all, func(pid int) bool {
		return ParentOf(pid) != ownPID
	})
}

// EUID returns a thread's effective user id.
func EUID(tid int) (uint32, error) {
	var stat unix.Stat_t
	if err := unix.Stat(procPath(tid, ""), &stat); err != nil {
		return 0, fmt.Errorf("thread %d: %w", tid, err)
	}
	return stat.Uid, nil
}

package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
)

// A Root is a file system in which the user's programs run in place of the
// host's. Besides its entries it has a /dev without hardware, a /proc without the
// kernel's settings, and an empty folder for /sys. The run also gets process ids, a network,
// a host name and System V objects of its own.
//
// That keeps a phone's daemons from disturbing the host. It is no defence against a hostile program.
type Root struct {
	// Entries are made in order, each with the folders that lead to it.
	Entries []Entry
	// Env changes the environment in there, as [Config.Env] does.
	Env         []string
	HostNetwork bool
}

// An Entry is something at a path in a [Root].
type Entry struct {
	Kind    EntryKind
	Path    string
	Source  string        // of a bind, on the host; of a link, its target
	Content func() string // of a file
}

// An EntryKind says what an [Entry] is.
type EntryKind int

// The kinds of entry.
const (
	Folder EntryKind = iota
	Link
	File
	Bind
	ReadOnlyBind
	Scratch   // an empty, writable file system in memory
	terminals // a devpts
	hidden    // covers what is there, if anything
)

// rootDir is where the root is put together.
const rootDir = hiddenDir + "/root"

// hiddenInProc are the settings of the kernel and its views of hardware.
var hiddenInProc = []string{
	"acpi", "asound", "bus", "driver", "dynamic_debug", "fs", "irq", "kcore", "keys", "kmsg", "mtrr", "scsi", "sys", "sysrq-trigger",
}

// keptCapabilities let root in there manage its own files, processes and threads.
var keptCapabilities = []uintptr{
	unix.CAP_CHOWN, unix.CAP_DAC_OVERRIDE, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_KILL, unix.CAP_SETGID,
	unix.CAP_SETUID, unix.CAP_SETPCAP, unix.CAP_NET_BIND_SERVICE, unix.CAP_IPC_LOCK, unix.CAP_SYS_NICE,
}

// baseEntries are those of every root.
func baseEntries(config Config) []Entry {
	entries := []Entry{
		{Kind: Folder, Path: "/sys"},
		{Kind: Bind, Path: "/proc", Source: "/proc"},
		{Kind: Scratch, Path: "/dev"},
		{Kind: terminals, Path: "/dev/pts"},
		{Kind: Link, Path: "/dev/ptmx", Source: "pts/ptmx"},
		{Kind: Link, Path: "/dev/fd", Source: "/proc/self/fd"},
		{Kind: Bind, Path: MountDir, Source: MountDir},
	}
	for fd, name := range []string{"stdin", "stdout", "stderr"} {
		entries = append(entries, Entry{Kind: Link, Path: "/dev/" + name, Source: fmt.Sprint("/proc/self/fd/", fd)})
	}
	for _, name := range binderfs.StandardDevices {
		entries = append(entries, Entry{Kind: Link, Path: "/dev/" + name, Source: "binderfs/" + name})
	}
	for _, path := range append([]string{"/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty"}, config.OwnDev...) {
		entries = append(entries, Entry{Kind: Bind, Path: path, Source: path})
	}
	for _, name := range hiddenInProc {
		entries = append(entries, Entry{Kind: hidden, Path: "/proc/" + name})
	}
	if config.Tool != "" {
		entries = append(entries, Entry{Kind: ReadOnlyBind, Path: toolDir + "/binderfuse", Source: toolDir + "/binderfuse"})
		entries = append(entries, ownLibraries()...)
	}
	return entries
}

// A rootThread is a thread of the keeper that lives in the root, with few
// capabilities to hand down. A process that it starts inherits both.
type rootThread struct {
	calls chan func()
	env   []string
	path  []string
}

func enterRoot(config Config) (*rootThread, error) {
	t := &rootThread{calls: make(chan func()), env: changedEnv(os.Environ(), config.Root.Env)}
	for i, variable := range t.env {
		if path, isPath := strings.CutPrefix(variable, "PATH="); isPath {
			t.env[i] += ":" + toolDir
			t.path = append(filepath.SplitList(path), toolDir)
		}
	}
	go func() {
		runtime.LockOSThread() // for good
		for call := range t.calls {
			call()
		}
	}()
	return t, t.do(func() error {
		if err := buildRoot(slices.Concat(baseEntries(config), config.Root.Entries)); err != nil {
			return err
		}
		return limitCapabilities()
	})
}

func (t *rootThread) do(call func() error) error {
	result := make(chan error)
	t.calls <- func() { result <- call() }
	return <-result
}

// start looks the program up in the root, and starts it there.
func (t *rootThread) start(cmd *exec.Cmd) error {
	return t.do(func() error {
		cmd.Path, cmd.Env, cmd.Err = cmd.Args[0], t.env, nil
		if !strings.Contains(cmd.Path, "/") {
			found := slices.IndexFunc(t.path, func(dir string) bool { return unix.Access(dir+"/"+cmd.Path, unix.X_OK) == nil })
			if found < 0 {
				return exec.ErrNotFound
			}
			cmd.Path = t.path[found] + "/" + cmd.Path
		}
		return explainExec(cmd.Path, cmd.Start())
	})
}

// buildRoot moves this thread into a new root. It makes the entries from the
// inside, so that no link among them can lead out to the host's files.
func buildRoot(entries []Entry) error {
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return os.NewSyscallError("unshare", err)
	}
	sources, contents := make([]int, len(entries)), make([]string, len(entries))
	for i, entry := range entries {
		switch entry.Kind {
		case Bind, ReadOnlyBind:
			source, err := cloneTree(entry.Source)
			if err != nil {
				return err
			}
			defer unix.Close(source)
			sources[i] = source
		case File:
			contents[i] = entry.Content()
		}
	}
	defer unix.Umask(unix.Umask(0))
	if err := cmp.Or(os.Mkdir(rootDir, 0o755), mountMemory(rootDir, "mode=755"), unix.Chroot(rootDir), unix.Chdir("/")); err != nil {
		return fmt.Errorf("making a root: %w", err)
	}
	madeWritable := []string{"/"}
	for i, entry := range entries {
		err := makeEntry(entry, sources[i], contents[i])
		if errors.Is(err, unix.EROFS) {
			folder := existingParent(entry.Path)
			madeWritable = append(madeWritable, folder)
			err = cmp.Or(shadowFolder(folder), makeEntry(entry, sources[i], contents[i]))
		}
		if err != nil {
			return fmt.Errorf("making %s: %w", entry.Path, err)
		}
	}
	for _, folder := range madeWritable {
		if err := remountReadOnly(folder); err != nil {
			return err
		}
	}
	return nil
}

func existingParent(path string) string {
	for {
		path = filepath.Dir(path)
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
}

func makeEntry(entry Entry, source int, content string) error {
	path := entry.Path
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	switch entry.Kind {
	case Link:
		return os.Symlink(entry.Source, path)
	case File:
		return os.WriteFile(path, []byte(content), 0o644)
	case Bind:
		return attachTree(source, path)
	case ReadOnlyBind:
		if err := attachTree(source, path); err != nil {
			return err
		}
		return makeTreeReadOnly(path)
	case Scratch: // Not sticky: Linux would refuse `>/dev/null`, whose owner is a stranger in a user namespace.
		return cmp.Or(os.MkdirAll(path, 0o755), mountMemory(path, "mode=777"))
	case terminals:
		return cmp.Or(os.Mkdir(path, 0o755), unix.Mount("devpts", path, "devpts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=666,mode=620"))
	case hidden:
		return hide(path)
	}
	return os.MkdirAll(path, 0o777)
}

func hide(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err == nil && info.IsDir():
		return unix.Mount("binderfuse", path, "tmpfs", unix.MS_RDONLY, "mode=555")
	}
	return unix.Mount(os.DevNull, path, "", unix.MS_BIND, "")
}

// limitCapabilities bounds those of the programs that this thread starts.
func limitCapabilities() error {
	for capability := uintptr(0); ; capability++ {
		if slices.Contains(keptCapabilities, capability) {
			continue
		}
		err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0)
		if errors.Is(err, unix.EINVAL) { // past the last
			return dropAmbient()
		}
		if err != nil {
			return fmt.Errorf("dropping capabilities: %w", err)
		}
	}
}

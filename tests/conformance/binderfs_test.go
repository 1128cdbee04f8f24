package conformance

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// inBinderfs returns the path of a name beside the device.
func inBinderfs(name string) string { return filepath.Join(deviceDir(), name) }

// control opens binder-control.
func (w *world) control() rawbinder.Thread {
	return w.process().Main.Open(inBinderfs("binder-control"), 0)
}

// tryAdd asks for a new device, which is removed when the case ends.
func (w *world) tryAdd(name string) (uapi.BinderfsDevice, unix.Errno) {
	w.Helper()
	arg := zeros(uapi.SizeofBinderfsDevice)
	copy(arg[:uapi.MaxDeviceName+1], name)
	out, errno := w.control().Ioctl(uapi.IoctlCtlAdd, arg)
	added := uapi.DecodeBinderfsDevice(out)
	if errno == 0 {
		w.Cleanup(func() { _ = os.Remove(inBinderfs(added.Name)) }) // The case may have removed it.
	}
	return added, errno
}

// add makes a new device, and returns its path.
func (w *world) add(name string) string {
	w.Helper()
	_, errno := w.tryAdd(name)
	expect(w, errno, 0)
	return inBinderfs(name)
}

// on returns a new peer on another device.
func (w *world) on(path string) *peer { return &peer{w.process().Connect(path, mapping), w} }

func (w *world) mode(path string) fs.FileMode {
	w.Helper()
	info, err := os.Stat(path)
	expect(w, err, nil)
	return info.Mode()
}

var binderfsCases = []testCase{
	{"features lists what the driver can do", func(w *world) {
		for _, name := range []string{"oneway_spam_detection", "extended_error", "freeze_notification"} {
			content, err := os.ReadFile(inBinderfs("features/" + name))
			expect(w, err, nil)
			expect(w, string(content), "1\n")
			expect(w, w.mode(inBinderfs("features/"+name)), 0o444)
		}
	}},
	{"the root and binder-control have fixed modes and inodes", func(w *world) {
		expect(w, w.mode(deviceDir()), fs.ModeDir|0o755)
		for name, want := range map[string]uint64{".": 1, "binder-control": 2} {
			var stat unix.Stat_t
			expect(w, unix.Stat(inBinderfs(name), &stat), nil)
			expect(w, stat.Ino, want)
		}
	}},
	{"a new device is a character device, for its owner", func(w *world) {
		path := w.add("new")
		expect(w, w.mode(path), differs(w, characterDevice, 0, characterDevice)|0o600)
		expect(w, os.Chmod(path, 0o666), nil)
		expect(w, w.mode(path).Perm(), 0o666)
	}},
	{"each has a minor of its own", func(w *world) {
		one, _ := w.tryAdd("one")
		two, _ := w.tryAdd("two")
		expect(w, one.Major, two.Major)
		expect(w, one.Major != 0 && one.Minor != two.Minor, true)
	}},
	{"each is a context of its own", func(w *world) {
		w.manager()
		path := w.add("new")
		manager, client := w.on(path), w.on(path)
		client.fails(call(0), brDead, unix.EINVAL)
		expect(w, manager.BecomeManager(uapi.FlatObject{}), 0)
		client.write(call(0))
		manager.read(brCall)
		w.shows("state", "proc %d\ncontext new", manager.PID)
	}},
	{"a freeze reaches across devices", func(w *world) {
		client, server := w.pair()
		w.on(w.add("new")).freeze(server)
		client.fails(call(1), brFrozen, 0)
	}},
	{"a name must be new, and a plain name", func(w *world) {
		w.add("taken")
		for name, want := range map[string]unix.Errno{
			"taken": unix.EEXIST, "binder-control": unix.EEXIST, "features": unix.EEXIST,
			"": unix.EACCES, ".": unix.EACCES, "..": unix.EACCES, "a/b": unix.EACCES,
		} {
			if _, errno := w.tryAdd(name); errno != want {
				w.Errorf("adding %q: %v, want %v", name, errno, want)
			}
		}
	}},
	{"a name is cut to 255 bytes", func(w *world) {
		_, errno := w.tryAdd(strings.Repeat("n", 256))
		expect(w, errno, 0)
		w.mode(inBinderfs(strings.Repeat("n", 255)))
	}},
	{"binder-control knows one ioctl", func(w *world) {
		control := w.control()
		_, errno := control.Ioctl(uapi.IoctlVersion, u32(0))
		expect(w, errno, unix.EINVAL)
		expect(w, control.IoctlAt(uapi.IoctlCtlAdd, badAddr), unix.EFAULT)
	}},
	{"an unlinked device lives on for those who have it open", func(w *world) {
		path := w.add("doomed")
		manager, client := w.on(path), w.on(path)
		expect(w, os.Remove(path), nil)
		expect(w, manager.BecomeManager(uapi.FlatObject{}), 0)
		client.write(call(0))
		manager.read(brCall)
		w.on(w.add("doomed")).fails(call(0), brDead, unix.EINVAL)
	}},
	{"a renamed device keeps its context", func(w *world) {
		path, renamed := w.add("old"), inBinderfs("renamed")
		expect(w, w.on(path).BecomeManager(uapi.FlatObject{}), 0)
		expect(w, unix.Rename(path, renamed), nil)
		defer os.Remove(renamed)
		expect(w, w.on(renamed).BecomeManager(uapi.FlatObject{}), unix.EBUSY)
		expect(w, unix.Access(path, unix.F_OK), error(unix.ENOENT))
	}},
	{"binder-control stays where it is", func(w *world) {
		control := inBinderfs("binder-control")
		for _, err := range []error{unix.Unlink(control), unix.Rename(control, inBinderfs("x")), unix.Rename(w.add("new"), control)} {
			expect(w, err, error(unix.EPERM))
		}
	}},
	{"nothing else can be made", func(w *world) {
		path := inBinderfs("x")
		for _, err := range []error{unix.Mkdir(path, 0o755), unix.Symlink("binder", path), unix.Mkfifo(path, 0o600)} {
			expect(w, err, error(differs(w, unix.EPERM, unix.EPERM, unix.ENOENT)))
		}
		_, err := unix.Open(path, unix.O_CREAT|unix.O_WRONLY, 0o600)
		expect(w, err, error(unix.EACCES))
	}},
}

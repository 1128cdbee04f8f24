package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

func capabilities() (*unix.CapUserHeader, *[2]unix.CapUserData) {
	header, sets := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, new([2]unix.CapUserData)
	_ = unix.Capget(header, &sets[0]) // Failure leaves them empty.
	return header, sets
}

// MayMount reports whether this process has CAP_SYS_ADMIN.
func MayMount() bool {
	_, sets := capabilities()
	return sets[0].Effective&(1<<unix.CAP_SYS_ADMIN) != 0
}

// StartIsolated starts cmd in a new mount namespace, in which it may mount and
// may inspect its descendants. Unless [MayMount], that takes a user namespace,
// where cmd keeps our user and group and has ambient capabilities.
// The child should call [DetachMounts] first.
func StartIsolated(cmd *exec.Cmd) error { return startAs(cmd, os.Geteuid(), os.Getegid()) }

// startAs is StartIsolated with the ids that we have in the user namespace, if there is one.
func startAs(cmd *exec.Cmd, uid, gid int) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	attr := cmd.SysProcAttr
	attr.Cloneflags |= unix.CLONE_NEWNS
	if MayMount() && (uid == os.Geteuid() || os.Geteuid() == 0) {
		if err := cmd.Start(); err != nil {
			return fmt.Errorf("cannot make a mount namespace (%w); `binderfuse doctor` says why", err)
		}
		return nil
	}
	attr.Cloneflags |= unix.CLONE_NEWUSER
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: uid, HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: gid, HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_SYS_PTRACE, unix.CAP_SYS_NICE}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("no right to mount, nor to make a user namespace (%w): %s", err, NamespaceRemedy())
	}
	return nil
}

// startInNamespaces starts the daemon in those that the run needs. The daemon
// shares them all with its clients, so that they agree on process ids.
func startInNamespaces(daemon *exec.Cmd, config Config) error {
	if root := config.Root; root != nil {
		if daemon.SysProcAttr == nil {
			daemon.SysProcAttr = new(syscall.SysProcAttr)
		}
		daemon.SysProcAttr.Cloneflags |= unix.CLONE_NEWPID | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS
		if !root.HostNetwork {
			daemon.SysProcAttr.Cloneflags |= unix.CLONE_NEWNET
		}
	}
	if config.AsRoot {
		return startAs(daemon, 0, 0)
	}
	return StartIsolated(daemon)
}

// prepareNamespaces furnishes them, before the devices are mounted.
func prepareNamespaces(config Config, _ placement) error {
	if err := DetachMounts(); err != nil {
		return err
	}
	if root := config.Root; root != nil {
		if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
			return fmt.Errorf("cannot mount a new /proc (%w): in a container that hides parts of its own, this takes CAP_SYS_ADMIN", err)
		}
		if !root.HostNetwork {
			prepareNetwork()
		}
	}
	return buildDev(config)
}

// prepareNetwork makes a new network namespace more like a phone's. Most programs can do without.
func prepareNetwork() {
	// By default, the log's socket would hold only ten messages.
	_ = os.WriteFile("/proc/sys/net/unix/max_dgram_qlen", []byte("2400"), 0)
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(socket)
	if loopback, err := unix.NewIfreq("lo"); err == nil {
		loopback.SetUint16(unix.IFF_UP)
		_ = unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
	}
}

// DetachMounts keeps this namespace's mounts from spreading to the one it came from.
func DetachMounts() error {
	err := detachFromRoot()
	if errors.Is(err, unix.EINVAL) && inChroot() {
		err = detachAboveChroot()
	}
	if err != nil {
		return fmt.Errorf("no right to mount (%w): %s", err, NamespaceRemedy())
	}
	return nil
}

func detachFromRoot() error { return unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, "") }

// detachAboveChroot is needed since only a mount's top can be detached, and the
// top of the one that holds a chroot is out of sight. A thread that enters our
// own mount namespace again is put at the top of that.
func detachAboveChroot() error {
	runtime.LockOSThread() // Keep the main thread, for which /proc/self speaks, out of it.
	defer runtime.UnlockOSThread()
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		namespace, err := os.Open("/proc/self/ns/mnt")
		if err != nil {
			result <- err
			return
		}
		defer namespace.Close()
		result <- cmp.Or(unix.Unshare(unix.CLONE_FS), unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNS), detachFromRoot())
	}()
	return <-result
}

// inChroot reports whether our root is a mere folder of some mount.
func inChroot() bool {
	var root unix.Statx_t
	return unix.Statx(unix.AT_FDCWD, "/", 0, 0, &root) == nil &&
		root.Attributes_mask&^root.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// dropAmbient keeps what StartIsolated granted from this thread's children.
func dropAmbient() error {
	header, sets := capabilities()
	sets[0].Inheritable, sets[1].Inheritable = 0, 0 // The ambient set follows.
	return unix.Capset(header, &sets[0])
}

// NamespaceRemedy says how to get the right to mount on this machine.
func NamespaceRemedy() string {
	if inChroot() && !MayMount() {
		return "this is a chroot, where Linux allows no user namespace; run as root with CAP_SYS_ADMIN, or outside it"
	}
	for _, knob := range []struct{ name, blocking, allowing string }{
		{"kernel/apparmor_restrict_unprivileged_userns", "1\n", "kernel.apparmor_restrict_unprivileged_userns=0"},
		{"kernel/unprivileged_userns_clone", "0\n", "kernel.unprivileged_userns_clone=1"},
		{"user/max_user_namespaces", "0\n", "user.max_user_namespaces=16384"},
	} {
		if value, _ := os.ReadFile("/proc/sys/" + knob.name); string(value) == knob.blocking && os.Geteuid() != 0 {
			return "use sudo, or allow user namespaces with `sudo sysctl " + knob.allowing + "`"
		}
	}
	return "use sudo or, in Docker, pass " + DockerFlags
}

// DockerFlags are what a container needs for all of binderfuse to work.
const DockerFlags = "--device /dev/fuse --cap-add SYS_ADMIN --cap-add SYS_PTRACE --security-opt apparmor=unconfined"

package sandbox

import (
	"fmt"
	"os"
	"os/exec"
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
func StartIsolated(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	attr := cmd.SysProcAttr
	attr.Cloneflags |= unix.CLONE_NEWNS
	if MayMount() {
		if err := cmd.Start(); err != nil {
			return fmt.Errorf("cannot make a mount namespace (%w); `binderfuse doctor` says why", err)
		}
		return nil
	}
	attr.Cloneflags |= unix.CLONE_NEWUSER
	attr.UidMappings = []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}}
	attr.GidMappings = []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}}
	attr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_SYS_PTRACE, unix.CAP_SYS_NICE}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("no right to mount, nor to make a user namespace (%w): %s", err, NamespaceRemedy())
	}
	return nil
}

// startInNamespaces starts the daemon in those that the run needs.
func startInNamespaces(daemon *exec.Cmd, _ Config) error { return StartIsolated(daemon) }

// prepareNamespaces furnishes them, before the devices are mounted.
func prepareNamespaces(config Config, _ placement) error {
	if err := DetachMounts(); err != nil {
		return err
	}
	return buildDev(config.Tool, config.Join)
}

// DetachMounts keeps this namespace's mounts from spreading to the one it came from.
func DetachMounts() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("no right to mount (%w): %s", err, NamespaceRemedy())
	}
	return nil
}

// dropAmbient keeps what StartIsolated granted from this thread's children.
func dropAmbient() error {
	header, sets := capabilities()
	sets[0].Inheritable, sets[1].Inheritable = 0, 0 // The ambient set follows.
	return unix.Capset(header, &sets[0])
}

// NamespaceRemedy says how to get the right to mount on this machine.
func NamespaceRemedy() string {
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

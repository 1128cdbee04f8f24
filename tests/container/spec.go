package main

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/moby/profiles/seccomp"
	"github.com/opencontainers/runtime-spec/specs-go"
)

// A job is a command, and what its container holds.
type job struct {
	command, env       []string
	readable, writable []string // folders, which keep their paths
	rights             rights
}

// rights are all that the kinds of container differ in.
type rights struct {
	id              uint32 // of the user and the group
	capabilities    []string
	noNewPrivileges bool
}

var rightsByName = map[string]rights{
	"docker": {capabilities: []string{
		"CAP_AUDIT_WRITE", "CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL", "CAP_MKNOD",
		"CAP_NET_BIND_SERVICE", "CAP_NET_RAW", "CAP_SETFCAP", "CAP_SETGID", "CAP_SETPCAP", "CAP_SETUID", "CAP_SYS_CHROOT",
	}},
	"pod": {id: 65534, noNewPrivileges: true},
}

// image stands in for one: these folders of this machine, where they exist.
var image = []string{"/bin", "/etc", "/lib", "/lib32", "/lib64", "/sbin", "/usr"}

// spec describes the job to runc.
func (j job) spec() (*specs.Spec, error) {
	dir, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	mounts, err := j.mounts(dir)
	if err != nil {
		return nil, err
	}
	held := j.rights.capabilities
	spec := &specs.Spec{
		Version: specs.Version,
		Root:    &specs.Root{Path: "root", Readonly: true},
		Mounts:  mounts,
		Process: &specs.Process{
			Args:            j.command,
			Env:             append([]string{"HOME=/tmp", "PATH=" + os.Getenv("PATH")}, j.env...),
			Cwd:             dir,
			User:            specs.User{UID: j.rights.id, GID: j.rights.id},
			Capabilities:    &specs.LinuxCapabilities{Bounding: held, Permitted: held, Effective: held},
			NoNewPrivileges: j.rights.noNewPrivileges,
		},
		Linux: &specs.Linux{
			Namespaces: []specs.LinuxNamespace{
				{Type: specs.MountNamespace}, {Type: specs.PIDNamespace}, {Type: specs.NetworkNamespace},
				{Type: specs.IPCNamespace}, {Type: specs.UTSNamespace},
			},
			// runc adds /dev/null and its like to this, but not /dev/fuse.
			Resources:     &specs.LinuxResources{Devices: []specs.LinuxDeviceCgroup{{Allow: false, Access: "rwm"}}},
			ReadonlyPaths: []string{"/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger"},
			MaskedPaths: []string{
				"/proc/acpi", "/proc/asound", "/proc/interrupts", "/proc/kcore", "/proc/keys", "/proc/latency_stats",
				"/proc/sched_debug", "/proc/scsi", "/proc/timer_list", "/proc/timer_stats",
				"/sys/devices/virtual/powercap", "/sys/firmware",
			},
		},
	}
	// What the profile allows depends on the capabilities, so it comes last.
	spec.Linux.Seccomp, err = seccomp.GetDefaultProfile(spec)
	return spec, err
}

func (j job) mounts(workingDir string) ([]specs.Mount, error) {
	mounts := []specs.Mount{
		fresh("proc", "/proc", "nodev", "noexec"),
		fresh("sysfs", "/sys", "nodev", "noexec", "ro"),
		fresh("tmpfs", "/dev", "mode=755"),
		fresh("devpts", "/dev/pts", "noexec", "newinstance", "ptmxmode=0666", "mode=0620", "gid=5"),
		fresh("tmpfs", "/dev/shm", "nodev", "noexec", "mode=1777", "size=64m"),
		fresh("tmpfs", "/tmp", "nodev", "mode=1777"),
	}
	system := slices.DeleteFunc(slices.Clone(image), func(dir string) bool {
		_, err := os.Stat(dir)
		return err != nil
	})
	for _, dir := range slices.Concat(system, []string{workingDir}, j.readable, j.writable) {
		access := "ro"
		if slices.Contains(j.writable, dir) {
			access = "rw"
		}
		path, err := filepath.Abs(dir)
		if err != nil {
			return nil, err
		}
		mounts = append(mounts, specs.Mount{Type: "bind", Source: path, Destination: path, Options: []string{"bind", access}})
	}
	return mounts, nil
}

// fresh returns a new file system of the given type.
func fresh(kind, path string, options ...string) specs.Mount {
	return specs.Mount{Type: kind, Source: kind, Destination: path, Options: append(options, "nosuid")}
}

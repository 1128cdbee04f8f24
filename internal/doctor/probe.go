package doctor

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

const (
	roleVariable = "BINDERFUSE_DOCTOR"
	isolatedRole = "isolated" // stands where the daemon of `run` does
	bareRole     = "bare"     // stands where that of `mount` does
	patientRole  = "patient"  // stands for a client
)

// ServeIfProbe does not return if [Examine] started this process.
func ServeIfProbe() {
	var report Report
	switch os.Getenv(roleVariable) {
	case isolatedRole:
		report = probeIsolated()
	case bareRole:
		report = Report{{BareMount, problem(tryMount(fusedev.TwoCopies))}, {Strangers, problem(tryStranger())}}
	case patientRole:
		_, _ = io.Copy(io.Discard, os.Stdin) // Only to wait.
	default:
		return
	}
	if json.NewEncoder(os.Stdout).Encode(report) != nil {
		os.Exit(1)
	}
	os.Exit(0)
}

func problem(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func probeIsolated() Report {
	if err := sandbox.DetachMounts(); err != nil {
		return Report{{Namespaces, err.Error()}}
	}
	report := Report{{Namespaces, ""}, {FUSE, problem(tryMount(fusedev.TwoCopies))}, {Seccomp, problem(trySeccomp())}}
	if report.met(FUSE) {
		report = append(report, Finding{Passthrough, problem(tryMount(fusedev.OneCopy))})
	}
	patient := probeCommand(patientRole)
	patient.Stdout = nil
	input, err := patient.StdinPipe()
	if err == nil {
		err = patient.Start()
	}
	if err != nil {
		return append(report, Finding{Memory, err.Error()})
	}
	defer input.Close()
	defer dismiss(patient)
	return append(report,
		Finding{Memory, problem(withPtraceRemedy(tryMemory(patient.Process.Pid)))},
		Finding{Descriptors, problem(withPtraceRemedy(tryDescriptors(patient.Process.Pid)))})
}

func dismiss(patient *exec.Cmd) {
	_ = patient.Process.Kill() // It has served, whatever became of it.
	_ = patient.Wait()
}

func tryMount(mode fusedev.CopyMode) error {
	dir, err := os.MkdirTemp("", "binderfuse-doctor-")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	server, err := fusedev.Mount(dir, fusedev.Options{Copy: mode})
	if err != nil {
		return err
	}
	return server.Close()
}

func trySeccomp() error {
	err := seccomp.Check(seccomp.NullIoctls)
	switch {
	case errors.Is(err, seccomp.ErrNested):
		return fmt.Errorf("%w; that is fine if it belongs to an outer `binderfuse run`", err)
	case err != nil:
		return fmt.Errorf("%w; it takes Linux 5.19 with CONFIG_SECCOMP_FILTER", err)
	}
	return nil
}

func tryMemory(pid int) error {
	process, err := remote.OpenProcess(pid)
	if err == nil {
		process.Close()
	}
	return err
}

func tryDescriptors(pid int) error {
	fd, err := remote.TakeFD(pid, 0)
	if err != nil {
		return err
	}
	unix.Close(fd)
	// The patient is not in an ioctl, so only being able to attach counts.
	tracee, err := remote.Seize(pid, func() {})
	if tracee == nil {
		return err
	}
	_ = unix.Kill(pid, unix.SIGKILL) // It must not go on with the result that Release gives it.
	tracee.Release(0)
	return nil
}

// tryStranger reads our parent, which like a client of `mount` is not our descendant.
func tryStranger() error {
	err := tryMemory(os.Getppid())
	if scope := yamaScope(); err != nil && (scope == "1" || scope == "2") {
		return fmt.Errorf("kernel.yama.ptrace_scope is %s; start clients with `binderfuse run --join DIR`, or mount as root", scope)
	}
	return withPtraceRemedy(err)
}

func withPtraceRemedy(err error) error {
	switch {
	case err == nil:
		return nil
	case yamaScope() == "3":
		return fmt.Errorf("%w; kernel.yama.ptrace_scope is 3, which only a reboot with a lower value undoes", err)
	case errors.Is(err, remote.ErrTraced):
		return fmt.Errorf("%w; run doctor without a debugger", err)
	}
	return fmt.Errorf("%w; in Docker, pass --cap-add SYS_PTRACE", err)
}

func yamaScope() string {
	scope, _ := os.ReadFile("/proc/sys/kernel/yama/ptrace_scope")
	return strings.TrimSpace(string(scope))
}

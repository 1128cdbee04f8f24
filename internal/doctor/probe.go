package doctor

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/internal/seccompdev"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	roleVariable = "BINDERFUSE_DOCTOR"
	isolatedRole = "isolated" // stands where the daemon of `run` does on FUSE
	bareRole     = "bare"     // stands where it does on seccomp, and where that of `mount` does
	patientRole  = "patient"  // stands for a client
	clientRole   = "client"   // is one, under `run`
)

// ServeIfProbe does not return if [Examine] started this process.
func ServeIfProbe() {
	var err error
	switch os.Getenv(roleVariable) {
	case isolatedRole:
		err = json.NewEncoder(os.Stdout).Encode(probeIsolated())
	case bareRole:
		err = json.NewEncoder(os.Stdout).Encode(probeBare())
	case patientRole:
		_, err = io.Copy(io.Discard, os.Stdin) // Only to wait.
	case clientRole:
		err = printTransport()
	default:
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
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

// printTransport uses the device, and then tells the transport by its kind of file.
func printTransport() error {
	conn, err := libbinder.Open(libbinder.Options{Path: libbinder.DefaultDevice})
	if err != nil {
		return err
	}
	defer conn.Close()
	info, err := os.Stat(libbinder.DefaultDevice)
	if err != nil {
		return err
	}
	transport := sandbox.Seccomp
	if info.Mode().IsRegular() {
		transport = sandbox.FUSE
	}
	_, err = fmt.Print(transport)
	return err
}

func probeIsolated() findings {
	if err := sandbox.DetachMounts(); err != nil {
		return findings{{Namespaces, err.Error()}}
	}
	// In a namespace of our own any directory will do, writable or not.
	const mountPoint = "/etc"
	found := findings{{Namespaces, ""}, {FUSE, problem(tryMount(mountPoint, fusedev.TwoCopies))}}
	if !found.met(FUSE) {
		return found
	}
	found = append(found, Finding{Passthrough, problem(tryMount(mountPoint, fusedev.OneCopy))})
	return append(found, probePatient()...)
}

func probeBare() findings {
	return append(probePatient(),
		Finding{Kernel, problem(checkKernel())},
		Finding{NoMount, problem(seccompdev.Check())},
		Finding{Seccomp, problem(trySeccomp())},
		Finding{BareMount, problem(tryBareMount())},
		Finding{Strangers, problem(tryStranger())})
}

func checkKernel() error {
	switch {
	case remote.KernelBefore(5, 10):
		return errors.New("nothing has been tried before Linux 5.10")
	case remote.KernelBefore(5, 19):
		return errors.New("before Linux 5.19 there is only FUSE, and no --debuggable")
	}
	return nil
}

func probePatient() findings {
	patient := probeCommand(patientRole)
	patient.Stdout = nil
	input, err := patient.StdinPipe()
	if err == nil {
		err = patient.Start()
	}
	if err != nil {
		return findings{{Memory, err.Error()}}
	}
	defer input.Close()
	defer dismiss(patient)
	pid := patient.Process.Pid
	return findings{
		{Memory, problem(withPtraceRemedy(tryMemory(pid)))},
		{PIDFDGetFD, problem(withPtraceRemedy(tryTakeFD(pid)))},
		{Descriptors, problem(withPtraceRemedy(tryPtrace(pid)))},
	}
}

func dismiss(patient *exec.Cmd) {
	_ = patient.Process.Kill() // It has served, whatever became of it.
	_ = patient.Wait()
}

func tryBareMount() error {
	dir, err := sandbox.MakeTempDir("binderfuse-doctor-")
	if err != nil {
		return err
	}
	defer os.Remove(dir)
	return tryMount(dir, fusedev.TwoCopies)
}

func tryMount(dir string, mode fusedev.CopyMode) error {
	server, err := fusedev.Mount(dir, fusedev.Options{Copy: mode})
	if err != nil {
		return err
	}
	return server.Close()
}

func trySeccomp() error {
	err := seccomp.Check(seccomp.NullIoctls)
	switch {
	case errors.Is(err, seccomp.ErrNested) && remote.UnderOurListener():
		return nil // That of the outer `binderfuse run` serves.
	case errors.Is(err, seccomp.ErrNested):
		return fmt.Errorf("%w, as on WSL2, and a process can be under only one", err)
	case err != nil:
		return fmt.Errorf("%w; it takes a kernel with CONFIG_SECCOMP_FILTER", err)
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

func tryTakeFD(pid int) error {
	fd, err := remote.TakeFD(pid, 0)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func tryPtrace(pid int) error {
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
	if scope := remote.YamaScope(); err != nil && (scope == "1" || scope == "2") {
		return fmt.Errorf("kernel.yama.ptrace_scope is %s; start clients with `binderfuse run --join DIR`, or mount as root", scope)
	}
	return withPtraceRemedy(err)
}

func withPtraceRemedy(err error) error {
	switch {
	case err == nil:
		return nil
	case remote.YamaScope() == "3":
		return fmt.Errorf("%w; kernel.yama.ptrace_scope is 3, which only a reboot with a lower value undoes", err)
	case errors.Is(err, remote.ErrTraced):
		return fmt.Errorf("%w; run doctor without a debugger", err)
	}
	return fmt.Errorf("%w; in Docker, pass --cap-add SYS_PTRACE", err)
}

package guest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func TestThreadsThatJustEndDoNotUseUpTheLimit(t *testing.T) {
	inEach(t, transports(), func(t *testing.T) {
		output, err := exec.CommandContext(t.Context(), compile(t, "threads"), device, "17000").CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
	})
}

// Before Linux 6.9, pidfd_getfd reaches a process's descriptors only through its main thread.
func TestDescriptorsPassAfterTheMainThreadHasEnded(t *testing.T) {
	inEach(t, transports(), func(t *testing.T) { passWithoutMainThreads(t, device) })
	t.Run("mount", func(t *testing.T) {
		if testenv.RunIsolated(t) {
			passWithoutMainThreads(t, mountedDevice(t))
		}
	})
}

func passWithoutMainThreads(t *testing.T, device string) {
	connect := func() rb.Thread {
		main := start(t).Connect(device, mappingSize)
		worker := main.Sibling()
		worker.Greet()
		main.End()
		return worker
	}
	server, client := manage(t, connect()), connect()
	sent := client.NewFile("sent")
	client.Must(unix.SYS_LSEEK, uint64(sent), 123, unix.SEEK_SET)
	client.Write(rb.Oneway(0, rb.FD(sent)))
	await(t, client, uapi.BRTransactionComplete)
	event := await(t, server, uapi.BRTransaction)
	// The test can read a process's memory only through its main thread too.
	object := server.Put(make([]byte, uapi.SizeofFDObject))
	copier := uint64(server.NewFile("copier"))
	server.Must(unix.SYS_PWRITE64, copier, uint64(event.Txn.Data), uapi.SizeofFDObject, 0)
	server.Must(unix.SYS_PREAD64, copier, uint64(object), uapi.SizeofFDObject, 0)
	received := uapi.DecodeFDObject(server.Scratch(object, uapi.SizeofFDObject)).FD
	if offset := server.Must(unix.SYS_LSEEK, uint64(received), 0, unix.SEEK_CUR); offset != 123 {
		t.Errorf("received another file, which is at offset %d", offset)
	}
}

func TestPassingAnIOUring(t *testing.T) {
	inEach(t, transports(), func(t *testing.T) {
		const sizeofParams = 120
		server, client := manage(t, start(t).Connect(device, mappingSize)), start(t).Connect(device, mappingSize)
		ring, errno := client.Syscall(unix.SYS_IO_URING_SETUP, 1, uint64(client.Put(make([]byte, sizeofParams))))
		if errno != 0 {
			testenv.Skip(t, "io_uring_setup: %v", errno)
		}
		if name := server.FileName(passFile(t, client, server, uapi.FD(ring))); name != "anon_inode:[io_uring]" {
			t.Errorf("received %q", name)
		}
	})
}

// Both have needed another way before Linux 5.19.
func TestNullIoctlsAndLateNonblocking(t *testing.T) {
	inEach(t, transports(), func(t *testing.T) {
		server, client := start(t).Connect(device, mappingSize), start(t).Connect(device, mappingSize)
		if errno := server.IoctlAt(uapi.IoctlSetContextMgr, 0); errno != 0 {
			t.Fatalf("BINDER_SET_CONTEXT_MGR gave %v", errno)
		}
		client.Write(rb.Call(0))
		await(t, server, uapi.BRTransaction)
		if errno := server.IoctlAt(uapi.IoctlThreadExit, 0); errno != 0 {
			t.Fatalf("BINDER_THREAD_EXIT gave %v", errno)
		}
		await(t, client, uapi.BRDeadReply)
		client.SetNonblock(true)
		if result := client.Read(); result.Errno != unix.EAGAIN {
			t.Errorf("with O_NONBLOCK, read %v", result)
		}
	})
}

// Linux lets nobody but root look inside a program that its user may not read.
func TestUnreadableProgramOfAnOrdinaryUser(t *testing.T) {
	const nobody = 65534
	if os.Geteuid() != 0 {
		testenv.Skip(t, "it takes root to make another user's program")
	}
	program := filepath.Join(shortTempDir(t), "ping")
	must(t, os.Rename(compile(t, "ping"), program))
	run := func() (string, error) {
		cmd := testenv.Command(t, "run", "--no-servicemanager", "--", program, device)
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		cmd.Dir = "/"
		output, err := cmd.CombinedOutput()
		return string(output), err
	}
	must(t, os.Chmod(program, 0o711))
	if output, err := run(); !errors.As(err, new(*exec.ExitError)) || !strings.Contains(output, "make the program readable") {
		t.Errorf("%v, with no advice that helps:\n%s", err, output)
	}
	must(t, os.Chmod(program, 0o755))
	if output, err := run(); err != nil || output != "pong\n" {
		t.Errorf("after following the advice: %v\n%s", err, output)
	}
}

// transports returns a flag for each that this kernel is new enough for.
func transports() []string {
	if remote.KernelBefore(5, 19) {
		return []string{"--transport=fuse"}
	}
	return []string{"--transport=fuse", "--transport=seccomp"}
}

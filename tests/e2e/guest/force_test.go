package guest

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// From Linux 6.12, a kernel can keep writes to read-only mappings for tracers, or
// forbid them. `tests/vm/prove hardened` runs these tests on the first kind, and the last
// of them on the second.

// wantRefusal runs the test inside `binderfuse run`. Where a refusal is due, the log must give its cause.
func wantRefusal(t *testing.T, due bool, cause string) (inside bool) {
	t.Helper()
	if testenv.Inside() {
		return true
	}
	log := testenv.OutputInside(t, "--no-servicemanager", "--copy=two")
	if strings.Contains(log, cause) != due {
		t.Errorf("a refusal is due: %v, but the log is:\n%s", due, log)
	}
	return false
}

// debug attaches to a process as a debugger would, for the rest of the test.
func debug(t *testing.T, p *rb.Process) {
	runtime.LockOSThread() // The thread ends with the test, which detaches it.
	must(t, unix.PtraceSeize(int(p.PID)))
}

func TestDebuggedClientOpensASharedInode(t *testing.T) {
	refused := !remote.ForcesWithoutTracing()
	if !wantRefusal(t, refused, "proc_mem.force_override=always") {
		return
	}
	path := sharedPath(t)
	server, debugged := manage(t, start(t).Connect(path, mappingSize)), start(t)
	debug(t, debugged)
	if !refused {
		roundTrip(t, debugged.Connect(path, mappingSize), server, rb.Bytes("question"), rb.Bytes("answer"))
	} else if _, errno := debugged.Main.TryOpen(path, 0); errno != unix.ESTALE {
		t.Errorf("the open gave %v", errno)
	}
	roundTrip(t, start(t).Connect(path, mappingSize), server, rb.Bytes("question"), rb.Bytes("answer"))
}

func TestDebuggerComesToAClientOfASharedInode(t *testing.T) {
	refused := !remote.ForcesWithoutTracing()
	if !wantRefusal(t, refused, "can receive nothing more") {
		return
	}
	path := sharedPath(t)
	server, client := manage(t, start(t).Connect(path, mappingSize)), start(t).Connect(path, mappingSize)
	debug(t, server.Process)
	if !refused {
		roundTrip(t, client, server, rb.Bytes("question"), rb.Bytes("answer"))
		return
	}
	client.Write(rb.Call(0, rb.Bytes("question")))
	if result := server.Read(); result.Errno != unix.EFAULT {
		t.Errorf("with no payload in its mapping, the server read %v", result)
	}
	await(t, client, uapi.BRFailedReply)
	client.Write(rb.Call(0))
	await(t, client, uapi.BRDeadReply)
}

func TestSecondOpenLeavesTheFirstWhole(t *testing.T) {
	bootArguments, _ := os.ReadFile("/proc/cmdline")
	refused := strings.Contains(string(bootArguments), "proc_mem.force_override=never")
	if !wantRefusal(t, refused, "forbids writing to a read-only mapping") {
		return
	}
	path := sharedPath(t)
	first := start(t).Main.Open(path, 0)
	var want unix.Errno
	if refused {
		want = unix.ESTALE
	}
	if _, errno := start(t).Main.TryOpen(path, 0); errno != want {
		t.Errorf("the second open gave %v", errno)
	}
	first.Map(mappingSize)
	roundTrip(t, start(t).Connect(device, mappingSize), manage(t, first), rb.Bytes("question"), rb.Bytes("answer"))
}

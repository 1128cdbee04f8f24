package daemon

import (
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// attach makes this test the tracer of a thread, as a debugger that lets it run.
func attach(t *testing.T, task *rawbinder.Task) {
	runtime.LockOSThread()
	must(t, unix.PtraceSeize(int(task.TID)))
}

// The seccomp transport never needs the flag for this.
func TestDebuggable(t *testing.T) {
	for name, flags := range map[string][]string{"FUSE": {"--transport=fuse", "--debuggable"}, "seccomp": {overSeccomp}} {
		t.Run(name, func(t *testing.T) {
			if testenv.RunInside(t, append(flags, "--no-servicemanager")...) {
				checkTracedReceiver(t)
			}
		})
	}
}

func checkTracedReceiver(t *testing.T) {
	server, client := pair(t, "/dev/binder")
	attach(t, server.Task)
	single, inArray := client.NewFile("single"), client.NewFile("inArray")
	client.Write(rawbinder.Oneway(0, rawbinder.FD(single), rawbinder.Ptr(rawbinder.U32(uint32(inArray))), rawbinder.FDA(1, 1, 0)))
	call := wantWord(t, server.Read(), uapi.BRTransaction)
	first := server.Payload(call).File(0).FD
	wantText(t, server.FileName(first), "single")
	wantText(t, server.FileName(first+1), "inArray")
	if flags := server.Must(unix.SYS_FCNTL, uint64(first), unix.F_GETFD); flags != unix.FD_CLOEXEC {
		t.Errorf("descriptor flags %#x", flags)
	}
	server.Write(rawbinder.Free(call.Txn.Data))
	wantText(t, server.FileName(first), "single")
	wantText(t, server.FileName(first+1), os.DevNull)

	// The next file takes the blank's number, unless the client has used that since.
	for _, usedSince := range []bool{false, true} {
		want := first + 1
		if usedSince {
			server.CloseFD(want)
			server.Open(os.DevNull, 0)
			want++
		}
		client.Write(rawbinder.Oneway(0, rawbinder.Bytes("12345678"), rawbinder.Ptr(rawbinder.U32(uint32(single))), rawbinder.FDA(1, 0, 0)))
		call = wantWord(t, server.Read(), uapi.BRTransaction)
		wantText(t, server.FileName(want), "single")
		server.Write(rawbinder.Free(call.Txn.Data))
	}
}

func TestDebuggerWithoutTheFlag(t *testing.T) {
	if testenv.Inside() {
		server, client := pair(t, "/dev/binder")
		attach(t, server.Task)
		server.SetNonblock(true)
		client.Write(rawbinder.Call(0, rawbinder.FD(client.NewFile("lost"))))
		if result := server.Read(); result.Errno != unix.EAGAIN {
			t.Errorf("the receiver read %v", result)
		}
		wantWord(t, client.Read(), uapi.BRFailedReply)
		return
	}
	wantText(t, testenv.OutputInside(t, "--transport=fuse", "--no-servicemanager"), "cannot deliver descriptors", "run --debuggable")
}

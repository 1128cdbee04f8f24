package guest

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// sharedPath returns a path that leads to one inode of the device with no
// lookup, as a bind mount does. Unlike that, it needs no privilege.
func sharedPath(t *testing.T) string {
	fd, err := unix.Open(device, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd)
}

func pathOf(th rb.Thread) string { return fmt.Sprintf("/proc/%d/fd/%d", th.PID, th.FD) }

func wantBlank(t *testing.T, th rb.Thread) {
	t.Helper()
	if text := bytes.Trim(th.Peek(th.Base, th.Size), "\x00"); len(text) > 0 {
		t.Fatalf("an open that has received nothing can see %.40q", text)
	}
}

func TestOpensOfOneInodeAreSeparate(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		path := sharedPath(t)
		early := start(t).Connect(path, mappingSize)
		server, client := manage(t, start(t).Connect(path, mappingSize)), start(t).Connect(path, mappingSize)
		roundTrip(t, client, server, rb.Pattern(300_000, 1), rb.Pattern(5000, 2))
		roundTrip(t, client, server, rb.Bytes("question"), rb.Bytes("answer"))
		if got := server.FileName(passFile(t, client, server, client.NewFile("sent"))); got != "sent" {
			t.Errorf("received the file %q", got)
		}
		wantBlank(t, early)
		wantBlank(t, start(t).Connect(path, mappingSize))
	})
}

func TestReopeningHidesEarlierPayloads(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		server, client := manage(t, start(t).Connect(device, mappingSize)), start(t).Connect(device, mappingSize)
		read, queued := rb.Pattern(10_000, 1), rb.Pattern(20_000, 2)
		start(t).Connect(device, mappingSize).Write(rb.Oneway(0, read))
		held := receive(t, server, uapi.BRTransaction, read)
		client.Write(rb.Call(0, queued))

		again := start(t).Connect(pathOf(server), mappingSize)
		wantBlank(t, again)
		if !bytes.Equal(server.Payload(held).Data, read) {
			t.Error("a payload that had been read has changed")
		}
		receive(t, server, uapi.BRTransaction, queued)
		server.Write(rb.Reply())
		await(t, client, uapi.BRReply)
		wantBlank(t, again)
		roundTrip(t, again, server, rb.Bytes("question"), rb.Bytes("answer"))
	})
}

func TestReopeningDuringCallsSpoilsNone(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		server, other := manage(t, start(t).Connect(device, mappingSize)), start(t).Main
		for round := range byte(10) {
			client := start(t).Connect(device, mappingSize)
			client.Write(rb.Call(0))
			server.Write(rb.Free(await(t, server, uapi.BRTransaction).Txn.Data))
			answer := rb.Pattern(900_000, round)
			replied := server.BeginExchange(rb.Exchange{Write: []rb.Command{rb.Reply(answer)}, ReadSize: rb.ReadSize})
			again := other.Open(pathOf(client), 0)
			replied()
			receive(t, client, uapi.BRReply, answer)
			again.Map(mappingSize)
			wantBlank(t, again)
		}
	})
}

func TestOneProcessOpensAnInodeOften(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		path, p := sharedPath(t), start(t)
		server := manage(t, start(t).Connect(path, mappingSize))
		p.Connect(path, mappingSize)
		call := func(client rb.Thread) { roundTrip(t, client, server, rb.Bytes("question"), rb.Bytes("answer")) }
		for range 3 { // Each takes the address of the one before.
			client := p.Connect(path, mappingSize)
			call(client)
			client.Close()
		}
		p.Main.Open(path, 0) // never mapped
		first, second := p.Main.Open(path, 0), p.Main.Open(path, 0)
		first.Map(mappingSize)
		second.Map(mappingSize)
		call(second)
		call(first)
		call(p.Fork().Connect(path, mappingSize)) // It has all those mappings too.
	})
}

func TestOpensOfOneInodeHaveTheirOwnFlags(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		path, p := sharedPath(t), start(t)
		server, late := manage(t, p.Connect(path, mappingSize)), p.Connect(path, mappingSize)
		late.SetNonblock(true)
		if result := late.Read(); result.Errno != unix.EAGAIN {
			t.Errorf("with O_NONBLOCK, read %v", result)
		}
		if errno := server.IoctlAt(uapi.IoctlSetContextMgr, 0); errno != unix.EBUSY {
			t.Errorf("a second BINDER_SET_CONTEXT_MGR with NULL gave %v", errno)
		}
		start(t).Connect(path, mappingSize).Write(rb.Call(0))
		await(t, server, uapi.BRTransaction)
		if errno := late.IoctlAt(uapi.IoctlThreadExit, 0); errno != 0 {
			t.Errorf("BINDER_THREAD_EXIT with NULL gave %v", errno)
		}
		server.Write(rb.Reply())
		await(t, server, uapi.BRTransactionComplete) // So it was not this open's thread that exited.
	})
}

func TestAnOpenOfASharedInodeEndsWithItsProcess(t *testing.T) {
	inEach(t, copyModes(), func(t *testing.T) {
		path := sharedPath(t)
		server, client := manage(t, start(t).Connect(path, mappingSize)), start(t).Connect(path, mappingSize)
		roundTrip(t, client, server, nil, nil)
		client.Write(rb.Acquire(0), rb.RequestDeath(0, 7))
		child := server.Fork() // It keeps a copy of the mapping, which on Linux it would not have.
		child.Main.CloseFD(server.FD)
		child.Main.Must(unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, 0)
		server.Kill()
		await(t, client, uapi.BRDeadBinder)
	})
}

func TestSharedMappingOfASharedInodeGetsNothing(t *testing.T) {
	if !testenv.Inside() {
		log := testenv.OutputInside(t, "--no-servicemanager", "--copy=two")
		if !strings.Contains(log, "use MAP_PRIVATE") {
			t.Errorf("the log gives no remedy:\n%s", log)
		}
		return
	}
	path := sharedPath(t)
	start(t).Main.Open(path, 0) // Some kernels give the first open the inode to itself.
	server := manage(t, start(t).Main.Open(path, 0))
	server.Must(unix.SYS_MMAP, 0, mappingSize, unix.PROT_READ, unix.MAP_SHARED, uint64(server.FD), 0)
	client := start(t).Connect(device, mappingSize)
	client.Write(rb.Call(0, rb.Bytes("secret")))
	await(t, client, uapi.BRDeadReply)
}

func TestBindMountedDevice(t *testing.T) {
	if !testenv.Inside() {
		requireTool(t, "bwrap")
	}
	inEach(t, copyModes(), func(t *testing.T) {
		bound := filepath.Join(t.TempDir(), "binder")
		must(t, os.WriteFile(bound, nil, 0o600))
		wantPong(t, "bwrap", "--dev-bind", "/", "/", "--dev-bind", device, bound, compile(t, "ping"), bound)
	})
}

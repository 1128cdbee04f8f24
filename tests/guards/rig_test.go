package guards

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/hosted"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func TestMain(m *testing.M) { hosted.Main(m) }

const (
	mappingSize = 1 << 20
	nodeFlags   = uapi.NodeAcceptsFDs | 19
	complete    = uapi.BRTransactionComplete
)

var (
	le   = binary.LittleEndian
	page = uint64(os.Getpagesize())
)

// A rig is a daemon with a context manager that behaves.
type rig struct {
	*testing.T
	*hosted.Daemon
	manager   rb.Thread
	processes []*rb.Process
	killed    bool // the daemon
}

func guard(t *testing.T, test func(r *rig)) { guardWithin(t, kernelmodel.Limits{}, test) }

// guardWithin runs the test in each mode. Whatever it does, the daemon
// must serve others afterwards, and hold nothing once all have gone.
func guardWithin(t *testing.T, limits kernelmodel.Limits, test func(r *rig)) {
	hosted.EachMode(t, func(t *testing.T, mode hosted.Mode) {
		r := &rig{T: t, Daemon: hosted.Start(t, mode, limits)}
		defer func() {
			if t.Failed() && !r.killed {
				t.Log(r.Stacks())
			}
			r.Kill() // This frees any client that could not be killed.
		}()
		r.manager = r.connect()
		equal(r, r.manager.BecomeManager(uapi.FlatObject{Flags: nodeFlags}), 0, "becoming the manager")
		test(r)
		if r.killed {
			return
		}
		r.othersGoOn()
		for _, p := range slices.Backward(r.processes) {
			r.kill(p)
		}
		r.AwaitEmpty()
	})
}

func equal[T comparable](r *rig, got, want T, what string) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) adopt(p *rb.Process) *rb.Process {
	r.processes = append(r.processes, p)
	return p
}

func (r *rig) start() *rb.Process { return r.adopt(rb.Start(r.T, rb.Options{})) }

func (r *rig) startAs(uid uint32, capabilities ...uintptr) *rb.Process {
	testenv.RequireOtherUsers(r.T)
	attr := syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}, AmbientCaps: capabilities}
	return r.adopt(rb.Start(r.T, rb.Options{Attr: attr}))
}

func (r *rig) connect() rb.Thread { return r.start().Connect(r.Device, mappingSize) }

// kill fails the test unless SIGKILL ends the process, for its parent too.
func (r *rig) kill(p *rb.Process) {
	r.Helper()
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		p.Kill()
	}()
	select {
	case <-gone:
	case <-time.After(testenv.Patience):
		r.Fatalf("process %d outlives SIGKILL", p.PID)
	}
}

// othersGoOn has two new processes call each other on another device.
func (r *rig) othersGoOn() {
	r.Helper()
	server, client := r.start().Connect(r.Dir+"/hwbinder", mappingSize), r.start().Connect(r.Dir+"/hwbinder", mappingSize)
	testenv.Await(r.T, "hwbinder to have no manager", func() bool { return server.BecomeManager(uapi.FlatObject{}) == 0 })
	r.roundTrip(client, server)
	r.kill(server.Process)
	r.kill(client.Process)
}

func (r *rig) roundTrip(client, manager rb.Thread) {
	r.Helper()
	client.Write(rb.Call(0, rb.Bytes("ping")))
	call := r.expect(manager, uapi.BRTransaction)
	equal(r, string(manager.Payload(call).Data), "ping", "the call")
	r.expect(manager, complete, rb.Free(call.Txn.Data), rb.Reply(rb.Bytes("pong")))
	reply := r.expect(client, uapi.BRReply)
	equal(r, string(client.Payload(reply).Data), "pong", "the reply")
	client.Write(rb.Free(reply.Txn.Data))
}

// expect writes the commands, and checks the last word of the next read.
func (r *rig) expect(th rb.Thread, word uapi.Return, commands ...rb.Command) rb.Event {
	r.Helper()
	return r.endsWith(th.Read(commands...), word)
}

func (r *rig) endsWith(result rb.Result, word uapi.Return) rb.Event {
	r.Helper()
	if result.Errno != 0 || result.Last().Word != word {
		r.Fatalf("want %v, but %v", word, result)
	}
	return result.Last()
}

// lend gives the manager a handle to an object of th's.
func (r *rig) lend(th rb.Thread, ptr uapi.Ptr) uapi.Handle {
	r.Helper()
	r.expect(th, complete, rb.Oneway(0, rb.Binder(ptr, 0, nodeFlags)))
	th.Write(rb.IncRefsDone(ptr, 0), rb.AcquireDone(ptr, 0))
	call := r.expect(r.manager, uapi.BRTransaction)
	handle := r.manager.Payload(call).Flat(0).Handle()
	r.manager.Write(rb.Acquire(handle), rb.Free(call.Txn.Data))
	return handle
}

// park starts a read, and waits until it sleeps.
func (r *rig) park(th rb.Thread, x rb.Exchange) func() rb.Result {
	r.Helper()
	x.ReadSize = rb.ReadSize
	finish := th.BeginExchange(x)
	rb.FindLogs(r.Device).AwaitAsleep(th.Task)
	return finish
}

func (r *rig) stateOf(th rb.Thread) kernelmodel.ProcState {
	r.Helper()
	for _, p := range r.State().Procs {
		if p.Party.PID == th.PID {
			return p
		}
	}
	r.Fatalf("process %d has no proc", th.PID)
	panic("unreachable")
}

// mapMemory maps private memory, over whatever is at addr unless that is 0.
func mapMemory(k *rb.Task, addr uapi.Addr, size uint64) uapi.Addr {
	flags := uint64(unix.MAP_PRIVATE | unix.MAP_ANONYMOUS)
	if addr != 0 {
		flags |= unix.MAP_FIXED
	}
	return uapi.Addr(k.Must(unix.SYS_MMAP, uint64(addr), size, unix.PROT_READ|unix.PROT_WRITE, flags, ^uint64(0), 0))
}

// poke has a thread store data in its own memory, and reports whether it could.
func poke(k *rb.Task, addr uapi.Addr, data []byte) bool {
	fd := k.NewFile("poke")
	defer k.CloseFD(fd)
	k.Must(unix.SYS_PWRITE64, uint64(fd), uint64(k.Put(data)), uint64(len(data)), 0)
	n, errno := k.Syscall(unix.SYS_PREAD64, uint64(fd), uint64(addr), uint64(len(data)), 0)
	return errno == 0 && int(n) == len(data)
}

// untouched checks that fresh memory is still zero.
func (r *rig) untouched(p *rb.Process, addr uapi.Addr, size uint64) {
	r.Helper()
	if at := slices.IndexFunc(p.Peek(addr, size), func(b byte) bool { return b != 0 }); at >= 0 {
		r.Fatalf("the daemon wrote at %#x in process %d", addr+uapi.Addr(at), p.PID)
	}
}

func deadline() time.Time { return time.Now().Add(testenv.Patience) }

func procPath(id uapi.PID, name string) string { return fmt.Sprintf("/proc/%d/%s", id, name) }

func words(values ...uint64) (encoded []byte) {
	for _, value := range values {
		encoded = le.AppendUint64(encoded, value)
	}
	return encoded
}

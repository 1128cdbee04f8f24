package host

import (
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// The fake transport has no kernel behind it. The test hands the host its
// ioctls, on behalf of idle threads of its own, and takes the answers.

const patience = time.Minute

func receive[T any](t *testing.T, channel <-chan T, what string) T {
	t.Helper()
	select {
	case value := <-channel:
		return value
	case <-time.After(patience):
		t.Fatal("waited in vain for", what)
		panic("unreachable")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type fakeFile struct {
	SealedBuffer
	id      remote.FileID
	fd      int
	changes chan kernelmodel.ReadinessChange
	closed  chan struct{}
}

func (f *fakeFile) ID() remote.FileID { return f.id }
func (f *fakeFile) Memory() []byte    { return f.SealedBuffer }

func (f *fakeFile) ReadinessChanged(change kernelmodel.ReadinessChange, _ func(kernelmodel.TID) kernelmodel.Readiness) {
	f.changes <- change
}

func (f *fakeFile) Close() {
	f.SealedBuffer.Close()
	unix.Close(f.fd)
	close(f.closed)
}

// A client is an open with one thread.
type client struct {
	t      *testing.T
	open   *Open
	file   *fakeFile
	tid    int
	memory []byte // a page for commands, a page for the read, a page for payloads
	flags  atomic.Int32
}

const pageSize = 4096

var lastID atomic.Uint64

// newClient opens the device in the name of a process. If that is this one, our
// view of the file passes for the client's mapping.
func newClient(t *testing.T, h *Host, device *kernelmodel.Context, pid int) *client {
	view, fd, err := NewSealedBuffer()
	must(t, err)
	c := &client{t: t, tid: idleThread(t)}
	c.file = &fakeFile{SealedBuffer: view, fd: fd, changes: make(chan kernelmodel.ReadinessChange, 64), closed: make(chan struct{})}
	c.file.id, err = remote.IdentifyOwn(fd)
	must(t, err)
	c.memory = mapMemory(t)
	open, errno := h.Open(device, c.file, pid, 0)
	if errno != 0 {
		t.Fatal(errno)
	}
	c.open = open
	t.Cleanup(func() {
		c.open.Release()
		receive(t, c.file.closed, "the file to be closed")
	})
	if errno := c.start(uapi.IoctlVersion, make([]byte, 4)).result(); errno != 0 {
		t.Fatal(errno)
	}
	return c
}

func mapMemory(t *testing.T) []byte {
	memory, err := unix.Mmap(-1, 0, 3*pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	must(t, err)
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	return memory
}

func idleThread(t *testing.T) int {
	tid, done := make(chan int), make(chan struct{})
	t.Cleanup(func() { close(done) })
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		tid <- unix.Gettid()
		<-done
	}()
	return <-tid
}

// newPair returns a context manager, and a caller whose open is another process's.
func newPair(t *testing.T) (h *Host, manager, caller *client) {
	other := exec.Command("cat")
	input, err := other.StdinPipe()
	must(t, err)
	must(t, other.Start())
	t.Cleanup(func() {
		input.Close()
		_ = other.Wait()
	})
	h = New(Config{})
	h.SetHearsThreadExit(true)
	device := h.Driver().NewContext("binder")
	manager, caller = newClient(t, h, device, os.Getpid()), newClient(t, h, device, other.Process.Pid)
	if errno := manager.start(uapi.IoctlSetContextMgrExt, uapi.FlatObject{Flags: uapi.NodeAcceptsFDs}.Append(nil)).result(); errno != 0 {
		t.Fatal(errno)
	}
	return h, manager, caller
}

type fakeRequest struct {
	call      Call
	client    *client
	id        uint64
	gone      atomic.Bool
	answer    chan unix.Errno
	parked    chan bool
	argument  []byte
	installed []remote.FileID
}

func (c *client) start(number uapi.Ioctl, argument []byte) *fakeRequest {
	r := &fakeRequest{client: c, id: lastID.Add(1), answer: make(chan unix.Errno, 2), parked: make(chan bool, 2)}
	r.call.Start(c.open, r, Ioctl{ID: r.id, TID: c.tid, FSUID: UnknownUID, Number: number}, argument)
	return r
}

// exchange writes commands, and reads.
func (c *client) exchange(commands []byte) *fakeRequest {
	copy(c.memory, commands)
	return c.start(uapi.IoctlWriteRead, uapi.WriteRead{
		WriteBuffer: addressOf(c.memory), WriteSize: uint64(len(commands)),
		ReadBuffer: addressOf(c.readBuffer()), ReadSize: pageSize,
	}.Append(nil))
}

func (c *client) readBuffer() []byte { return c.memory[pageSize : 2*pageSize] }

// callManager returns the command for a call. With isObject, the payload is one object.
func (c *client) callManager(payload []byte, isObject bool) []byte {
	data := c.memory[2*pageSize:]
	clear(data[:8]) // the object's offset
	copy(data[8:], payload)
	call := uapi.TransactionData{Data: addressOf(data[8:]), DataSize: uint64(len(payload)), Offsets: addressOf(data)}
	if isObject {
		call.OffsetsSize = 8
	}
	return call.Append(uapi.BCTransaction.Append(nil))
}

func (r *fakeRequest) result() unix.Errno {
	r.client.t.Helper()
	return receive(r.client.t, r.answer, "an answer")
}

// wantRead waits for the read to succeed, and checks that it holds the word.
func (r *fakeRequest) wantRead(word uapi.Return) {
	t := r.client.t
	t.Helper()
	if errno := r.result(); errno != 0 {
		t.Fatalf("the read failed: %v", errno)
	}
	read := r.client.readBuffer()[:uapi.DecodeWriteRead(r.argument).ReadConsumed]
	if !slices.ContainsFunc(slices.Collect(slices.Chunk(read, 4)), func(got []byte) bool { return slices.Equal(got, word.Append(nil)) }) {
		t.Fatalf("no %v in % x", word, read)
	}
}

func (r *fakeRequest) Answer(errno unix.Errno) {
	r.argument = slices.Clone(r.call.Argument(errno))
	r.answer <- errno
}

func (r *fakeRequest) Dismiss()              { r.answer <- unix.EINTR }
func (r *fakeRequest) Waiting() bool         { return !r.gone.Load() }
func (r *fakeRequest) Killed() bool          { return r.gone.Load() }
func (r *fakeRequest) SetParked(parked bool) { r.parked <- parked }
func (r *fakeRequest) ExpectDelay()          {}
func (r *fakeRequest) Recycle()              {}
func (r *fakeRequest) CloseFDs([]int) error  { return nil }

func (r *fakeRequest) Descriptor() (fd, flags int, found bool) {
	return 3, int(r.client.flags.Load()), true
}

// firstFakeFD is the number that a request claims to have given the first file.
const firstFakeFD = 77

func (r *fakeRequest) InstallFDs(own []int, _ remote.Room) (fds []int, err error) {
	for i, fd := range own {
		id, err := remote.IdentifyOwn(fd)
		if err != nil {
			return nil, err
		}
		r.installed, fds = append(r.installed, id), append(fds, firstFakeFD+i)
	}
	return fds, nil
}

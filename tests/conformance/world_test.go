package conformance

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// mapping is the size of a peer's receive buffer, unless a case says otherwise.
// Some cases need eight pages, which can have 64 KiB each.
const mapping = 512 << 10

// world is what one case plays in: a device with no clients, which the case
// leaves as it found it.
type world struct {
	*testing.T
	logs   rawbinder.Logs
	driver driver
	opens  map[*rawbinder.Process]int
	broker *peer // the manager, once an introduction has needed one
}

// A driver is what serves the device.
type driver int

const (
	onLinux driver = iota
	onFUSE
	onSeccomp
)

func findDriver(t *testing.T) driver {
	var stat unix.Stat_t
	if err := unix.Stat(*device, &stat); err != nil {
		t.Fatalf("%s: %v", *device, err)
	}
	switch {
	case stat.Mode&unix.S_IFMT == unix.S_IFREG:
		return onFUSE
	case unix.Statfs(*device, new(unix.Statfs_t)) != nil: // It lies in no file system at all.
		return onSeccomp
	}
	return onLinux
}

func newWorld(t *testing.T) *world {
	w := &world{T: t, logs: rawbinder.FindLogs(*device), driver: findDriver(t), opens: map[*rawbinder.Process]int{}}
	before := w.logs.Procs(t)
	t.Cleanup(func() { w.logs.AwaitProcs(t, before) })
	return w
}

// expect ends the case unless got equals want.
func expect[T any](w *world, got, want T) {
	w.Helper()
	if !cmp.Equal(got, want, cmpopts.EquateEmpty()) {
		w.Fatalf("got  %.300s\nwant %.300s", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// differs states each outcome of a known difference, and returns the one that
// applies. docs/compatibility.md lists each use.
func differs[T any](w *world, linux, fuse, seccomp T) T {
	return [...]T{onLinux: linux, onFUSE: fuse, onSeccomp: seccomp}[w.driver]
}

func (w *world) process() *rawbinder.Process {
	w.Helper()
	return rawbinder.Start(w, rawbinder.Options{})
}

// open opens the device, and does nothing more.
func (w *world) open(task *rawbinder.Task, flags int) *peer {
	w.Helper()
	w.opens[task.Process]++
	return &peer{Thread: task.Open(*device, flags), w: w}
}

// unmapped returns a new process that has opened the device and asked its version.
func (w *world) unmapped() *peer {
	w.Helper()
	return w.open(w.process().Main, unix.O_NONBLOCK).greeted()
}

// connect opens and maps the device. Reads do not block, so that a case can see
// that there is nothing to read.
func (w *world) connect(process *rawbinder.Process) *peer {
	w.Helper()
	p := w.open(process.Main, unix.O_NONBLOCK).greeted()
	p.Map(mapping)
	return p
}

// peer returns a new, connected process.
func (w *world) peer() *peer {
	w.Helper()
	return w.connect(w.process())
}

// blocking returns a peer whose reads block.
func (w *world) blocking() *peer {
	w.Helper()
	p := w.open(w.process().Main, 0).greeted()
	p.Map(mapping)
	return p
}

// sized returns a peer with a receive buffer of the given size.
func (w *world) sized(size uint64) *peer {
	w.Helper()
	p := w.unmapped()
	p.Map(size)
	return p
}

// manager returns the context manager, whose node is object(0xf).
func (w *world) manager() *peer {
	w.Helper()
	if w.broker == nil {
		w.broker = w.peer()
		expect(w, w.broker.BecomeManager(uapi.FlatObject(object(0xf))), 0)
	}
	return w.broker
}

// link gives holder a handle to one of owner's objects, with one strong count and
// no weak one. Afterwards nobody has anything to read or to acknowledge.
func (w *world) link(holder, owner *peer, o flat) uapi.Handle {
	w.Helper()
	broker := w.manager()
	owner.send(oneway(0, o))
	offer := broker.read(brCall)
	holder.write(call(0))
	broker.send(free(broker.read(brCall)), reply(handle(offer.Flat(0).Handle())))
	broker.write(free(offer))
	answer := holder.read(brComplete, brReply)
	h := answer.Flat(0).Handle()
	holder.write(acquire(h), free(answer))
	return h
}

// clientOf returns a new peer whose handle 1 is the server's service.
func (w *world) clientOf(server *peer) *peer {
	w.Helper()
	client := w.peer()
	expect(w, w.link(client, server, service), 1)
	return client
}

// pair returns two new peers. The client's handle 1 is the server's service.
func (w *world) pair() (client, server *peer) {
	w.Helper()
	server = w.peer()
	return w.clientOf(server), server
}

// blockingPair is pair with reads that block.
func (w *world) blockingPair() (client, server *peer) {
	w.Helper()
	client, server = w.blocking(), w.blocking()
	expect(w, w.link(client, server, service), 1)
	return client, server
}

// chain returns three peers. Handle 1 leads from a to b, from b to c and from c
// to a.
func (w *world) chain() (a, b, c *peer) {
	w.Helper()
	b, c = w.pair()
	a = w.clientOf(b)
	expect(w, w.link(c, a, service), 1)
	return a, b, c
}

// kill kills a process, and waits until the driver has released its procs.
func (w *world) kill(p *peer) {
	w.Helper()
	w.releasing(w.opens[p.Process], p.Kill)
	if p == w.broker {
		w.broker = nil
	}
}

// releasing does something that ends procs, and waits until they are released.
func (w *world) releasing(count int, do func()) {
	w.Helper()
	before := w.logs.Procs(w)
	do()
	w.logs.AwaitProcs(w, before-count)
}

// give sends a oneway call to the client's handle 1, and has the server read it.
func give(client, server *peer, parts ...part) message {
	client.w.Helper()
	client.send(oneway(1, parts...))
	return server.read(brCall)
}

// ask makes a call to the client's handle 1, and has the server read it.
func ask(client, server *peer, parts ...part) message {
	client.w.Helper()
	client.write(call(1, parts...))
	return server.read(brCall)
}

// roundTrip shows that a call to the client's handle 1 is answered.
func roundTrip(client, server *peer) {
	client.w.Helper()
	m := ask(client, server, text("ping"))
	expect(client.w, string(m.Data), "ping")
	server.send(free(m), reply(text("pong")))
	m = client.read(brComplete, brReply)
	expect(client.w, string(m.Data), "pong")
	client.write(free(m))
}

package conformance

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// peer is a thread of a client. Its lower-case methods check what they get.
type peer struct {
	rawbinder.Thread
	w *world
}

// message is the outcome of a read: its last event, with the payload if that is
// a transaction.
type message struct {
	rawbinder.Event
	rawbinder.Payload
	all []rawbinder.Event // without the first word
}

func (p *peer) greeted() *peer {
	p.w.Helper()
	p.Greet()
	return p
}

// newcomer returns another thread of the proc, which the driver has not seen.
func (p *peer) newcomer() *peer {
	p.w.Helper()
	return &peer{Thread: p.Sibling(), w: p.w}
}

// sibling returns another thread of the proc, past its first ioctl.
func (p *peer) sibling() *peer {
	p.w.Helper()
	return p.newcomer().greeted()
}

// forked returns the proc as a forked child uses it.
func (p *peer) forked() *peer {
	p.w.Helper()
	return &peer{Thread: rawbinder.Thread{Task: p.Fork().Main, Proc: p.Proc}, w: p.w}
}

// write writes commands that must all be consumed.
func (p *peer) write(commands ...command) {
	p.w.Helper()
	if r := p.Write(commands...); r.Errno != 0 || r.WriteConsumed != r.WriteSize {
		p.w.Fatalf("writing %v: %v", commands, r)
	}
}

// read reads once, and must get BR_NOOP and then just these words.
func (p *peer) read(words ...uapi.Return) message {
	p.w.Helper()
	return p.check(p.Read(), append([]uapi.Return{brNoop}, words...)...)
}

func (p *peer) check(r rawbinder.Result, words ...uapi.Return) message {
	p.w.Helper()
	if r.Errno != 0 || !slices.Equal(r.Words(), words) {
		p.w.Fatalf("want %v, but %v", words, r)
	}
	return message{Event: r.Last(), Payload: p.Payload(r.Last()), all: r.Events[1:]}
}

// idle shows that the thread has nothing to read.
func (p *peer) idle() {
	p.w.Helper()
	if r := p.Read(); r.Errno != unix.EAGAIN {
		p.w.Fatalf("want nothing to read, but %v", r)
	}
}

// send writes commands that end in a oneway call or a reply. It reads the
// completion, and acknowledges the counts that come before it.
func (p *peer) send(commands ...command) {
	p.w.Helper()
	r := p.Read(commands...)
	want := []uapi.Return{brNoop}
	for _, e := range r.Events {
		switch e.Word {
		case brIncRefs:
			p.write(rawbinder.IncRefsDone(e.Ptr, e.Cookie))
		case brAcquire:
			p.write(rawbinder.AcquireDone(e.Ptr, e.Cookie))
		default:
			continue
		}
		want = append(want, e.Word)
	}
	p.check(r, append(want, brComplete)...)
}

// fails shows that a transaction fails at once, with this word and cause.
func (p *peer) fails(c command, word uapi.Return, cause unix.Errno) {
	p.w.Helper()
	p.write(c)
	p.read(word)
	p.blames(word, cause)
}

// rejects shows that a oneway call to handle 1 with these parts fails.
func (p *peer) rejects(cause unix.Errno, parts ...part) {
	p.w.Helper()
	p.fails(oneway(1, parts...), brFailed, cause)
}

// blames takes the extended error, which must be this, and returns its id.
func (p *peer) blames(word uapi.Return, cause unix.Errno) uint32 {
	p.w.Helper()
	e, errno := p.ExtendedError()
	if errno != 0 || e.Command != word || e.Param != -int32(cause) {
		p.w.Fatalf("extended error %v, %v (errno %d); want %v, %v", e.Command, unix.Errno(-e.Param), errno, word, cause)
	}
	return e.ID
}

// refuses shows that a command fails the ioctl, and is not consumed.
func (p *peer) refuses(c command, errno unix.Errno) {
	p.w.Helper()
	if r := p.Write(c); r.Errno != errno || r.WriteConsumed != 0 {
		p.w.Fatalf("want %v to fail with %s, but %v", c, unix.ErrnoName(errno), r)
	}
}

// set makes an ioctl that takes a number.
func (p *peer) set(code uapi.Ioctl, value uint32) {
	p.w.Helper()
	_, errno := p.Ioctl(code, u32(value))
	expect(p.w, errno, 0)
}

func (p *peer) exit() {
	p.w.Helper()
	expect(p.w, p.Exit(), 0)
}

// state returns the driver's record of a thread that has used one proc.
func (p *peer) state() rawbinder.ThreadState {
	p.w.Helper()
	states := p.w.logs.Threads(p.Task)
	expect(p.w, len(states), 1)
	return states[0]
}

// offset returns where a message lies in the mapping.
func (p *peer) offset(m message) int { return int(m.Txn.Data - p.Base) }

// sleeper is a thread in a read that has blocked.
type sleeper struct {
	*peer
	result func() rawbinder.Result
}

// sleep writes commands, if any, and reads. The read must block.
func (p *peer) sleep(commands ...command) sleeper {
	p.w.Helper()
	s := sleeper{p, p.BeginExchange(rawbinder.Exchange{Write: commands, ReadSize: rawbinder.ReadSize})}
	s.sleepsOn()
	return s
}

// sleepsOn shows that the read has not returned.
func (s sleeper) sleepsOn() {
	s.w.Helper()
	s.w.logs.AwaitAsleep(s.Task)
	if s.Idle() {
		s.w.Fatalf("want the read to block, but %v", s.result())
	}
}

// wakes waits for the read, which must give BR_NOOP and then just these words.
func (s sleeper) wakes(words ...uapi.Return) message {
	s.w.Helper()
	return s.check(s.result(), append([]uapi.Return{brNoop}, words...)...)
}

// awaitSyscall waits until the thread is asleep in a system call other than a read.
func (p *peer) awaitSyscall(number int) {
	p.w.Helper()
	testenv.Await(p.w, "a system call to block", func() bool { return p.Idle() || p.SleepsIn(number) })
	expect(p.w, p.Idle(), false)
}

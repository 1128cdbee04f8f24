package kernelmodel

import (
	"bytes"
	"math"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// FuzzStreams plays the input as the moves of several processes, some of them
// in the middle of another's copy. The invariants must hold after each move,
// payloads must arrive intact, and nothing may be left after the last release.
//
// Pass -fuzzminimizetime 1x, or most of the time goes into shrinking inputs that pass.
func FuzzStreams(f *testing.F) {
	for seed := range byte(200) {
		moves := make([]byte, 1500)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(moves) // It never fails.
		f.Add(moves)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		g := &game{t: t, input: input[:min(len(input), 4096)]}
		g.begin()
		for len(g.input) > 0 {
			g.move()
		}
		g.meanwhile = nil
		g.end()
	})
}

// A game draws its choices from the input. Most are plausible, so that play
// gets somewhere; the rest are anything at all.
type game struct {
	*world
	t     *testing.T
	input []byte
	seats [3]*seat
	fault Fault // for the next transaction
}

// A seat is a process, and what it remembers of its reads.
type seat struct {
	tasks   [3]*task
	unread  [3]bool // the task's last ioctl is a read that has not been looked at
	buffers []notice
	owed    []command // acknowledgements
}

func (g *game) pick(n int) int {
	if len(g.input) == 0 {
		return 0
	}
	choice := int(g.input[0])
	g.input = g.input[1:]
	return choice % n
}

func (g *game) rarely() bool { return g.pick(16) == 15 }

func oneOf[T any](g *game, choices ...T) T { return choices[g.pick(len(choices))] }

func (g *game) wildNumber() uint64 {
	edge := oneOf[uint64](g, 0, 0, mappingSize, uint64(scratchBase), 1<<31, 1<<32, 1<<62, 1<<63)
	return edge + uint64(g.pick(64)) - 16
}

// begin starts from processes that know each other, under limits that can be reached.
func (g *game) begin() {
	var limits Limits
	if g.pick(4) == 3 {
		limits = Limits{ThreadsPerProc: 2, NodesPerProc: 2, RefsPerProc: 2, RecordsPerProc: 6, FilesPerProc: 2, FilesPerUID: 3}
	}
	g.world = newWorld(g.t, limits)
	g.driver.Observe(math.MaxUint32, func(Event) {})
	g.driver.Intercept(func(Event) (fault Fault) {
		fault, g.fault = g.fault, Fault{}
		return fault
	})
	for i := range g.seats {
		g.sit(i)
	}
	manager, second, third := g.seats[0].tasks[0], g.seats[1].tasks[0], g.seats[2].tasks[0]
	manager.becomeManager(uapi.NodeAcceptsFDs)
	toSecond, toThird := second.lend(manager, 1), third.lend(manager, 1)
	manager.read(oneway(toSecond, handle(toThird)), oneway(toThird, handle(toSecond))).got(complete, complete)
	second.keep(second.read().got(incoming))
	third.keep(third.read().got(incoming))
}

func (g *game) sit(i int) {
	first := g.connect()
	first.openFile("a file")
	g.seats[i] = &seat{tasks: [...]*task{first, first.newTask(), first.newTask()}}
}

func (g *game) move() {
	at, index := g.pick(len(g.seats)), oneOf(g, 0, 0, 0, 0, 1, 1, 2)
	s := g.seats[at]
	k := s.tasks[index]
	for i := range s.tasks {
		g.digest(s, i)
	}
	switch luck := g.pick(32); {
	case luck == 31:
		g.upset(at, k)
	case luck >= 28:
		g.interleave()
	case k.busy:
		if luck < 12 {
			k.interrupt()
		}
	case luck >= 25:
		g.control(k)
	default:
		g.exchange(s, index)
	}
}

// interleave has some moves happen inside a later call to the outside.
func (g *game) interleave() {
	when, nth, moves := oneOf(g, atMapping, atPublish, atRead, atRead, atWrite, atTake, atInstall, atOther), 1+g.pick(3), 1+g.pick(6)
	upsetting, abandoning := g.pick(3) == 0, g.pick(4) == 3
	g.ifReached(when, nth, func() {
		if abandoning {
			g.abandonStalled()
		}
		if upsetting {
			at := g.pick(len(g.seats))
			g.upset(at, g.seats[at].tasks[0])
		}
		for range moves {
			g.move()
		}
	})
}

// abandonStalled kills the processes whose ioctls are stalled.
func (g *game) abandonStalled() {
	for at, s := range g.seats {
		for _, k := range s.tasks {
			if t := k.proc.threads[k.tid]; t != nil && t.away && !k.released {
				k.abandon()
				k.release()
				g.sit(at)
			}
		}
	}
}

// upset does what needs no ioctl.
func (g *game) upset(at int, k *task) {
	switch g.pick(10) {
	case 0, 1:
		if !k.released {
			k.release()
			g.sit(at)
		}
	case 2:
		g.do(k.proc.Flush)
	case 3:
		k.unmapped = k.unmapped || g.rarely()
	case 4:
		g.do(func() { _, _ = k.proc.Poll(k.tid) })
	case 5:
		k.installError = oneOf[error](g, syscall.EMFILE, ErrNextIoctl)
	case 6:
		k.nonblocking = !k.nonblocking
		g.do(func() { k.proc.Nudge(k.tid) })
	case 7:
		g.do(func() { g.driver.ReapThreads(func(tid TID, _ bool) bool { return tid == k.tid }) })
	case 8:
		g.fault = oneOf(g, Fault{Word: deadWord}, Fault{Word: failedWord}, Fault{Word: uapi.BRFrozenReply}, Fault{Answer: &Answer{Data: []byte("nope")}})
	case 9:
		g.do(func() { g.driver.Snapshot() })
	}
}

func (g *game) control(k *task) {
	request := oneOf(g, uapi.IoctlThreadExit, uapi.IoctlThreadExit, uapi.IoctlFreeze, uapi.IoctlFreeze,
		uapi.IoctlSetContextMgr, uapi.IoctlSetContextMgrExt, uapi.IoctlSetMaxThreads, uapi.IoctlGetNodeDebugInfo,
		uapi.IoctlGetNodeInfoForRef, uapi.IoctlGetFrozenInfo, uapi.IoctlEnableOnewaySpamDetection, uapi.IoctlGetExtendedError)
	arg := make([]byte, request.ArgSize())
	switch pid := g.seats[g.pick(len(g.seats))].tasks[0].pid; request {
	case uapi.IoctlFreeze: // A timeout that never comes keeps play on one goroutine.
		uapi.FreezeInfo{PID: pid, Enable: g.pick(3) == 0, TimeoutMillis: oneOf[uint32](g, 0, math.MaxUint32)}.Append(arg[:0])
	case uapi.IoctlGetFrozenInfo:
		le.PutUint32(arg, uint32(pid))
	case uapi.IoctlSetContextMgrExt:
		ownObject(uapi.TypeBinder, g.ptr(), uapi.NodeAcceptsFDs|uapi.NodeSecurityCtx).Append(arg[:0])
	default:
		arg[0] = byte(g.pick(4))
	}
	if g.rarely() {
		arg = nil
	}
	k.start(request, arg)
}

func (g *game) exchange(s *seat, index int) {
	k := s.tasks[index]
	commands := make([]command, oneOf(g, 0, 0, 1, 1, 1, 2, 3))
	for i := range commands {
		commands[i] = g.command(s)
	}
	arg := k.prepare(oneOf(g, readSize, readSize, readSize, 0, 0, 80, 8), commands)
	s.unread[index] = true
	if g.rarely() {
		s.unread[index] = false
		switch g.pick(5) {
		case 0:
			arg.WriteSize = g.wildNumber()
		case 1:
			arg.WriteConsumed = g.wildNumber()
		case 2:
			arg.ReadConsumed = g.wildNumber()
		case 3:
			arg.ReadBuffer += uapi.Addr(g.pick(256)) // It runs off the end of memory.
		case 4:
			arg.ReadBuffer = badAddr
		}
	}
	k.start(uapi.IoctlWriteRead, arg.Append(nil))
	g.digest(s, index)
}

// digest checks a finished read, and remembers what it calls for.
func (g *game) digest(s *seat, index int) {
	k := s.tasks[index]
	if k.busy || !s.unread[index] {
		return
	}
	s.unread[index] = false
	for _, n := range k.notices() {
		switch n.word {
		case incoming, uapi.BRTransactionSecCtx, replied:
			s.buffers = append(s.buffers, n)
			g.checkPayload(k, n)
		case uapi.BRIncRefs:
			s.owed = append(s.owed, plain(uapi.BCIncRefsDone, n.payload...))
		case uapi.BRAcquire:
			s.owed = append(s.owed, plain(uapi.BCAcquireDone, n.payload...))
		case uapi.BRDeadBinder:
			s.owed = append(s.owed, onCookie(uapi.BCDeadBinderDone, n.cookie()))
		case uapi.BRFrozenBinder:
			s.owed = append(s.owed, onCookie(uapi.BCFreezeNotificationDone, n.cookie()))
		}
	}
}

// filled is a set of flags that mean nothing to the driver. It tells the
// transactions that end in their filler from the spoiled and the accidental.
const filled uapi.TransactionFlags = 0x5a17e300

func filler(code uapi.Code) []byte { return bytes.Repeat([]byte{byte(code)}, int(code)) }

func (g *game) checkPayload(k *task, n notice) {
	b := k.proc.buffers[int(n.Data-mappingBase)]
	if b == nil || !b.delivered || uint64(b.dataSize) != n.DataSize || g.depth > 0 || n.Flags&^0xff != filled {
		return // A sibling has freed it, or it has no filler.
	}
	data := k.peek(n.Data, n.DataSize)
	if want := filler(n.Code); !bytes.HasSuffix(data, want) {
		g.t.Fatalf("a payload with code %d is % x", n.Code, data)
	}
}

func (g *game) handle() uapi.Handle { return oneOf[uapi.Handle](g, 0, 0, 1, 1, 1, 2, 2, 3) }
func (g *game) ptr() uapi.Ptr       { return uapi.Ptr(g.pick(4)) }

func (g *game) command(s *seat) command {
	switch luck := g.pick(32); {
	case luck < 7:
		return call(g.handle(), g.items()...)
	case luck < 10:
		return oneway(g.handle(), g.items()...)
	case luck < 16:
		return answer(g.items()...)
	case luck < 21 && len(s.buffers) > 0:
		n := s.buffers[0]
		s.buffers = s.buffers[1:]
		return freeing(n)
	case luck < 24 && len(s.owed) > 0:
		c := s.owed[0]
		s.owed = s.owed[1:]
		return c
	case luck < 27:
		return onWatch(oneOf(g, uapi.BCRequestDeathNotification, uapi.BCClearDeathNotification,
			uapi.BCRequestFreezeNotification, uapi.BCClearFreezeNotification), g.handle(), uapi.Cookie(g.pick(2)))
	case luck < 30:
		return onHandle(oneOf(g, uapi.BCIncRefs, uapi.BCAcquire, uapi.BCAcquire, uapi.BCRelease, uapi.BCDecRefs), g.handle())
	case luck < 31:
		return oneOf(g, plain(uapi.BCEnterLooper), plain(uapi.BCRegisterLooper), plain(uapi.BCExitLooper),
			onCookie(uapi.BCFreeBuffer, uapi.Cookie(mappingBase)), onNode(uapi.BCAcquireDone, g.ptr()))
	}
	return plain(oneOf(g, commands[:]...), g.garbage()...)
}

func (g *game) garbage() []byte {
	size := min(g.pick(80), len(g.input))
	junk := g.input[:size]
	g.input = g.input[size:]
	return junk
}

func (g *game) items() []item {
	items := []item{flagged(oneOf(g, uapi.TFAcceptFDs, uapi.TFAcceptFDs|uapi.TFClearBuf, uapi.TFUpdateTxn))}
	for range oneOf(g, 0, 0, 0, 1, 1, 2, 4) {
		items = append(items, g.object())
	}
	if g.rarely() {
		return append(items, g.spoiler())
	}
	code := oneOf[uapi.Code](g, 1, 1, 7, 60, 3000)
	return append(items, flagged(filled), coded(code), text(string(filler(code))))
}

func (g *game) object() item {
	switch g.pick(12) {
	case 10, 11:
		return g.tree()
	case 0, 1, 2:
		return objectItem(ownObject(oneOf(g, uapi.TypeBinder, uapi.TypeWeakBinder), g.ptr(), uapi.NodeAcceptsFDs).Append(nil))
	case 3, 4:
		return objectItem(uapi.FlatObject{Type: oneOf(g, uapi.TypeHandle, uapi.TypeWeakHandle), Value: uint64(g.handle())}.Append(nil))
	case 5:
		return descriptor(oneOf[uapi.FD](g, 3, 3, 3, 4))
	case 6:
		return descriptorArray(3, oneOf[uapi.FD](g, 3, 3, 3, 4))
	case 7:
		return objectItem(uapi.FDArrayObject{
			NumFDs: oneOf(g, 0, 1, g.wildNumber()), Parent: uint64(g.pick(3)), ParentOffset: oneOf(g, 0, 8, g.wildNumber()),
		}.Append(nil))
	case 8:
		return zeros(4 * g.pick(8))
	}
	return piece(uapi.BufferObject{
		Flags: uapi.BufferFlags(g.pick(2)), Parent: uint64(g.pick(3)), ParentOffset: oneOf(g, 0, 4, 8, 16, g.wildNumber()),
	}, bytes.Repeat([]byte{3, 0, 0, 0}, g.pick(10)))
}

// tree is a piece with descendants, whose places are mostly in order.
func (g *game) tree() item {
	children := make([]uapi.BufferObject, 1+g.pick(3))
	for i := range children {
		children[i] = uapi.BufferObject{
			Flags: uapi.BufferHasParent, Parent: uint64(g.pick(i + 1)), ParentOffset: uint64(8*i + oneOf(g, 0, 0, 0, 4, 1, 24)),
		}
	}
	return func(d *draft) {
		root := uint64(len(d.offsets) / 8)
		zeros(4)(d)
		piece(uapi.BufferObject{}, make([]byte, 32))(d)
		for _, child := range children {
			child.Parent += root
			piece(child, make([]byte, 32))(d)
		}
	}
}

func (g *game) spoiler() item {
	field, wild, where := g.pick(7), g.wildNumber(), g.pick(256)
	return spoiled(func(d *draft) {
		switch {
		case field == 0:
			d.DataSize = wild
		case field == 1:
			d.OffsetsSize = wild
		case field == 2:
			d.extra = wild
		case field == 3:
			d.Data = uapi.Addr(wild)
		case field == 4:
			d.Offsets = uapi.Addr(wild)
		case len(d.offsets) == 0:
		case field == 5:
			le.PutUint64(d.from(d.Offsets)[where%len(d.offsets)&^7:], wild)
		default:
			le.PutUint64(d.from(d.Data)[where%(len(d.data)-7)&^3:], wild)
		}
	})
}

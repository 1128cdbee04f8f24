package guards

import (
	"bytes"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// writableViews returns each address at which th manages to write to its receive buffer.
func writableViews(th rb.Thread) (views []uapi.Addr) {
	const readWrite = unix.PROT_READ | unix.PROT_WRITE
	if addr, errno := th.Syscall(unix.SYS_MMAP, 0, th.Size, readWrite, unix.MAP_SHARED, uint64(th.FD), 0); errno == 0 {
		views = append(views, uapi.Addr(addr))
	}
	if _, errno := th.Syscall(unix.SYS_MPROTECT, uint64(th.Base), th.Size, readWrite); errno == 0 {
		views = append(views, th.Base)
	}
	return views
}

func TestWritingToOwnBufferChangesNothingThatFreeingReleases(t *testing.T) {
	guard(t, func(r *rig) {
		th, sender := r.manager, r.connect()
		kept, keptFile := r.lend(sender, 1), th.NewFile("kept")
		r.expect(sender, complete, rb.Oneway(0,
			rb.Binder(2, 0, nodeFlags), rb.Ptr(rb.U32(uint32(sender.NewFile("sent")))), rb.FDA(1, 1, 0)))
		call := r.expect(th, uapi.BRTransaction)
		numbers := th.Payload(call).Buffer(1).Buffer
		sentFile := uapi.FD(le.Uint32(th.Peek(numbers, 4)))

		views := writableViews(th)
		for _, view := range views {
			forged := uapi.FlatObject(rb.Handle(kept)).Append(nil)
			equal(r, poke(th.Task, call.Txn.Data-th.Base+view, forged), true, "forging a handle")
			equal(r, poke(th.Task, numbers-th.Base+view, rb.U32(uint32(keptFile))), true, "forging a descriptor")
			equal(r, poke(th.Task, call.Txn.Offsets-th.Base+view, words(0, 1<<62, 1<<63)), true, "spoiling the offsets")
		}
		equal(r, len(views) > 0, true, "FUSE lets the mapping be made writable")
		th.Write(rb.Free(call.Txn.Data))

		refs := r.stateOf(th).Refs
		if len(refs) != 1 || refs[0].Handle != kept || refs[0].Strong != 1 {
			r.Fatalf("the refs are %+v, want only handle %d", refs, kept)
		}
		equal(r, th.FileName(keptFile), "kept", "the descriptor that was named")
		equal(r, th.FileName(sentFile), "", "the descriptor that was sent")
	})
}

func TestShrinkingTheDeviceHarmsNobodyElse(t *testing.T) {
	guard(t, func(r *rig) {
		th, sender := r.manager, r.connect()
		r.roundTrip(sender, th)
		th.Syscall(unix.SYS_FALLOCATE, uint64(th.FD), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, th.Size)
		th.Syscall(unix.SYS_FTRUNCATE, uint64(th.FD), 0)
		_, errno := th.Syscall(unix.SYS_PWRITE64, uint64(th.FD), uint64(th.PutString("text")), 4, 0)
		equal(r, errno != 0, true, "write fails")
		r.roundTrip(sender, th)
	})
}

// stallCall starts a oneway call with the object. The daemon has copied and
// checked that, and is stuck on a scatter-gather buffer behind it. Data is a
// live view of the sender's copy.
func stallCall(r *rig, th rb.Thread, object rb.Flat) (data []byte, s *stall, finish func() rb.Result) {
	r.Helper()
	s = r.newStall(th.Task)
	rest := rb.Ptr(make([]byte, page))
	rest.Buffer = s.addr
	call := rb.Oneway(0, object, rest).Tampered(func(l *rb.Layout) { data = l.Data })
	finish = th.BeginExchange(rb.Exchange{Write: []rb.Command{call}, ReadSize: rb.ReadSize})
	s.awaitDaemon()
	return data, s, finish
}

func TestChangingAnObjectDuringTheCopyForgesNothing(t *testing.T) {
	const secret = 0x5ec2e75ec2e7
	guard(t, func(r *rig) {
		strangers, th := r.lend(r.connect(), 1), r.connect()
		data, s, finish := stallCall(r, th, rb.Binder(secret, secret, nodeFlags))
		if bytes.Contains(r.manager.Peek(r.manager.Base, 2*page), words(secret)) {
			r.Fatal("the target can see the sender's pointer before its translation")
		}
		uapi.FlatObject(rb.Handle(strangers)).Append(data[:0])
		s.end()
		r.endsWith(finish(), complete)

		got := r.manager.Payload(r.expect(r.manager, uapi.BRTransaction)).Flat(0)
		equal(r, got.Type, uapi.TypeHandle, "the object's type")
		equal(r, got.Handle() == strangers, false, "the target got the forged handle")
		r.manager.Write(rb.Oneway(got.Handle()))
		equal(r, r.expect(th, uapi.BRTransaction).Ptr, secret, "where the handle leads")
	})
}

func TestUnmappingThePayloadDuringTheCopy(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.connect()
		helper := th.NewTask()
		_, s, finish := stallCall(r, th, rb.Binder(1, 0, nodeFlags))
		helper.Must(unix.SYS_MUNMAP, uint64(s.addr), page)
		s.end()
		r.endsWith(finish(), uapi.BRFailedReply)
		target := r.stateOf(r.manager)
		equal(r, len(target.Buffers)+len(target.Refs)+len(r.stateOf(th).Nodes), 0, "what the call left behind")
	})
}

func TestReplacingTheReceiveBufferDuringTheCopy(t *testing.T) {
	guard(t, func(r *rig) {
		th, target := r.connect(), r.manager
		_, s, finish := stallCall(r, th, rb.Binder(1, 0, nodeFlags))
		mapMemory(target.Task, target.Base, target.Size)
		s.end()
		r.endsWith(finish(), complete)
		r.expect(target, uapi.BRTransaction)
		r.expect(th, uapi.BRDeadReply, rb.Call(0, rb.Bytes("too late")))
		r.untouched(target.Process, target.Base, target.Size)
	})
}

func TestMappingAnotherOpenInPlaceOfTheReceiveBuffer(t *testing.T) {
	guard(t, func(r *rig) {
		th, target := r.connect(), r.manager
		r.roundTrip(th, target)
		other := target.Open(r.Device, 0)
		target.Must(unix.SYS_MMAP, uint64(target.Base), target.Size, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_FIXED, uint64(other.FD), 0)
		r.expect(th, uapi.BRDeadReply, rb.Call(0, rb.Bytes("too late")))
		r.untouched(target.Process, target.Base, page)
	})
}

func TestUnmappingTheReadBufferOfASleepingRead(t *testing.T) {
	guard(t, func(r *rig) {
		buffer, helper := mapMemory(r.manager.Task, 0, page), r.manager.NewTask()
		finish := r.park(r.manager, readInto(buffer))
		helper.Must(unix.SYS_MUNMAP, uint64(buffer), page)
		r.expect(r.connect(), uapi.BRFailedReply, rb.Call(0))
		equal(r, finish().Errno, unix.EFAULT, "the read")
	})
}

func TestForkedChildWithOnlyTheMappingKeepsNothingAlive(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.connect()
		r.manager.Write(rb.RequestDeath(r.lend(th, 1), 7))
		child := r.adopt(th.Fork())
		child.Main.CloseFD(th.FD)
		child.Main.Must(unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, 0)
		r.kill(th.Process)
		r.expect(r.manager, uapi.BRDeadBinder)
		_, _ = child.TryPeek(th.Base, th.Size) // It may fail, but must not bring the daemon down.
		child.Main.Must(unix.SYS_GETPID)
	})
}

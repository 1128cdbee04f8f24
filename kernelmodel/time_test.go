package kernelmodel

import (
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// timed runs a test of a pair on a fake clock.
func timed(t *testing.T, name string, test func(t *testing.T, server, client *task)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			server, client := pair(t)
			test(t, server, client)
		})
	})
}

func (w *world) pass(duration time.Duration) {
	w.driver.Behind() // Its lock orders all that the test has done before any timer.
	time.Sleep(duration)
	synctest.Wait()
}

func (k *task) freeze(target *task, enable bool, timeout time.Duration) *task {
	k.t.Helper()
	k.start(uapi.IoctlFreeze, uapi.FreezeInfo{PID: target.pid, Enable: enable, TimeoutMillis: uint32(timeout.Milliseconds())}.Append(nil))
	return k
}

func TestFreezing(t *testing.T) {
	timed(t, "refuses calls and keeps oneway ones", func(t *testing.T, server, client *task) {
		client.freeze(server, true, 0).endedWith(0)
		client.read(call(0)).got(uapi.BRFrozenReply)
		client.read(oneway(0)).got(uapi.BRTransactionPendingFrozen)
		client.ioctl(uapi.IoctlGetFrozenInfo, uapi.FrozenStatusInfo{PID: server.pid}.Append(nil))
		equal(t, uapi.DecodeFrozenStatusInfo(client.arg), uapi.FrozenStatusInfo{PID: server.pid, SyncRecv: 3, AsyncRecv: 1})
		client.freeze(server, false, 0).endedWith(0)
		client.read(call(0)).sleeps()
	})
	timed(t, "lets an update replace a waiting call", func(t *testing.T, server, client *task) {
		client.freeze(server, true, 0).endedWith(0)
		update := flagged(uapi.TFUpdateTxn)
		client.write(oneway(0, update, text("first")), oneway(0, update, text("stale")), oneway(0, update, text("fresh")))
		last := server.read(freeing(server.read().got(incoming))).got(incoming)
		equal(t, server.textOf(last), "fresh")
	})
	timed(t, "is told to watchers", func(t *testing.T, server, client *task) {
		watching := onWatch(uapi.BCRequestFreezeNotification, client.lend(server, 1), 7)
		equal(t, uapi.DecodeFrozenStateInfo(server.read(watching).got(uapi.BRFrozenBinder).payload).Frozen, false)
		server.read(onCookie(uapi.BCFreezeNotificationDone, 7)).sleeps()
		client.freeze(client, true, 0).endedWith(0)
		equal(t, uapi.DecodeFrozenStateInfo(server.got(uapi.BRFrozenBinder).payload).Frozen, true)
	})
}

func TestFreezeWaitsForACall(t *testing.T) {
	for name, c := range map[string]struct {
		event  func(server, freezer *task)
		want   syscall.Errno
		frozen bool
	}{
		"until its reply":        {func(server, _ *task) { server.write(answer()) }, 0, true},
		"until the timeout":      {func(server, _ *task) { server.pass(time.Millisecond) }, syscall.EAGAIN, false},
		"until a signal":         {func(_, freezer *task) { freezer.interrupt() }, Restart, false},
		"until its own release":  {func(_, freezer *task) { freezer.release() }, syscall.EBADF, false},
		"until the thread exits": {func(server, _ *task) { server.exit() }, 0, true},
	} {
		timed(t, name, func(t *testing.T, server, client *task) {
			client.write(call(0))
			server.read().got(incoming)
			freezer := server.connect().freeze(server, true, time.Second)
			server.pass(time.Second - time.Millisecond)
			freezer.sleeps()
			c.event(server, freezer)
			freezer.endedWith(c.want)
			server.pass(time.Hour)
			equal(t, server.state().Frozen, c.frozen)
		})
	}
}

// inject gives the next transactions these faults.
func (w *world) inject(faults ...Fault) {
	w.driver.Intercept(func(Event) (fault Fault) {
		if len(faults) > 0 {
			fault, faults = faults[0], faults[1:]
			w.delaying = w.delaying || fault.Delay > 0
		}
		return fault
	})
}

func TestInjectedFailure(t *testing.T) {
	for _, word := range []uapi.Return{deadWord, failedWord, uapi.BRFrozenReply} {
		timed(t, word.String(), func(t *testing.T, server, client *task) {
			server.inject(Fault{Word: word})
			client.read(call(0, binder(1), descriptor(client.openFile("log")))).got(word)
			server.hasNothing()
			equal(t, len(client.state().Nodes)+server.filesHeld, 0)
		})
	}
	timed(t, "of a reply", func(t *testing.T, server, client *task) {
		server.inject(Fault{}, Fault{Word: failedWord, Errno: syscall.ENOSPC})
		client.read(call(0)).sleeps()
		server.read().got(incoming)
		server.read(answer()).got(complete)
		client.got(complete, failedWord)
		equal(t, client.lastError(), syscall.ENOSPC)
	})
}

func TestInjectedDelay(t *testing.T) {
	timed(t, "holds a call and its reply", func(_ *testing.T, server, client *task) {
		server.inject(Fault{Delay: time.Second}, Fault{Delay: time.Second})
		server.read().sleeps()
		client.read(call(0)).sleeps()
		server.pass(time.Second - 1)
		server.sleeps()
		server.pass(1)
		server.got(incoming)
		server.read(answer()).got(complete)
		client.sleeps()
		server.pass(time.Second)
		client.got(complete, replied)
	})
	timed(t, "keeps oneway calls in order", func(t *testing.T, server, client *task) {
		server.inject(Fault{Delay: time.Second}, Fault{}, Fault{Delay: time.Minute})
		client.write(oneway(0, coded(1)), oneway(0, coded(2)), oneway(0, coded(3)))
		server.read().sleeps()
		server.pass(time.Second)
		first := server.got(incoming)
		second := server.read(freeing(first)).got(incoming)
		server.read(freeing(second)).sleeps()
		server.pass(time.Minute - time.Second)
		equal(t, [...]uapi.Code{first.Code, second.Code, server.got(incoming).Code}, [...]uapi.Code{1, 2, 3})
	})
	timed(t, "outlasts the server", func(_ *testing.T, server, client *task) {
		server.inject(Fault{Delay: time.Second})
		client.read(call(0, descriptor(client.openFile("log")), flagged(uapi.TFClearBuf), text("secret"))).sleeps()
		server.release()
		server.pass(time.Second)
		client.got(complete, deadWord)
	})
	timed(t, "outlasts the client", func(_ *testing.T, server, client *task) {
		server.inject(Fault{}, Fault{Delay: time.Second})
		client.write(call(0))
		server.read().got(incoming)
		server.write(answer(binder(1)))
		client.release()
		server.pass(time.Second)
	})
}

func TestInjectedAnswer(t *testing.T) {
	refusal := Fault{Answer: &Answer{Flags: uapi.TFStatusCode, Data: []byte("nope")}, Note: "a rule"}
	timed(t, "reaches the caller alone", func(t *testing.T, server, client *task) {
		server.inject(refusal)
		events, _ := server.record(Sent | Received | Failed | Rejected)
		reply := client.read(call(0, binder(1), descriptor(client.openFile("log")))).got(complete, uapi.BRReply)
		equal(t, client.textOf(reply), "nope")
		equal(t, reply.Flags, uapi.TFStatusCode)
		server.hasNothing()
		equal(t, len(client.state().Nodes)+server.filesHeld+len(server.state().Buffers), 0)

		equal(t, len(*events), 4)
		request, answer := (*events)[0], (*events)[2]
		equal(t, request.Text, "a rule")
		equal(t, answer.Transaction.Serving, request.Transaction.ID)
		equal(t, answer.Transaction.From.Proc, request.Transaction.To.Proc)
		equal(t, len(answer.Objects), 0)
	})
	timed(t, "swallows a oneway call, and lets the next one through", func(t *testing.T, server, client *task) {
		server.inject(refusal)
		client.read(oneway(0, text("lost")), oneway(0, text("kept"))).got(complete, complete)
		equal(t, server.textOf(server.read().got(incoming)), "kept")
	})
	timed(t, "outlives the target", func(_ *testing.T, server, client *task) {
		server.inject(refusal)
		client.during(atMapping, 2, server.release)
		client.read(call(0, binder(1))).got(complete, uapi.BRReply)
	})
	timed(t, "needs room in the caller's buffer", func(t *testing.T, server, client *task) {
		server.inject(Fault{Answer: &Answer{Data: make([]byte, uapi.MaxMapping+1)}})
		client.read(call(0)).got(failedWord)
		equal(t, client.lastError(), syscall.ENOSPC)
	})
}

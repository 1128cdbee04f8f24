package kernelmodel

import (
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// These tests change the driver's state while a copy runs outside its lock.

// payloadRead is the Read that copies data with objects: the commands and the
// offsets come first.
const payloadRead = 3

func TestTargetDiesDuringTheSend(t *testing.T) {
	for m, nth := range map[moment]int{atMapping: 1, atRead: payloadRead, atTake: 1} {
		t.Run(string(m), func(t *testing.T) {
			server, client := pair(t)
			client.during(m, nth, func() {
				server.release()
				equal(t, server.closed, false)
			})
			client.read(call(0, binder(1), descriptor(client.openFile("log")))).got(deadWord)
			equal(t, server.closed, true)
			equal(t, len(client.state().Nodes)+client.filesHeld, 0)
		})
	}
}

func TestSenderIsReleasedDuringTheCopy(t *testing.T) {
	server, client := pair(t)
	client.during(atRead, payloadRead, client.release)
	client.read(call(0, binder(1), text("last words"))).endedWith(syscall.EBADF)
	equal(t, server.read().got(incoming).SenderPID, 0)
	equal(t, server.state().Refs[0].Dead, true)
}

func TestHandleIsDroppedDuringTheCopy(t *testing.T) {
	server, client := pair(t)
	h, sibling := client.lend(server, 1), server.sibling()
	server.during(atRead, payloadRead, func() { sibling.write(onHandle(uapi.BCRelease, h)) })
	server.read(oneway(h, handle(h))).got(failedWord)
	client.read().got(uapi.BRRelease, uapi.BRDecRefs)
}

func TestCallerExitsDuringTheCopyOfItsReply(t *testing.T) {
	server, client := pair(t)
	client.write(call(0))
	server.read().got(incoming)
	server.during(atRead, payloadRead, client.exit)
	server.write(answer(binder(1)))
	equal(t, len(client.state().Refs)+len(client.state().Buffers), 0)
}

func TestFreeingReturnsOnlyOnceTheWipeShows(t *testing.T) {
	server, client := pair(t)
	client.write(oneway(0, text("a secret"), flagged(uapi.TFClearBuf)))
	secret := server.read().got(incoming)
	stillInside := false
	server.during(atPublish, 1, func() {
		server.proc.driver.CatchUp()
		stillInside = server.busy
	})
	server.write(freeing(secret))
	equal(t, stillInside, true)
	equal(t, server.textOf(secret), string(make([]byte, 8)))
}

func TestTargetFreezesDuringTheCopy(t *testing.T) {
	server, client := pair(t)
	client.during(atRead, payloadRead, func() { server.freeze(server, true, 0).endedWith(0) })
	client.read(call(0, binder(1))).got(uapi.BRFrozenReply)
}

func TestSenderChangesAnObjectAfterItsCopy(t *testing.T) {
	server, client := pair(t)
	var data []byte
	client.during(atTake, 1, func() { ownObject(uapi.TypeBinder, 2, 0).Append(data[uapi.SizeofFDObject:][:0]) })
	client.write(oneway(0, descriptor(client.openFile("log")), binder(1), spoiled(func(d *draft) {
		d.scratch = append(make([]byte, 0, 4096), d.scratch...) // It must not move later.
		data = d.from(d.Data)
	})))
	equal(t, uapi.DecodeFlatObject(data[uapi.SizeofFDObject:]).Ptr(), 2)
	equal(t, client.state().Nodes[0].Ptr, 1)
	server.read().got(incoming)
}

func TestBufferIsFreedBeforeItsAddressIsKnown(t *testing.T) {
	server, client := pair(t)
	guess := onCookie(uapi.BCFreeBuffer, uapi.Cookie(mappingBase))
	client.during(atRead, payloadRead, func() { server.write(guess) })
	client.write(oneway(0, binder(1)))
	equal(t, len(server.state().Buffers), 1)

	// A sibling can read the address as soon as it is stored, so then it counts.
	sibling := server.sibling()
	server.during(atPublish, 1, func() { sibling.write(guess) })
	server.read().got(incoming)
	equal(t, len(server.state().Buffers), 0)
}

func TestOthersCatchUpWhileADeliveryStalls(t *testing.T) {
	server, client := pair(t)
	server.read().sleeps()
	caughtUp := false
	server.during(atPublish, 1, func() {
		equal(t, client.driver.Behind(), true)
		client.driver.CatchUp()
		caughtUp = !client.busy
	})
	client.read(oneway(0)).got(complete)
	equal(t, caughtUp, true)
	server.got(incoming)
}

func TestAPoolsReplierIsBackBeforeItsCaller(t *testing.T) {
	server, client := pair(t)
	client.read(call(0)).sleeps()
	server.read().got(incoming)
	server.sibling().read().sleeps()
	client.during(atPublish, 1, func() { equal(t, server.busy, false) })
	server.read(answer()).got(complete)
}

func (k *task) abandon() {
	k.abandoned = true
	k.proc.Abandon(k.tid)
}

func TestAbandonedServerFailsItsCallerAtOnce(t *testing.T) {
	for name, stall := range map[string]func(server *task, stalled func()){
		"receiving files": func(server *task, stalled func()) {
			server.during(atInstall, 1, stalled)
			server.read()
		},
		"receiving": func(server *task, stalled func()) {
			server.during(atPublish, 1, stalled)
			server.read()
		},
		"replying": func(server *task, stalled func()) {
			server.read().got(incoming)
			server.during(atRead, payloadRead, stalled)
			server.read(answer(binder(1)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			server, client := pair(t)
			client.read(call(0, descriptor(client.openFile("log")))).sleeps()
			stall(server, func() {
				server.abandon()
				client.got(complete, deadWord)
				server.release()
				equal(t, len(server.driver.Snapshot().Procs), 1)
				equal(t, server.closed, false)
			})
			equal(t, server.busy, false)
			equal(t, server.closed, true)
		})
	}
}

package kernelmodel

import (
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func TestCallAndReply(t *testing.T) {
	server, client := pair(t)
	server.read().sleeps()
	client.read(call(0, coded(7), text("ping"))).sleeps()

	request := server.got(incoming)
	equal(t, server.textOf(request), "ping")
	equal(t, request.Code, 7)
	equal(t, uapi.Ptr(request.Target), managerPtr)
	equal(t, request.SenderPID, client.pid)
	equal(t, request.SenderEUID, ordinaryUID)

	server.read(freeing(request), answer(text("pong"))).got(complete)
	equal(t, client.textOf(client.got(complete, replied)), "pong")
}

func TestSignalEndsTheReadButNotTheCall(t *testing.T) {
	server, client := pair(t)
	client.read(call(0)).sleeps()
	client.interrupt()
	client.endedWith(syscall.EINTR)
	counters := uapi.DecodeWriteRead(client.arg)
	equal(t, counters.WriteConsumed, counters.WriteSize)

	server.read().got(incoming)
	server.read(answer()).got(complete)
	client.read().got(complete, replied)
}

func TestNestedCallReturnsToTheWaitingThread(t *testing.T) {
	middle, first := pair(t)
	last, idle := middle.connect(), first.sibling()
	toLast := last.lend(middle, 1)
	idle.read().sleeps()

	first.read(call(0, binder(2))).sleeps()
	toFirst := middle.keep(middle.read().got(incoming))
	middle.read(call(toLast, handle(toFirst))).sleeps()
	last.read(call(last.keep(last.read().got(incoming)), text("back"))).sleeps()

	equal(t, first.textOf(first.got(uapi.BRIncRefs, uapi.BRAcquire, complete, incoming)), "back")
	idle.sleeps()
	first.read(answer()).got(complete)
	last.got(complete, replied)
	last.read(answer()).got(complete)
	middle.got(complete, replied)
	middle.read(answer()).got(complete)
	first.read().got(replied)
}

func TestDeathInTheMiddleOfAChainIsToldWhenTheFarEndFinishes(t *testing.T) {
	middle, first := pair(t)
	last := middle.connect()
	toLast := last.lend(middle, 1)
	first.read(call(0)).sleeps()
	middle.read().got(incoming)
	middle.read(call(toLast)).sleeps()
	last.read().got(incoming)

	middle.release()
	middle.endedWith(syscall.EBADF)
	first.sleeps()
	last.read(answer()).got(complete)
	first.got(complete, deadWord)
}

func TestServerEndsBeforeItReplies(t *testing.T) {
	for name, end := range map[string]func(server *task){
		"released, the call unread": func(server *task) { server.release() },
		"released, the call read":   func(server *task) { server.read().got(incoming); server.release() },
		"its thread exits":          func(server *task) { server.read().got(incoming); server.exit() },
		"its thread is reaped": func(server *task) {
			server.read().got(incoming)
			server.driver.ReapThreads(func(tid TID, busy bool) bool { return busy && tid == server.tid })
		},
	} {
		t.Run(name, func(t *testing.T) {
			server, client := pair(t)
			client.read(call(0)).sleeps()
			end(server)
			client.got(complete, deadWord)
		})
	}
}

func TestOnewayCallsWaitForTheLastBuffer(t *testing.T) {
	server, client := pair(t)
	client.read(oneway(0, coded(1)), oneway(0, coded(2))).got(complete, complete)
	first := server.read().got(incoming)
	equal(t, first.SenderPID, 0)
	server.hasNothing()

	client.write(call(0, coded(3)))
	equal(t, server.read().got(incoming).Code, 3)
	server.read(answer()).got(complete)
	equal(t, server.read(freeing(first)).got(incoming).Code, 2)
}

func TestOnewayCallsGetHalfTheMapping(t *testing.T) {
	_, client := pair(t)
	client.read(oneway(0, zeros(mappingSize/2))).got(complete)
	client.read(oneway(0)).got(failedWord)
	equal(t, client.lastError(), syscall.ENOSPC)
	client.read(call(0, zeros(mappingSize/2))).sleeps()
}

func TestPoolGrowsOneThreadAtATime(t *testing.T) {
	server, client := pair(t)
	server.ioctl(uapi.IoctlSetMaxThreads, le.AppendUint32(nil, 1))
	client.write(oneway(0), oneway(0), oneway(0))
	first := server.read(plain(uapi.BCEnterLooper)).got(uapi.BRSpawnLooper, incoming)
	second := server.read(freeing(first)).got(incoming)
	server.sibling().read(plain(uapi.BCRegisterLooper), freeing(second)).got(incoming)
}

func TestPollAndFlush(t *testing.T) {
	server, client := pair(t)
	ready, err := server.proc.Poll(server.tid)
	equal(t, ready || err != nil, false)
	client.write(oneway(0))
	equal(t, server.pollsWoken, 1)
	ready, _ = server.proc.Poll(server.tid)
	equal(t, ready, true)

	server.read().got(incoming)
	server.read().sleeps()
	server.proc.Flush()
	server.got()
}

func TestServerBorrowsTheCallersPriority(t *testing.T) {
	server, client := pair(t)
	client.nice = -5
	client.write(call(0))
	server.read().got(incoming)
	equal(t, server.nice, -5)
	server.write(answer())
	equal(t, server.nice, 0)
}

func TestClearedBufferIsWipedWhenFreed(t *testing.T) {
	server, client := pair(t)
	client.write(oneway(0, text("secret"), flagged(uapi.TFClearBuf)))
	request := server.read().got(incoming)
	equal(t, server.textOf(request), "secret")
	server.write(freeing(request))
	equal(t, server.textOf(request), "\x00\x00\x00\x00\x00\x00")
}

// repeater returns a function that makes the same BINDER_WRITE_READ each time.
func repeater(k *task, commands ...command) func() {
	var stream []byte
	for _, c := range commands {
		stream = append(stream, c(k)...)
	}
	original := uapi.WriteRead{
		WriteSize: uint64(len(stream)), WriteBuffer: k.put(stream), ReadSize: readSize, ReadBuffer: k.put(make([]byte, readSize)),
	}
	return func() {
		k.busy, k.arg = true, original.Append(k.arg[:0])
		k.proc.Ioctl(k, uapi.IoctlWriteRead, k.arg)
	}
}

func TestPlainCallAllocatesNothing(t *testing.T) {
	server, client := pair(t)
	client.write(call(0))
	request := server.read().got(incoming)
	server.read(freeing(request), answer()).got(complete)
	reply := client.read().got(complete, replied)

	// Each buffer is the only one, and so always has the same address.
	wait := repeater(server)
	ask := repeater(client, freeing(reply), call(0, zeros(64)))
	respond := repeater(server, freeing(request), answer(text("pong")))
	const calls = 1000 // in one run, so that no rare allocation is rounded away
	equal(t, testing.AllocsPerRun(1, func() {
		for range calls {
			wait()
			ask()
			respond()
		}
	}), 0)
	equal(t, client.textOf(client.got(complete, replied)), "pong")
	equal(t, len(server.driver.Snapshot().Failures), 0)
}

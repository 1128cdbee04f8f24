package kernelmodel

import (
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// vanish ends the thread without BINDER_THREAD_EXIT.
func (k *task) vanish() { k.ended[k.tid] = true }

func TestOnlyLiveThreadsCount(t *testing.T) {
	server, client := limitedPair(t, Limits{ThreadsPerProc: 3})
	refusals, _ := server.record(LimitReached)
	for range 10 {
		client.sibling().vanish()
		poller := client.newTask()
		_, err := client.proc.Poll(poller.tid)
		equal(t, err, nil)
		poller.vanish()
	}
	equal(t, len(*refusals), 0)

	client.sibling()
	client.sibling().read().sleeps()
	client.newTask().read().endedWith(syscall.ENOMEM)
	equal(t, len(*refusals), 1)
}

func TestEndedThreadKeepsItsCallUntilTheLimit(t *testing.T) {
	server, client := limitedPair(t, Limits{ThreadsPerProc: 2})
	client.read(call(0))
	server.read().got(incoming)
	server.vanish()
	server.sibling()
	client.sleeps() // as on Linux
	server.sibling()
	client.got(complete, deadWord)
}

func TestThreadIDIsReusedWhileTheHostIsAsked(t *testing.T) {
	server, client := limitedPair(t, Limits{ThreadsPerProc: 1})
	client.vanish()
	client.during(atEnded, 1, func() { client.write(call(0)) })
	client.newTask().read().endedWith(syscall.ENOMEM)
	server.read().got(incoming)
	server.write(answer())
	client.read().got(complete, uapi.BRReply)
}

func TestProcIsReleasedWhileTheHostIsAsked(t *testing.T) {
	_, client := limitedPair(t, Limits{ThreadsPerProc: 1})
	client.vanish()
	client.during(atEnded, 1, func() {
		client.release()
		equal(t, client.closed, false)
	})
	client.newTask().read().endedWith(syscall.EBADF)
	equal(t, client.closed, true)
}

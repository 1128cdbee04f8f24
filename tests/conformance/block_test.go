package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

var blockCases = []testCase{
	{"a thread's first ioctl never blocks", func(w *world) {
		p := w.blocking().newcomer()
		p.read()
		p.sleep()
	}},
	{"a caller sleeps through to the reply", func(w *world) {
		client, server := w.blockingPair()
		serving := server.sleep()
		calling := client.sleep(call(1, object(2)))
		serving.wakes(brCall)
		calling.sleepsOn()
		server.send(reply(text("done")))
		expect(w, string(calling.wakes(brIncRefs, brAcquire, brComplete, brReply).Data), "done")
	}},
	{"a first ioctl gets its completion early", func(w *world) {
		client, _ := w.blockingPair()
		caller := client.newcomer()
		caller.check(caller.Read(call(1)), brNoop, brComplete)
	}},
	{"the thread that blocked last is woken, looper or not", func(w *world) {
		client, server := w.blockingPair()
		first, second, third := server.sibling().sleep(enter), server.sibling().sleep(), server.sleep()
		for _, s := range []sleeper{third, second, first} {
			first.sleepsOn()
			client.sibling().write(call(1))
			s.wakes(brCall)
		}
	}},
	{"a sleeper awaiting a reply is passed over", func(w *world) {
		client, server := w.blockingPair()
		idle := server.sibling().sleep()
		waiting := server.sleep(call(0))
		client.write(call(1))
		idle.wakes(brCall)
		waiting.sleepsOn()
	}},
	{"a nested call wakes the caller, not an idle thread", func(w *world) {
		client, server := w.blockingPair()
		w.link(server, client, service)
		calling := client.sibling().sleep(call(1))
		idle := client.sleep()
		server.read(brCall)
		server.write(call(1))
		calling.wakes(brComplete, brCall)
		idle.sleepsOn()
	}},
	{"counts and deaths wake an idle thread", func(w *world) {
		client, server := w.blockingPair()
		s := server.sleep()
		client.write(incRefs(1), release(1), requestDeath(1, 7))
		s.wakes(brRelease)
		s = client.sleep()
		server.Kill()
		s.wakes(brDeath)
	}},
	{"each of several deaths wakes a thread", func(w *world) {
		client, server := w.blockingPair()
		client.write(requestDeath(1, 1), requestDeath(w.link(client, server, object(2)), 2))
		first, second := client.sibling().sleep(), client.sleep()
		server.Kill()
		expect(w, first.wakes(brDeath).Cookie+second.wakes(brDeath).Cookie, 3)
	}},
	{"a signal gives EINTR with exact counters, SA_RESTART or not", func(w *world) {
		p := w.blocking()
		for _, signal := range []unix.Signal{unix.SIGUSR1, unix.SIGUSR2} {
			s := p.sleep(enter, exitLooper)
			p.Signal(signal)
			expect(w, outcomeOf(s.result()), outcome{unix.EINTR, 2 * wordSize, 0})
		}
	}},
	{"an interrupted call is sent once, and still answered", func(w *world) {
		client, server := w.blockingPair()
		s := client.sleep(call(1))
		client.Signal(unix.SIGUSR2)
		expect(w, outcomeOf(s.result()), outcome{unix.EINTR, callSize, 0})
		s = client.sleep()
		server.send(free(server.read(brCall)), reply())
		s.wakes(brComplete, brReply)
		server.sleep()
	}},
	{"an interrupted thread is no longer idle", func(w *world) {
		client, server := w.blockingPair()
		first, second := server.sibling().sleep(), server.sleep()
		second.Signal(unix.SIGUSR1)
		expect(w, second.result().Errno, unix.EINTR)
		client.write(call(1))
		first.wakes(brCall)
	}},
	{"a stop gives EINTR too", func(w *world) {
		p := w.blocking()
		s := p.sleep(enter)
		p.Signal(unix.SIGSTOP)
		testenv.Await(w, "the stop", func() bool { return p.State() == "T" })
		p.Signal(unix.SIGCONT)
		expect(w, outcomeOf(s.result()), outcome{unix.EINTR, wordSize, 0})
	}},
	{"an ignored signal does not end a read", func(w *world) {
		client, server := w.blockingPair()
		s := server.sleep()
		server.Signal(unix.SIGCHLD)
		client.write(call(1))
		s.wakes(brCall)
	}},
	{"blocked threads can be killed", func(w *world) {
		client, server := w.blockingPair()
		client.sibling().sleep(call(0))
		client.sleep()
		w.kill(client)
		server.read(brRelease, brDecRefs)
	}},
	{"signals lose no call and repeat none", func(w *world) {
		client, server := w.blockingPair()
		for code := range uapi.Code(100) {
			result := server.BeginExchange(rawbinder.Exchange{ReadSize: rawbinder.ReadSize})
			sending := rawbinder.Exchange{Write: []command{oneway(1).Coded(code)}, ReadSize: rawbinder.ReadSize}
			sent := client.BeginExchange(sending)
			server.Signal(unix.SIGUSR1)
			client.Signal(unix.SIGUSR1)
			client.check(client.despiteEarlySignal(sending, sent()), brNoop, brComplete)
			r := result()
			for r.Errno == unix.EINTR {
				r = server.Read()
			}
			m := server.check(r, brNoop, brCall)
			expect(w, m.Txn.Code, code)
			server.write(free(m))
		}
	}},
	{"O_NONBLOCK can be set later", func(w *world) {
		p := w.blocking()
		p.SetNonblock(true)
		expect(w, outcomeOf(p.Read(enter)), outcome{unix.EAGAIN, wordSize, 0})
	}},
	{"O_NONBLOCK can be cleared later", func(w *world) {
		client, server := w.pair()
		server.idle()
		server.SetNonblock(false)
		s := server.sleep()
		client.write(call(1))
		s.wakes(brCall)
	}},
	{"FIONBIO sets it too", func(w *world) {
		p := w.blocking()
		p.set(0x5421, 1)
		p.idle()
	}},
	{"O_NONBLOCK holds for a thread awaiting a reply", func(w *world) {
		client, _ := w.blockingPair()
		client.SetNonblock(true)
		expect(w, outcomeOf(client.Read(call(1))), outcome{unix.EAGAIN, callSize, 0})
	}},
}

// despiteEarlySignal takes the result of an exchange that never sleeps on Linux,
// and so never fails with EINTR. On the seccomp transport it does if a signal
// comes before the daemon has heard of it. It has then done nothing, and is made again.
func (p *peer) despiteEarlySignal(x rawbinder.Exchange, result rawbinder.Result) rawbinder.Result {
	p.w.Helper()
	if differs(p.w, false, false, true) && outcomeOf(result) == (outcome{unix.EINTR, 0, 0}) {
		return p.BeginExchange(x)()
	}
	return result
}

// pool returns a client, and a server that has entered the looper and may be
// asked for this many more threads.
func (w *world) pool(limit uint32) (client, server *peer) {
	w.Helper()
	client, server = w.pair()
	server.set(uapi.IoctlSetMaxThreads, limit)
	server.write(enter)
	return client, server
}

// serves has the thread take a new call and answer it. It returns the first word
// of the read.
func (p *peer) serves(client *peer) uapi.Return {
	p.w.Helper()
	client.send(oneway(1))
	r := p.Read()
	p.write(free(p.check(r, r.Events[0].Word, brCall)))
	return r.Events[0].Word
}

var looperCases = []testCase{
	{"the thread limit starts at 0", func(w *world) {
		client, server := w.pair()
		server.write(enter)
		expect(w, server.serves(client), brNoop)
	}},
	{"one thread is asked for at a time, up to the limit", func(w *world) {
		client, server := w.pool(2)
		for range 2 {
			expect(w, server.serves(client), brSpawn)
			expect(w, server.serves(client), brNoop)
			server.sibling().write(register)
		}
		expect(w, server.serves(client), brNoop)
		server.set(uapi.IoctlSetMaxThreads, 3)
		expect(w, server.serves(client), brSpawn)
	}},
	{"only a looper is asked, even one that has left", func(w *world) {
		client, server := w.pool(1)
		expect(w, server.sibling().serves(client), brNoop)
		server.write(exitLooper)
		expect(w, server.serves(client), brSpawn)
	}},
	{"nobody is asked while a thread is idle", func(w *world) {
		client, server := w.pool(1)
		server.SetNonblock(false)
		other := server.sibling()
		first, second := server.sleep(), other.sleep(enter)
		client.write(call(1))
		second.wakes(brCall)
		client.sibling().write(call(1))
		first.check(first.result(), brSpawn, brCall)
	}},
	{"a read that fails asks for nobody", func(w *world) {
		client, server := w.pool(1)
		server.idle()
		expect(w, server.serves(client), brSpawn)
	}},
	{"a thread that exits still counts", func(w *world) {
		client, server := w.pool(1)
		expect(w, server.serves(client), brSpawn)
		worker := server.sibling()
		worker.write(register, exitLooper)
		worker.exit()
		expect(w, server.serves(client), brNoop)
	}},
	{"entering does not answer the request", func(w *world) {
		client, server := w.pool(2)
		expect(w, server.serves(client), brSpawn)
		server.sibling().write(enter, register)
		expect(w, server.serves(client), brNoop)
	}},
	{"the request overwrites the buffer's first word, wherever the read began", func(w *world) {
		client, server := w.pool(1)
		client.send(oneway(1))
		r := server.tampered(func(arg *uapi.WriteRead) { arg.ReadConsumed = 8 })
		server.check(r, brCall)
		expect(w, r.Buffer[:wordSize], brSpawn.Append(nil))
	}},
	{"misuse sets the INVALID bit, and fails nothing", func(w *world) {
		p := w.peer()
		bits := func(commands ...command) uint32 {
			thread := p.sibling()
			thread.write(commands...)
			return thread.state().Looper
		}
		expect(w, bits(enter, enter), rawbinder.LooperEntered)
		expect(w, bits(exitLooper), rawbinder.LooperExited)
		expect(w, bits(register), rawbinder.LooperRegistered|rawbinder.LooperInvalid)
		expect(w, bits(enter, register, exitLooper), 0x0f)
	}},
}

package conformance

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// shows checks that a debug file has these whole lines in a row. In them, # is any
// decimal number, ADDR any kernel address and CONTEXT the device's name. A form
// feed stands for the start or the end of the file.
func (w *world) shows(name, format string, args ...any) {
	w.Helper()
	want := fmt.Sprintf(strings.TrimPrefix(format, "\n"), args...)
	expr := strings.NewReplacer("#", `-?\d+`, "ADDR", "[0-9a-f]{16}", "CONTEXT", filepath.Base(*device)).Replace(regexp.QuoteMeta(want))
	got := w.logs.Read(w, name)
	if !regexp.MustCompile("(?m)(^|\f)" + expr + "$").MatchString("\f" + strings.TrimSuffix(got, "\n") + "\n\f") {
		w.Fatalf("%s is:\n%s\nand lacks:\n%s", name, got, want)
	}
}

// procFile names a process's own debug file.
func procFile(p *peer) string { return fmt.Sprint("proc/", p.PID) }

// counter returns a number from the totals in stats, where 0 is left out.
func (w *world) counter(name string) int {
	totals, _, _ := strings.Cut(w.logs.Read(w, "stats"), "\nproc ")
	_, rest, _ := strings.Cut(totals, "\n"+name+" ")
	var n int
	_, _ = fmt.Sscan(rest, &n)
	return n
}

var debugCases = []testCase{
	{"the files are there, for reading", func(w *world) {
		for _, name := range []string{"state", "stats", "transactions", "transaction_log", "failed_transaction_log", procFile(w.peer())} {
			info, err := os.Stat(filepath.Join(string(w.logs), name))
			expect(w, err, nil)
			expect(w, info.Mode(), 0o444)
		}
	}},
	{"a pid's file lists its opens, and goes with the first", func(w *world) {
		first := w.peer()
		first.write(enter)
		w.connect(first.Process)
		w.shows(procFile(first), `
%[2]cbinder proc state:
proc %[1]d
context CONTEXT
  thread %[1]d: l 00 need_return 0 tr 0
binder proc state:
proc %[1]d
context CONTEXT
  thread %[1]d: l 02 need_return 0 tr 0
%[2]c`, first.PID, '\f')
		w.releasing(1, first.Close)
		_, err := os.Stat(filepath.Join(string(w.logs), procFile(first)))
		expect(w, os.IsNotExist(err), true)
	}},
	{"state shows both ends of a call, newest proc first", func(w *world) {
		client, server := w.pair()
		client.write(incRefs(1), call(1, zeros(96)).Coded(0x2a).With(uapi.TFAcceptFDs))
		server.read(brCall)
		w.shows("state", "\fbinder state:")
		w.shows("state", `
proc %[1]d
context CONTEXT
  thread %[1]d: l 00 need_return 0 tr 0
    outgoing transaction #: ADDR from %[1]d:%[1]d to %[2]d:%[2]d code 2a flags 10 pri %[3]d r1 elapsed #ms
    transaction complete
  ref #: desc 1 node # s 1 w 1 d 0000000000000000
proc %[2]d
context CONTEXT
  thread %[2]d: l 00 need_return 0 tr 0
    incoming transaction #: ADDR from %[1]d:%[1]d to %[2]d:%[2]d code 2a flags 10 pri %[3]d r1 elapsed #ms node # size 96:0 offset 0
  node #: u0000000000001000 c0000000000001040 hs 1 hw 1 ls 1 lw 0 is 1 iw 1 tr 1 proc %[1]d
  buffer #: 0 size 96:0:0 active`, client.PID, server.PID, client.Nice())
	}},
	{"a call whose buffer is freed says so", func(w *world) {
		client, server := w.pair()
		server.write(free(ask(client, server)))
		w.shows(procFile(server), "    incoming transaction #: ADDR from #:# to #:# code 0 flags 0 pri # r1 elapsed #ms buffer free")
	}},
	{"state shows queued calls and their buffers", func(w *world) {
		client, server := w.pair()
		give(client, server, zeros(20))
		client.write(oneway(1, buffer(zeros(16))), call(1))
		w.shows(procFile(server), `
  node #: u0000000000001000 c0000000000001040 hs 1 hw 1 ls 3 lw 0 is 1 iw 1 tr 1 proc %[1]d
    pending async transaction #: ADDR from %[1]d:%[1]d to %[2]d:0 code 0 flags 1 pri # r0 elapsed #ms node # size 40:8 offset 18
  buffer #: 0 size 20:0:0 delivered
  buffer #: 18 size 40:8:16 active
  buffer #: 58 size 0:0:0 active
  pending transaction #: ADDR from %[1]d:%[1]d to %[2]d:0 code 0 flags 0 pri # r1 elapsed #ms node # size 0:0 offset 58`,
			client.PID, server.PID)
	}},
	{"state shows a thread's queue", func(w *world) {
		client, server := w.pair()
		ask(client, server, object(2))
		server.send(reply(zeros(4)))
		client.freeze(server)
		client.write(oneway(1), call(9))
		w.shows(procFile(client), `
  thread #: l 00 need_return 0 tr 0
    node work #: u0000000000002000 c0000000000002040
    transaction complete
    pending transaction #: ADDR from #:# to %[1]d:%[1]d code 0 flags 0 pri # r0 elapsed #ms size 4:0 offset 0
    unknown work: type 3
    transaction error: 29201`, client.PID)
	}},
	{"state shows dead nodes and notices", func(w *world) {
		client, server := w.pair()
		second, third := w.link(client, server, object(2)), w.link(client, server, object(3))
		client.write(requestFreeze(1, cookie), requestDeath(1, 1), requestDeath(second, 2), requestDeath(third, 3))
		client.told(false)
		client.write(requestFreeze(second, 2))
		w.kill(server)
		client.write(clearDeath(third, 3))
		w.shows("state", `
dead nodes:
  node #: u0000000000003000 c0000000000003040 hs 1 hw 1 ls 0 lw 0 is 1 iw 1 tr 1 proc %d`, client.PID)
		w.shows(procFile(client), `
  ref #: desc 3 dead node # s 1 w 0 d 0000000000000000
  has frozen binder
  has dead binder
  has dead binder
  has cleared dead binder
  has delivered freeze binder`)
		client.write(clearFreeze(second, 2))
		client.read(brFreezeCleared, brDeath)
		w.shows(procFile(client), "  has cleared dead binder\n  has delivered dead binder\n  has delivered freeze binder\n\f")
	}},
	{"reading state queues work for a node that only a buffer holds", func(w *world) {
		client, server := w.pair()
		m := give(client, server)
		client.write(release(1))
		server.idle()
		w.logs.Read(w, "stats")
		expect(w, server.Poll(), 0)
		w.shows("state", "  node work #: u0000000000001000 c0000000000001040")
		expect(w, server.Poll(), unix.POLLIN)
		server.idle()
		server.write(free(m))
		server.read(brRelease, brDecRefs)
	}},
	{"state shows cleared notices", func(w *world) {
		client, _ := w.pair()
		client.write(requestDeath(1, 1), clearDeath(1, 1), requestFreeze(1, 2), clearFreeze(1, 2))
		w.shows(procFile(client), "  has cleared death notification\n  has cleared freeze notification\n\f")
	}},
	{"transactions leaves out all that is at rest", func(w *world) {
		client, server := w.pair()
		w.shows("transactions", "\fbinder transactions:\n\f")
		server.sibling()
		w.link(client, server, object(2))
		give(client, server)
		w.shows("transactions", `
%cbinder transactions:
proc %d
context CONTEXT
  node #: u0000000000001000 c0000000000001040 hs 1 hw 1 ls 1 lw 0 is 1 iw 1 tr 1 proc #
  buffer #: 0 size 0:0:0 delivered
%[1]c`, '\f', server.PID)
	}},
	{"stats describes each proc", func(w *world) {
		manager, client := w.manager(), w.peer()
		manager.set(uapi.IoctlSetMaxThreads, 15)
		client.write(oneway(0, object(2), object(3).Weak(), zeros(page)), call(0))
		manager.write(enter, acquire(1), incRefs(1))
		manager.check(manager.Read(), brSpawn, brCall)
		w.shows("stats", "\fbinder stats:")
		w.shows("stats", `
proc %d
context CONTEXT
  threads: 1
  requested threads: 1+0/15
  ready threads 0
  free async space %d
  nodes: 1
  refs: 2 s 2 w 2
  buffers: 2
  pages: 2:0:%d
  pages high watermark: 2
  pending transactions: 1
  BC_INCREFS: 1
  BC_ACQUIRE: 1
  BC_ENTER_LOOPER: 1
  BR_TRANSACTION: 1
  BR_SPAWN_LOOPER: 1`, manager.PID, mapping/2-page-64, mapping/page-2)
	}},
	{"stats counts idle threads, and pages that buffers have left", func(w *world) {
		client, server := w.blockingPair()
		server.write(free(give(client, server, zeros(3*page))))
		server.sleep()
		w.shows("stats", `
  ready threads 1
  free async space %d
  nodes: 1
  refs: 0 s 0 w 0
  buffers: 0
  pages: 0:3:%d
  pages high watermark: 3`, mapping/2, mapping/page-3)
	}},
	{"stats totals commands and words", func(w *world) {
		client, server := w.pair()
		for name, added := range map[string]int{
			"BC_TRANSACTION:": 1, "BC_REPLY:": 1, "BC_FREE_BUFFER:": 2, "BR_REPLY:": 1, "BR_TRANSACTION_COMPLETE:": 2, "BR_NOOP:": 0,
		} {
			before := w.counter(name)
			roundTrip(client, server)
			expect(w, w.counter(name)-before, added)
		}
	}},
	{"stats totals the objects alive, and none outlives its proc", func(w *world) {
		names := []string{"proc", "thread", "node", "ref", "death", "transaction", "transaction_complete", "freeze"}
		active := func() []int {
			var counts []int
			for _, name := range names {
				counts = append(counts, w.counter(name+": active"))
			}
			return counts
		}
		want := active()
		client, server := w.pair()
		client.write(requestDeath(1, 1), requestFreeze(1, 2), call(1))
		w.shows("stats", strings.Join(names, ": active # total #\n")+": active # total #")
		for i, count := range active() {
			expect(w, count-want[i], []int{3, 3, 2, 1, 1, 1, 1, 1}[i])
		}
		w.kill(client)
		w.kill(server)
		w.kill(w.manager())
		expect(w, active(), want)
	}},
	{"the transaction log ends with the latest attempts", func(w *world) {
		client, server := w.pair()
		give(client, server, zeros(5))
		ask(client, server, handle(1))
		server.send(reply())
		client.write(oneway(5, zeros(8)))
		w.shows("transaction_log", `
#: async from %[1]d:%[1]d to %[2]d:0 context CONTEXT node # handle 1 size 5:0 ret 0/0 l=0
#: call  from %[1]d:%[1]d to %[2]d:0 context CONTEXT node # handle 1 size 24:8 ret 0/0 l=0
#: reply from %[2]d:%[2]d to %[1]d:%[1]d context CONTEXT node 0 handle 0 size 0:0 ret 0/0 l=0
%[4]d: async from %[1]d:%[1]d to 0:0 context CONTEXT node 0 handle 5 size 8:0 ret 29201/-22 l=#
%[3]c`, client.PID, server.PID, '\f', client.blames(brFailed, unix.EINVAL))
	}},
	{"the log of failures has only those", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.fails(call(1), brFrozen, 0)
		client.pending(oneway(1))
		w.shows("failed_transaction_log", "#: call  from %[1]d:%[1]d to %[2]d:0 context CONTEXT node # handle 1 size 0:0 ret 29202/0 l=#\n\f",
			client.PID, server.PID)
	}},
	{"each log keeps 32 lines", func(w *world) {
		p := w.peer()
		for h := range uapi.Handle(40) {
			p.fails(call(100+h), brFailed, unix.EINVAL)
		}
		for _, name := range []string{"transaction_log", "failed_transaction_log"} {
			expect(w, strings.Count(w.logs.Read(w, name), "\n"), 32)
			w.shows(name, "\f#: call  from #:# to 0:0 context CONTEXT node 0 handle 108 size 0:0 ret 29201/-22 l=#")
		}
	}},
}

package kernelmodel

import (
	"errors"
	"math"
	"slices"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (w *world) record(kinds EventKind) (events *[]Event, stop func()) {
	events = new([]Event)
	return events, w.driver.Observe(kinds, func(e Event) {
		e.Data = slices.Clone(e.Data)
		*events = append(*events, e)
	})
}

func TestEventsTellTheStory(t *testing.T) {
	server, client := pair(t)
	events, stop := server.record(math.MaxUint32)
	client.write(call(0, text("ping"), binder(1)))
	server.read().got(incoming)
	server.read(answer(text("secret"), flagged(uapi.TFClearBuf))).got(complete)
	server.read(call(9)).got(failedWord)
	client.release()
	stop()
	server.connect()

	var kinds []EventKind
	for _, e := range *events {
		kinds = append(kinds, e.Kind)
	}
	if diff := cmp.Diff([]EventKind{Sent, Received, Sent, Misuse, Rejected, Released, Failed}, kinds); diff != "" {
		t.Fatal(diff)
	}
	request, receipt, reply := (*events)[0], (*events)[1], (*events)[2]
	equal(t, string(request.Data[:4]), "ping")
	equal(t, request.Objects[0], Object{Offset: 4, Type: uapi.TypeBinder, Node: server.state().Refs[0].Node})
	equal(t, receipt.Party.TID, server.tid)
	equal(t, reply.Transaction.Serving, request.Transaction.ID)
	equal(t, len(reply.Data), 0)
}

func TestLimits(t *testing.T) {
	refused := func(client *task, c command) {
		client.t.Helper()
		client.read(c).got(failedWord)
		equal(client.t, client.lastError(), syscall.ENOMEM)
	}
	threeObjects := func(_, client *task) { refused(client, oneway(0, binder(1), binder(2), binder(3))) }
	threeFiles := func(server, client *task) {
		file := descriptor(client.openFile("log"))
		client.read(oneway(0, file, file)).got(complete)
		refused(client, oneway(0, file))
		server.read().got(incoming)
		client.read(oneway(0, file, file)).got(complete)
	}
	for name, c := range map[string]struct {
		limits Limits
		exceed func(server, client *task)
	}{
		"opens for each user": {Limits{OpensPerUID: 2}, func(_, client *task) {
			_, err := client.tryOpen(ordinaryUID)
			equal(client.t, errors.Is(err, syscall.ENOMEM), true)
			_, err = client.tryOpen(ordinaryUID + 1)
			equal(client.t, err, nil)
			client.release()
			client.connect()
		}},
		"threads for each open": {Limits{ThreadsPerProc: 2}, func(_, client *task) {
			client.sibling()
			client.newTask().read().endedWith(syscall.ENOMEM)
			client.exit()
			client.sibling()
		}},
		"pending records for each open": {Limits{RecordsPerProc: 2}, func(_, client *task) {
			ask, cancel := onWatch(uapi.BCRequestDeathNotification, 0, 7), onWatch(uapi.BCClearDeathNotification, 0, 7)
			client.read(onHandle(uapi.BCAcquire, 0), ask, cancel, ask, cancel, ask).got(uapi.BRError)
			client.read().got(uapi.BRClearDeathNotificationDone, uapi.BRClearDeathNotificationDone)
			client.read(ask, cancel).got(uapi.BRClearDeathNotificationDone)
		}},
		"nodes for each open":              {Limits{NodesPerProc: 2}, threeObjects},
		"refs for each open":               {Limits{RefsPerProc: 2}, threeObjects},
		"queued descriptors for each open": {Limits{FilesPerProc: 2}, threeFiles},
		"queued descriptors for each user": {Limits{FilesPerUID: 2}, threeFiles},
	} {
		t.Run(name, func(t *testing.T) {
			server, client := limitedPair(t, c.limits)
			events, _ := server.record(LimitReached)
			c.exceed(server, client)
			equal(t, len(*events), 1)
			equal(t, (*events)[0].Text, "limit of 2 "+name)
		})
	}
}

// A service that sends to a client who never reads must still reach its other clients.
func TestDeafReceiverUsesUpNothingOfTheSenders(t *testing.T) {
	const limit = 8
	for name, limits := range map[string]Limits{"descriptors": {FilesPerProc: limit}, "records": {RecordsPerProc: limit}} {
		t.Run(name, func(t *testing.T) {
			service, deaf := limitedPair(t, limits)
			other := service.connect()
			toDeaf, toOther, file := deaf.lend(service, 1), other.lend(service, 1), descriptor(service.openFile("log"))
			for range 2 * limit {
				service.read(oneway(toDeaf, file))
			}
			service.read(oneway(toOther, file)).got(complete)
		})
	}
}

func TestObserveBetweenSeesOnlyWhatItWants(t *testing.T) {
	server, client := pair(t)
	other := server.connect()
	var seen [2]string
	for i, k := range []*task{client, other} {
		server.driver.ObserveBetween(func(from, _ ProcID) bool { return from == k.proc.id }, func(e Event) { seen[i] += string(e.Data) })
	}
	client.write(oneway(0, text("client's")))
	other.write(oneway(0, text("other's ")))
	server.connect().write(oneway(0, text("a third's")))
	equal(t, seen, [2]string{"client's", "other's "})
}

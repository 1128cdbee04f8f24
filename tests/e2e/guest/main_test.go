package guest

import (
	"bytes"
	"flag"
	"os/exec"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

const (
	device      = "/dev/binder"
	mappingSize = 1 << 20
)

func TestMain(m *testing.M) {
	flag.DurationVar(&testenv.Patience, "patience", testenv.Patience, "how long to wait for any one thing")
	testenv.Main(m)
}

// inEach runs the test inside `binderfuse run`, once with each of the flags.
func inEach(t *testing.T, flags []string, test func(t *testing.T)) {
	for _, flag := range flags {
		t.Run(flag[2:], func(t *testing.T) {
			if !testenv.Inside() {
				testenv.RequireRun(t, flag)
			}
			if testenv.RunInside(t, "--no-servicemanager", flag) {
				test(t)
			}
		})
	}
}

// copyModes returns a flag for each way in which FUSE can copy here.
func copyModes() []string {
	if testenv.Inside() || testenv.Unavailable("--transport=fuse", "--copy=one") == nil {
		return []string{"--copy=two", "--copy=one"}
	}
	return []string{"--copy=two"}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func requireTool(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		testenv.Skip(t, "%v", err)
	}
}

// compile builds one of the C programs in testdata.
func compile(t testing.TB, name string) string {
	t.Helper()
	return testenv.BuildC(t, "-pthread", "testdata/"+name+".c", "../../internal/cbinder/wire.c")
}

func start(t testing.TB) *rb.Process { return rb.Start(t, rb.Options{}) }

// manage makes the open the context manager, which accepts descriptors.
func manage(t testing.TB, th rb.Thread) rb.Thread {
	t.Helper()
	if errno := th.BecomeManager(uapi.FlatObject{Flags: uapi.NodeAcceptsFDs}); errno != 0 {
		t.Fatal(errno)
	}
	return th
}

// await reads until a word comes that is not only a receipt, and wants it to be this one.
func await(t testing.TB, th rb.Thread, want uapi.Return) rb.Event {
	t.Helper()
	for {
		result := th.Read()
		switch last := result.Last(); {
		case last.Word == want:
			return last
		case last.Word != uapi.BRNoop && last.Word != uapi.BRTransactionComplete:
			t.Fatalf("thread %d read %v, want it to end in %v", th.TID, result, want)
		}
	}
}

// receive wants a transaction that holds the data, and that lies in the open's own mapping.
func receive(t testing.TB, th rb.Thread, word uapi.Return, data []byte) rb.Event {
	t.Helper()
	event := await(t, th, word)
	if event.Txn.Data < th.Base || event.Txn.Data >= th.Base+uapi.Addr(th.Size) {
		t.Fatalf("the payload is at %#x, and the mapping at %#x", event.Txn.Data, th.Base)
	}
	if got := th.Payload(event).Data; !bytes.Equal(got, data) {
		t.Fatalf("received %.40q, want %.40q", got, data)
	}
	return event
}

// roundTrip calls the context manager, and frees both buffers.
func roundTrip(t testing.TB, client, server rb.Thread, question, answer rb.Bytes) {
	t.Helper()
	client.Write(rb.Call(0, question))
	server.Write(rb.Free(receive(t, server, uapi.BRTransaction, question).Txn.Data), rb.Reply(answer))
	await(t, server, uapi.BRTransactionComplete)
	client.Write(rb.Free(receive(t, client, uapi.BRReply, answer).Txn.Data))
}

// passFile sends a descriptor to the context manager, and returns the one that it gets.
func passFile(t testing.TB, client, server rb.Thread, fd uapi.FD) uapi.FD {
	t.Helper()
	client.Write(rb.Oneway(0, rb.FD(fd)))
	await(t, client, uapi.BRTransactionComplete)
	event := await(t, server, uapi.BRTransaction)
	defer server.Write(rb.Free(event.Txn.Data))
	return server.Payload(event).File(0).FD
}

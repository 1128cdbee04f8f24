package aidl

import (
	"context"
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

var (
	peer   = flag.String("peer", "", "also test against this `program` on the default device; see doc.go")
	update = flag.Bool("update", false, "rewrite testdata: wire.txt from the -peer program, and decoded.txt")
)

const wirePath = "testdata/wire.txt"

// recorder passes calls on to a target, and keeps their bytes.
type recorder struct {
	target libbinder.Binder

	mu                sync.Mutex
	requests, replies []string
}

func (r *recorder) object() libbinder.Binder {
	return libbinder.NewObject(wiretest.IMirrorDescriptor, r)
}

const codeNotify = 10

func (r *recorder) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests = append(r.requests, fmt.Sprintf("request %d\n%s", code, words(data)))
	if code == codeNotify {
		r.replies = append(r.replies, "")
		_, err := r.target.Transact(ctx, code, data.Clone(), libbinder.FlagOneway)
		return err
	}
	answer, err := r.target.Transact(ctx, code, data.Clone(), 0)
	if err != nil {
		return err
	}
	defer answer.Release()
	r.replies = append(r.replies, "reply\n"+words(answer))
	copyParcel(reply, answer)
	return answer.Err()
}

func copyParcel(to, from *libbinder.Parcel) {
	data, objects := from.Bytes(), from.ObjectOffsets()
	for from.Before(len(data)) {
		switch offset := from.Position(); {
		case !slices.Contains(objects, offset):
			to.WriteInt32(from.ReadInt32())
		case uapi.DecodeObjectType(data[offset:]) == uapi.TypeFD:
			file := from.ReadFileDescriptor()
			to.WriteFileDescriptor(file)
			file.Close()
		default:
			to.WriteBinder(from.ReadBinder())
		}
	}
}

// words prints a parcel in 32-bit words. An object becomes one name, since
// what is in it differs from process to process.
func words(p *libbinder.Parcel) string {
	var list []string
	data, objects := p.Bytes(), p.ObjectOffsets()
	for offset := 0; offset < len(data); offset += 4 {
		word := binary.LittleEndian.Uint32(data[offset:])
		switch listed := slices.Contains(objects, offset); {
		case listed && word == uint32(uapi.TypeFD):
			list = append(list, "FD")
		case listed:
			list = append(list, "BINDER")
		case word == uint32(uapi.TypeBinder) && [16]byte(data[offset+8:]) == [16]byte{}:
			list = append(list, "NULL")
		default:
			list = append(list, fmt.Sprintf("%08x", word))
			continue
		}
		offset += uapi.SizeofFlatObject - 4
	}
	var text strings.Builder
	for line := range slices.Chunk(list, 12) {
		fmt.Fprintf(&text, "\t%s\n", strings.Join(line, " "))
	}
	return text.String()
}

// transcript joins the requests that one recorder saw with the replies that another did.
func transcript(client, server *recorder) string {
	client.mu.Lock()
	requests := client.requests
	client.mu.Unlock()
	server.mu.Lock()
	defer server.mu.Unlock()
	var text strings.Builder
	for i := range min(len(requests), len(server.replies)) {
		text.WriteString(requests[i] + server.replies[i])
	}
	return text.String()
}

func compareWithFile(t *testing.T, path, got string) {
	t.Helper()
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(want), got); diff != "" {
		t.Errorf("-%s +got:\n%s", path, diff)
	}
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
		t.Fatal(err)
	}
}

func TestBytesAgreeWithCPP(t *testing.T) {
	device := bindertest.NewInProcess(t)
	r := &recorder{target: wiretest.NewIMirrorStub(mirror{}).AsBinder()}
	device.Serve("mirror", r.object())
	makeCalls(t, wiretest.AsIMirror(device.Service("mirror")))
	compareWithFile(t, wirePath, transcript(r, r))
	if *peer != "" {
		t.Run("peer", testPeer)
	}
}

// testPeer has the peer call our server, and then calls the peer's.
func testPeer(t *testing.T) {
	ctx := testenv.Context(t)
	theirClient := &recorder{target: wiretest.NewIMirrorStub(mirror{}).AsBinder()}
	if err := servicemanager.AddService(ctx, "ours", theirClient.object()); err != nil {
		t.Fatal(err)
	}
	if output, err := exec.CommandContext(ctx, *peer, "client", "ours").CombinedOutput(); err != nil {
		t.Fatalf("the peer's client: %v\n%s", err, output)
	}

	server := exec.CommandContext(ctx, *peer, "server", "theirs")
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = server.Process.Kill(), server.Wait() }()
	theirs, err := servicemanager.WaitForService(ctx, "theirs")
	if err != nil {
		t.Fatal(err)
	}
	theirServer := &recorder{target: theirs}
	makeCalls(t, wiretest.AsIMirror(theirs))
	makeCalls(t, wiretest.AsIMirror(theirServer.object()))

	if *update {
		writeFile(t, wirePath, transcript(theirClient, theirServer))
	}
	compareWithFile(t, wirePath, transcript(theirClient, theirServer))
}

func TestCallsWorkInEveryDialect(t *testing.T) {
	for _, api := range []libbinder.API{libbinder.API27, libbinder.API29, libbinder.API31} {
		t.Run(api.String(), func(t *testing.T) {
			device := bindertest.NewInProcess(t, bindertest.WithAPI(api))
			device.Serve("mirror", wiretest.NewIMirrorStub(mirror{}).AsBinder())
			makeCalls(t, wiretest.AsIMirror(device.Service("mirror")))
		})
	}
}

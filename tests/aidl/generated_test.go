package aidl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/aidlrt"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/gotest"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/gotest/left"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/gotest/right"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func parcelOf(words ...int32) *libbinder.Parcel {
	p := new(libbinder.Parcel)
	for _, word := range words {
		p.WriteInt32(word)
	}
	return p
}

func expectError(t *testing.T, want, got error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func TestParcelablesEvolve(t *testing.T) {
	const next = 99
	for name, c := range map[string]struct {
		words []int32
		want  wiretest.Point
	}{
		"older sender": {[]int32{1, 8, 5, next}, point(5, 7)},
		"newer sender": {[]int32{1, 16, 5, 6, -1, next}, point(5, 6)},
	} {
		t.Run(name, func(t *testing.T) {
			p, got := parcelOf(c.words...), point(1, 1)
			p.ReadParcelable(&got)
			expect(t, c.want)(got, p.Err())
			expect[int32](t, next)(p.ReadInt32(), p.Err())
		})
	}
}

func TestUnion(t *testing.T) {
	shape := wiretest.NewShapeLabel("x")
	if _, ok := shape.Sides(); ok || shape.Tag() != wiretest.ShapeTagLabel {
		t.Errorf("%v claims another field", shape)
	}
	expect(t, "{label: x} {sides: 0} BLUE Color(9)")(fmt.Sprint(shape, wiretest.Shape{}, wiretest.ColorBlue, wiretest.Color(9)), nil)
	for _, tag := range []int32{-1, 5, 256} {
		p := parcelOf(1, tag, 0)
		p.ReadParcelable(&shape)
		expectError(t, libbinder.ErrBadValue, p.Err())
	}
}

func TestStubRefusesBadRequests(t *testing.T) {
	stub := wiretest.NewIMirrorStub(mirror{}).AsBinder()
	const plain, shape, fill = 1, 5, 8
	for name, c := range map[string]struct {
		descriptor string
		code       libbinder.Code
		words      []int32
		want       error
	}{
		"another interface": {"wiretest.IOther", shape, []int32{0}, libbinder.ErrBadType},
		"unknown code":      {wiretest.IMirrorDescriptor, 99, nil, libbinder.ErrUnknownTransaction},
		"illegal null":      {wiretest.IMirrorDescriptor, plain, []int32{0}, libbinder.ExNullPointer},
		"null out array":    {wiretest.IMirrorDescriptor, fill, []int32{-1, 0, 0}, libbinder.ExNullPointer},
		"huge out array":    {wiretest.IMirrorDescriptor, fill, []int32{1 << 30, 0, 0}, libbinder.ErrNoMemory},
		"too short":         {wiretest.IMirrorDescriptor, shape, nil, libbinder.ErrNotEnoughData},
		"too long":          {wiretest.IMirrorDescriptor, shape, []int32{0, 0}, libbinder.ExBadParcelable},
	} {
		t.Run(name, func(t *testing.T) {
			data := libbinder.NewRequest(stub, c.descriptor)
			for _, word := range c.words {
				data.WriteInt32(word)
			}
			_, err := libbinder.Call(testenv.Context(t), stub, c.code, data, 0)
			expectError(t, c.want, err)
		})
	}
}

// A peer that waits for the end of a pipe must not wait for our garbage collector.
func TestFilesInAMalformedParcelAreClosed(t *testing.T) {
	const objects = 3
	token := wiretest.NewIListenerStub(wiretest.UnimplementedIListener{})
	holding := func(file *os.File) wiretest.Objects {
		return wiretest.Objects{Token: token.AsBinder(), Listener: token, FixedTokens: [1]libbinder.Binder{token.AsBinder()}, Bare: file, File: file}
	}
	// writeMalformed writes a value that is right up to its second descriptor.
	writeMalformed := func(p *libbinder.Parcel, file *os.File) {
		libbinder.WriteValue(p, holding(file))
		last := p.ObjectOffsets()[len(p.ObjectOffsets())-1]
		p.OverwriteInt32(last-8, 0) // its mark of presence
	}
	for name, exchange := range map[string]func(*os.File){
		"request": func(file *os.File) {
			stub := wiretest.NewIMirrorStub(mirror{}).AsBinder()
			data := libbinder.NewRequest(stub, wiretest.IMirrorDescriptor)
			writeMalformed(data, file)
			_, err := libbinder.Call(testenv.Context(t), stub, objects, data, 0)
			expectError(t, libbinder.ExNullPointer, err)
		},
		"reply": func(file *os.File) {
			server := libbinder.NewObject(wiretest.IMirrorDescriptor, libbinder.HandlerFunc(
				func(_ context.Context, _ libbinder.Code, _, reply *libbinder.Parcel) error {
					reply.WriteNoException()
					writeMalformed(reply, file)
					return nil
				}))
			_, err := wiretest.AsIMirror(server).Objects(testenv.Context(t), holding(file))
			expectError(t, libbinder.ErrUnexpectedNull, err)
		},
	} {
		r, w, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		exchange(w)
		w.Close()
		_ = r.SetReadDeadline(time.Now().Add(10 * time.Second))
		if _, err := r.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("after a malformed %s, the pipe is still open: %v", name, err)
		}
		r.Close()
	}
}

func TestCastGivesBackTheLocalObject(t *testing.T) {
	stub := wiretest.NewIMirrorStub(mirror{})
	if got := wiretest.AsIMirror(stub.AsBinder()); got != stub {
		t.Errorf("got a %T, not the stub", got)
	}
	if got := wiretest.AsIMirror(nil); got != nil {
		t.Errorf("nil became %v", got)
	}
	_, err := gotest.AsIExtras(stub.AsBinder()).Open(testenv.Context(t), "")
	expectError(t, libbinder.ErrBadType, err)
}

// extras leaves Cross unimplemented.
type extras struct{ gotest.UnimplementedIExtras }

func (extras) Index(_ context.Context, words map[string]string, spans *map[string]gotest.Span) (map[string][]int32, error) {
	lengths := map[string][]int32{}
	for key, word := range words {
		lengths[key] = []int32{int32(len(word))}
		(*spans)[word] = gotest.Span{From: 1, To: uint16(len(word))}
	}
	return lengths, nil
}

func (extras) Open(ctx context.Context, path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err == nil {
		aidlrt.CloseAfterReply(ctx, file)
		lastOpened <- file
	}
	return file, err
}

var lastOpened = make(chan *os.File, 1)

func (extras) Dump(_ context.Context, w io.Writer, args []string) error {
	_, err := fmt.Fprint(w, "dumped ", args)
	return err
}

func remoteExtras(t *testing.T) gotest.IExtras {
	device := bindertest.NewInProcess(t)
	device.Serve("extras", gotest.NewIExtrasStub(extras{}).AsBinder())
	return gotest.AsIExtras(device.Service("extras"))
}

func TestMapsAndHandWrittenParcelables(t *testing.T) {
	var spans map[string]gotest.Span
	expect(t, map[string][]int32{"a": {3}, "b": {0}})(remoteExtras(t).Index(testenv.Context(t), map[string]string{"a": "one", "b": ""}, &spans))
	expect(t, map[string]gotest.Span{"one": {From: 1, To: 3}, "": {From: 1}})(spans, nil)
}

func TestUnimplementedMethod(t *testing.T) {
	_, err := remoteExtras(t).Cross(testenv.Context(t), left.NewLeft())
	expectError(t, libbinder.ErrUnknownTransaction, err)
}

func TestServerCanDump(t *testing.T) {
	out, err := os.Create(t.TempDir() + "/dump")
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	expectError(t, nil, libbinder.Dump(testenv.Context(t), remoteExtras(t).AsBinder(), out, "-a"))
	expect(t, []byte("dumped [-a]"))(os.ReadFile(out.Name()))
}

func TestCloseAfterReply(t *testing.T) {
	for name, service := range map[string]gotest.IExtras{"remote": remoteExtras(t), "direct": gotest.NewIExtrasStub(extras{})} {
		file, err := service.Open(testenv.Context(t), os.DevNull)
		if err != nil {
			t.Fatal(err)
		}
		expect(t, 1)(file.WriteString("x"))
		if _, err := (<-lastOpened).Stat(); errors.Is(err, os.ErrClosed) != (name == "remote") {
			t.Errorf("after a %s call, the server's file gives %v", name, err)
		}
		file.Close()
	}
}

func roundTrip[T any, P libbinder.ParcelablePointer[T]](t *testing.T, v T) {
	t.Helper()
	p := new(libbinder.Parcel)
	libbinder.WriteValue[T, P](p, v)
	expect(t, v)(libbinder.ReadValue[T, P](p), p.Err())
}

func TestPackagesThatImportEachOther(t *testing.T) {
	expect(t, right.NewRightDepth(1))(left.NewLeft().Right, nil)
	roundTrip(t, left.Left{Right: right.NewRightLeft(new(left.NewLeft()))})
}

func box[T any](v T) gotest.Box[T] { return gotest.Box[T]{One: v, Many: []T{v}, Pair: [2]T{v, v}} }

func TestGenericFields(t *testing.T) {
	roundTrip(t, gotest.IExtrasBoxes{
		Bytes: box[int8](-3), Moods: box(gotest.IExtrasMoodGlum), Longs: box[int64](1 << 40),
		Texts: box("é"), Spans: box(gotest.Span{From: 1, To: 2}),
	})
	roundTrip(t, box(box(true)))
	roundTrip(t, box[uint16]('x'))
	roundTrip(t, box[float32](0.5))
	roundTrip(t, gotest.Box[float64]{Many: []float64{}, Maybe: []float64{0.1}})

	p := new(libbinder.Parcel)
	p.WriteParcelable(new(box(gotest.IExtrasMoodGlum)))
	expect(t, "00000001 0000001c ffffffff 00000001 000000ff 00000002 0000ffff ffffffff")(strings.TrimSpace(words(p)), p.Err())
	p.WriteParcelable(new(box(time.Time{})))
	expectError(t, libbinder.ErrBadType, p.Err())
}
